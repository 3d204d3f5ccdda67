"""From times to whole numbers of steps."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, SettingError
from .. import limits
from ..text import too_large
from .columns import Series
from .labels import DAY, Labels
from .options import SECTION

#: How far a time may lie from its step, as a share of one step. It allows for rounded times.
TOLERANCE = 0.01
#: Gaps within this share of each other are the same gap, rounded differently.
_SAME_GAP = 0.05
#: The spacing is this quantile of the gaps, so that neither missing rows nor a stray one set it.
_SPACING_QUANTILE = 0.25
_MOST_SUBDIVISIONS = 60
_LARGEST_COUNT = 1e30  # Counting more steps than this could overflow.
_DATE_DECIMALS = 6  # Seconds since 1970 are exact to a microsecond.
_SHORTEST_MONTH = 28 * DAY


def count_steps(timed: list[tuple[Series, Labels]], interval: float | None) -> list[Array]:
    """Each input's rows in steps from the first one's earliest time. Notes how long a step is."""
    source, first = timed[0][0].grid.source, timed[0][1]
    _check_comparable(timed)
    times, unit = [labels.values for _, labels in timed], ""
    if first.kind == "date":
        months = None if interval else _in_months(times)
        times, unit = months or times, " calendar month(s)" if months else " s"
    offsets = [each - times[0].min() for each in times]
    if first.kind == "date":
        offsets = [each.round(_DATE_DECIMALS) for each in offsets]
    span = max(float(abs(each).max()) for each in offsets)
    finest = interval or min(np.diff(np.unique(each)).min(initial=np.inf) for each in offsets)
    if span / _LARGEST_COUNT > finest and (interval or span > _LARGEST_COUNT):
        raise too_large(source.name, limits.SERIES_STEPS, "steps")
    spacings = [found for each in offsets if (found := _spacing(each))]
    step = interval or min(spacings, default=_spacing(np.concatenate(offsets)) or 1.0)
    for (series, labels), each in zip(timed, offsets, strict=True):
        if (off := _is_off(each, step)).any():
            row = int(np.flatnonzero(off)[each[off].argmin()])
            raise SettingError(
                f"{SECTION}.interval",
                f"{series.name}, {series.row_name(row)} has {labels.shown(row)}, which is not a "
                f"whole number of steps of {step:.10g}{unit} from "
                f"{first.shown(int(first.values.argmin()))}: {_mend(offsets, step, unit)}",
            )
    origin = f"{SECTION}.interval" if interval else f"the spacing found; see {SECTION}.interval"
    source.note(f"one model step is a time of {step:.10g}{unit} ({origin})")
    return [np.rint(each / step) for each in offsets]


def _check_comparable(timed: list[tuple[Series, Labels]]) -> None:
    (one, ours), (other, theirs) = timed[0], timed[-1]
    both = f"{one.name} and {other.name}"
    if ours.kind != theirs.kind:
        raise InputError(f"of {both}, one has dates and one has numbers for times: use one sort")
    if {ours.zoned, theirs.zoned} == {True, False}:
        raise InputError(f"of {both}, only one has times with a zone: give both one, or neither")
    if ours.unit and theirs.unit and ours.unit != theirs.unit:
        raise InputError(f"{both} count time in {ours.unit} and in {theirs.unit}: use one unit")


def _in_months(times: list[Array]) -> list[Array] | None:
    """Monthly and yearly dates by the calendar, since months differ in length."""
    every = np.unique(np.concatenate(times))
    if len(every) < 2 or np.diff(every).min() < _SHORTEST_MONTH:
        return None

    def months(seconds: Array) -> Array:
        return seconds.astype("datetime64[s]").astype("datetime64[M]")

    since_start, to_end = (
        every - (months(every) + ahead).astype("datetime64[s]").astype(float)
        for ahead in np.array([0, 1], "timedelta64[M]")
    )
    if np.ptp(since_start) and np.ptp(to_end):
        return None
    return [months(each).astype(float) for each in times]


def _spacing(times: Array) -> float | None:
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if not gaps.size:
        return None
    usual = np.quantile(gaps, _SPACING_QUANTILE, method="lower")
    alike = gaps[abs(gaps - usual) <= _SAME_GAP * usual]
    # The whole span gives the spacing of rounded times best, but only if they all fit it.
    exact = gaps.sum() / np.rint(gaps / alike.mean()).sum()
    return float(np.median(alike) if _is_off(distinct - distinct[0], exact).any() else exact)


def _is_off(offsets: Array, step: float) -> Array:
    return np.asarray(abs(offsets / step - np.rint(offsets / step)) > TOLERANCE)


def _mend(offsets: list[Array], step: float, unit: str) -> str:
    every = np.concatenate(offsets)
    if "month" not in unit:
        for parts in range(2, _MOST_SUBDIVISIONS + 1):
            if not _is_off(every, step / parts).any():
                return f"correct that time, or set it to {step / parts:.10g}, which fits them all"
    return "set it to the time that one model step takes, and round the times to multiples of it"
