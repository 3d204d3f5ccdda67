"""Putting the rows of the readings and of the truth at their steps.

Reading t sees the state at step t = 1, 2, ..., and step 0 is the model's prior. Steps are floats
until their range has been checked, so that a wild one cannot overflow.
"""

import numpy as np

from filterbench.errors import InputError, SettingError
from filterbench.numerics.arrays import Array

from .. import limits
from ..text import too_large
from .columns import DAY, Labels, Series
from .grid import WANTED_SHAPE
from .options import SECTION, SeriesOptions

#: A run may start with this many empty steps before `start_step` is required.
_MOST_EMPTY_FIRST_STEPS = 100
#: Or with this many times the usual gap between its rows.
_LEAD_IN_GAPS = 10
#: One gap that is longer than this, and dwarfs all the others together, is taken for a typo.
STRAY_GAP = 1_000
_STRAY_FACTOR = 20


def align(
    readings: Series, truth: Series | None, options: SeriesOptions
) -> tuple[Array, Array | None]:
    """The readings from step 1, and the truth from step 0."""
    kinds = [_placed_by(readings), _placed_by(truth)]
    for key, needed in (("interval", "time"), ("start_step", "step")):
        if getattr(options, key) is not None and needed not in kinds:
            raise SettingError(f"{SECTION}.{key}", f"needs a {needed} column, and there is none")
    steps, truth_steps = _labelled_steps(readings, truth, options)
    if steps is None:
        steps = np.arange(1.0, len(readings.values) + 1)
        readings.grid.source.note("there is no step or time column, so the first row is step 1")
    _check_for_strays(readings, steps)
    last = steps.max()
    placed = _at_steps(readings, steps, last)[1:]
    if truth is None:
        return placed, None
    if truth_steps is None:
        truth_steps = _steps_by_count(readings, steps, truth, options)
    elif kinds == ["time", "step"] and truth_steps.max() != last:
        raise InputError(
            f"{readings.name} has times that make {last:.0f} steps, and {truth.name} has steps up "
            f"to {truth_steps.max():.0f}: give both a step column, or both a time column"
        )
    if late := (truth_steps > last).sum():
        truth.grid.source.note(f"rows after the last reading are left out ({late:,} of them)")
    known = _at_steps(truth, truth_steps, last)
    if np.isnan(known[1:]).all():
        raise InputError(
            f"{truth.name} has no value at any of the readings' steps, 1 to {last:.0f}"
        )
    return placed, known


def _placed_by(series: Series | None) -> str | None:
    if series is None or series.labels is None:
        return None
    return "step" if series.labels.kind == "step" else "time"


def _labelled_steps(
    readings: Series, truth: Series | None, options: SeriesOptions
) -> tuple[Array | None, Array | None]:
    """The steps that labels give. A truth's times give none unless the readings have times too."""
    steps, truth_steps = (
        series.labels.values if series and series.labels and _placed_by(series) == "step" else None
        for series in (readings, truth)
    )
    start = options.start_step
    if start is None:
        pairs = ((readings, steps), (truth, truth_steps))
        _check_start([(series, each) for series, each in pairs if series and each is not None])
        start = 0
    else:
        readings.grid.source.note(f"step {start} is the model's step 0 ({SECTION}.start_step)")
    if steps is not None:
        if not np.isnan(readings.values[steps == start]).all():
            start -= 1
            readings.grid.source.note(
                "a reading stands at step 0, which is the prior's, so every step of the readings "
                "and of any truth is moved on by one"
            )
        steps = steps - start
    if truth_steps is not None:
        truth_steps = truth_steps - start
    if _placed_by(readings) == "time":
        steps, by_time = _timed_steps(readings, truth, options)
        truth_steps = truth_steps if by_time is None else by_time
    for series, each in ((readings, steps), (truth, truth_steps)):
        if series and each is not None and (early := (each < 0).sum()):
            series.grid.source.note(f"rows before step 0 are left out ({early:,} of them)")
    if steps is not None and steps.max() < 1:
        raise SettingError(f"{SECTION}.start_step", f"{readings.name} has no row after that step")
    return steps, truth_steps


def _check_start(numbered: list[tuple[Series, Array]]) -> None:
    """Steps that begin below 0, or far above it, leave open where the model starts."""
    if not numbered:
        return
    series, steps = min(numbered, key=lambda pair: pair[1].min())
    first, gaps = steps.min(), np.diff(np.unique(steps))
    usual = np.median(gaps) if gaps.size else 1
    if first < 0 or first > max(_MOST_EMPTY_FIRST_STEPS, np.ptp(steps), _LEAD_IN_GAPS * usual):
        start = first if series.grid.source.is_truth and len(numbered) > 1 else first - usual
        other = f", or to 0 to run {first - 1:,.0f} steps without readings first" * bool(first > 0)
        raise SettingError(
            f"{SECTION}.start_step",
            f"{series.name} starts at step {first:.0f}, and the model at step 0: "
            f"set it to {start:.0f} to start the model there{other}",
        )


def _timed_steps(
    readings: Series, truth: Series | None, options: SeriesOptions
) -> tuple[Array, Array | None]:
    timed = [(s, s.labels) for s in (readings, truth) if s and s.labels and _placed_by(s) == "time"]
    steps, *others = count_steps(timed, options.interval)
    first_reading = steps[~np.isnan(readings.values).all(axis=1)].min()
    if others and others[0].min() < first_reading and others[0].min() <= 0:
        start = others[0].min()
        readings.grid.source.note(
            f"the first reading is step {first_reading - start:.0f}, since the truth starts "
            "earlier and its first row is step 0"
        )
    else:
        start = -1
        readings.grid.source.note("the earliest time is step 1")
    return steps - start, others[0] - start if others else None


def _steps_by_count(readings: Series, steps: Array, truth: Series, options: SeriesOptions) -> Array:
    """A truth that shares no labels with the readings must span their steps exactly."""
    own = np.arange(float(len(truth.values)))
    if truth.labels:
        (own,) = count_steps([(truth, truth.labels)], options.interval)
    elif (np.diff(steps) <= 0).any():
        raise InputError(
            f"the rows of {readings.name} are out of order or repeated, so it is not clear which "
            f"rows of {truth.name} go with them: give the truth the same step or time column"
        )
    count, last = own.max() + 1, steps.max()
    if count not in (last, last + 1):
        raise InputError(
            f"{truth.name} spans {count:,.0f} steps and the readings {last:,.0f}. A truth needs "
            f"{last + 1:,.0f} rows (from step 0) or {last:,.0f} (from step 1), or else the same "
            "step or time column as the readings"
        )
    # One more row in the shorter of the two would move the truth by a step.
    shorter = readings if count > last else truth
    if shorter.grid.blank_tail == 1:
        raise InputError(
            f"{shorter.name} ends with a blank line, on which it depends whether the truth starts "
            "at step 0 or 1: write NaN there if it is a step, or else remove it"
        )
    first = last + 1 - count
    truth.grid.source.note(f"the first row is step {first:.0f}, going by the number of steps")
    return np.asarray(own + first)


def _check_for_strays(series: Series, steps: Array) -> None:
    distinct = np.unique(steps)
    gaps = np.diff(distinct)
    if len(gaps) > 1 and gaps.max() > max(STRAY_GAP, _STRAY_FACTOR * (gaps.sum() - gaps.max())):
        ends = (int(np.argmax(steps == distinct[gaps.argmax() + side])) for side in (0, 1))
        raise InputError(
            f"in {series.name}, {' and '.join(map(series.row_name, ends))} are {gaps.max():,.0f} "
            "steps apart, which is nearly the whole run: correct the step or time, or if the gap "
            "is real, add a row without values in its middle"
        )


def _at_steps(series: Series, steps: Array, last: float) -> Array:
    """A row for each step from 0 to `last`."""
    source, values = series.grid.source, series.values
    source.check_size(int(last), values.shape[1])
    if (np.diff(steps) < 0).any():
        source.note("the rows were out of order, and are sorted")
    order = np.argsort(steps, kind="stable")
    repeated = np.flatnonzero(np.diff(steps[order]) == 0)
    for one, other in zip(order[repeated], order[repeated + 1], strict=True):
        if series.labels and not np.array_equal(values[one], values[other], equal_nan=True):
            raise InputError(
                f"in {series.name}, {series.row_name(one)} and {series.row_name(other)} both have "
                f"{series.labels.shown(one)}, with different values: keep one. The shape needed "
                f"is {WANTED_SHAPE}, so pivot a long table that has a row for each sensor"
            )
    if repeated.size:
        source.note(f"rows that repeat another exactly are dropped ({repeated.size:,} of them)")
    spread = np.full((int(last) + 1, values.shape[1]), np.nan)
    inside = (steps >= 0) & (steps <= last)
    spread[steps[inside].astype(int)] = values[inside]
    return spread


# From times to whole numbers of steps.

#: How far a time may lie from its step, as a share of one step. It allows for rounded times.
TOLERANCE = 0.01
#: Gaps within this share of each other are the same gap, rounded differently.
_SAME_GAP = 0.05
#: The spacing is this quantile of the gaps, so that neither missing rows nor a stray one set it.
_SPACING_QUANTILE = 0.25
_MOST_SUBDIVISIONS = 60
_LARGEST_COUNT = 1e30  # Counting more steps than this could overflow.
_DATE_DECIMALS = 6  # Seconds since 1970 are exact to a microsecond.
_MONTH = 30.436875 * DAY
# Units of the calendar, each with its mean length and how far a gap may be from a multiple of that.
_CALENDAR = {" calendar month(s)": (_MONTH, 4 * DAY), " calendar day(s)": (DAY, 3600)}
_UNIT_SECONDS = {"day": DAY, "hou": 3600, "min": 60, "sec": 1, "yea": 12 * _MONTH}
_YEARS = (1500, 2500)  # Numbers between these, with no unit, may be years with a fraction.
_COARSEST = 0.3  # Of a step. Times that are rounded by more cannot be placed.


def count_steps(timed: list[tuple[Series, Labels]], interval: float | None) -> list[Array]:
    """Each input's rows in steps from the first one's earliest time. Notes how long a step is."""
    source, first = timed[0][0].grid.source, timed[0][1]
    check_comparable(timed)
    times, unit = [labels.values for _, labels in timed], " s" * (first.kind == "date")
    rounding = max(labels.resolution for _, labels in timed)
    if not interval and (found := _by_the_calendar(times, first)):
        (times, unit), rounding = found, 0.0
    offsets = [each - times[0].min() for each in times]
    if first.kind == "date":
        offsets = [each.round(_DATE_DECIMALS) for each in offsets]
    span = max(float(abs(each).max()) for each in offsets)
    finest = interval or min(np.diff(np.unique(each)).min(initial=np.inf) for each in offsets)
    if span / _LARGEST_COUNT > finest and (interval or span > _LARGEST_COUNT):
        raise too_large(source.name, limits.SERIES_STEPS, "steps")
    spacings = [own for each in offsets if (own := _spacing(each, rounding))]
    step = interval or min(spacings, default=_spacing(np.concatenate(offsets), rounding) or 1.0)
    for (series, labels), each in zip(timed, offsets, strict=True):
        if (off := _is_off(each, step, rounding)).any():
            row = int(np.flatnonzero(off)[each[off].argmin()])
            raise SettingError(
                f"{SECTION}.interval",
                f"{series.name}, {series.row_name(row)} has {labels.shown(row)}, which is not a "
                f"whole number of steps of {step:.10g}{unit} from "
                f"{first.shown(int(first.values.argmin()))}: "
                f"{_advice(offsets, step, unit, rounding)}. For a model that takes dt, set "
                f"{SECTION}.times=true",
            )
    origin = f"{SECTION}.interval" if interval else f"the spacing found; see {SECTION}.interval"
    source.note(f"one model step is a time of {step:.10g}{unit} ({origin})")
    return [np.rint(each / step) for each in offsets]


def check_comparable(timed: list[tuple[Series, Labels]]) -> None:
    (one, ours), (other, theirs) = timed[0], timed[-1]
    both = f"{one.name} and {other.name}"
    if ours.kind != theirs.kind:
        raise InputError(f"of {both}, one has dates and one has numbers for times: use one sort")
    if {ours.zoned, theirs.zoned} == {True, False}:
        raise InputError(f"of {both}, only one has times with a zone: give both one, or neither")
    if ours.unit and theirs.unit and ours.unit != theirs.unit:
        raise InputError(f"{both} count time in {ours.unit} and in {theirs.unit}: use one unit")


def _by_the_calendar(times: list[Array], labels: Labels) -> tuple[list[Array], str] | None:
    """The times in months, or in local days, if their gaps differ as those do; and that unit."""
    every = np.unique(np.concatenate(times))
    seconds = 1 if labels.kind == "date" else _UNIT_SECONDS.get((labels.unit or "")[:3])
    if not seconds and not labels.unit and _YEARS[0] < every[0] and every[-1] < _YEARS[1]:
        seconds = 12 * _MONTH
    if not seconds or len(every) < 3:
        return None
    gaps = np.diff(every) * seconds
    if np.allclose(gaps / gaps.min(), np.rint(gaps / gaps.min()), 0, 1e-6):
        return None
    for unit, (length, slack) in list(_CALENDAR.items())[: 2 if labels.kind == "date" else 1]:
        if (counts := np.rint(gaps / length)).all() and (
            abs(gaps - counts * length) <= slack
        ).all():
            places = np.append(0, counts.cumsum())
            return [places[every.searchsorted(each)] for each in times], unit
    return None


def _spacing(times: Array, rounding: float) -> float | None:
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if not gaps.size:
        return None
    usual = np.quantile(gaps, _SPACING_QUANTILE, method="lower")
    alike = gaps[abs(gaps - usual) <= _SAME_GAP * usual + min(2 * rounding, usual / 2)]
    # The whole span gives the spacing of rounded times best, but only if they all fit it.
    count = np.rint(gaps / alike.mean()).sum()
    exact, doubt = gaps.sum() / count, rounding / count
    exact = next(own for k in range(17) if abs((own := float(f"{exact:.{k}e}")) - exact) <= doubt)
    return float(
        np.median(alike) if _is_off(distinct - distinct[0], exact, rounding).any() else exact
    )


def _is_off(offsets: Array, step: float, rounding: float, tolerance: float = TOLERANCE) -> Array:
    allowed = np.clip(2 * rounding / step, tolerance, _COARSEST)
    return np.asarray(abs(offsets / step - np.rint(offsets / step)) > allowed)


def _advice(offsets: list[Array], step: float, unit: str, rounding: float) -> str:
    """A finer step is advised only if it fits exactly, and is more than the times' rounding."""
    every = np.concatenate(offsets)
    for parts in range(2, _MOST_SUBDIVISIONS + 1) if "calendar" not in unit else ():
        if (finer := step / parts) > 4 * rounding and not _is_off(every, finer, 0, 1e-3).any():
            steps = f"in {np.ptp(every) / finer + 1:,.0f} steps"
            return f"correct that time, or set it to {finer:.10g}, which fits them all {steps}"
    if rounding > TOLERANCE * step:
        return (
            "the times seem to be in single precision, which is too coarse: store them as float64"
        )
    return "set it to the time that one model step takes, and round the times to multiples of it"
