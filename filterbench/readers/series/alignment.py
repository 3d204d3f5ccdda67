"""Putting the rows of the readings and of the truth at their steps.

Reading t sees the state at step t = 1, 2, ..., and step 0 is the model's prior. Steps are floats
until their range has been checked, so that a wild one cannot overflow.
"""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, SettingError
from .clock import count_steps
from .columns import Series
from .grid import WANTED_SHAPE
from .options import SECTION, SeriesOptions

#: A run may start with this many empty steps without a question.
FREE_LEAD = 100
#: And with this many times the usual gap between its rows.
_LEAD_IN_GAPS = 10
#: One gap that is longer than this, and dwarfs all the others together, is a slip of the pen.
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
    placed = _spread(readings, steps, last)[1:]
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
    known = _spread(truth, truth_steps, last)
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
    if first < 0 or first > max(FREE_LEAD, np.ptp(steps), _LEAD_IN_GAPS * usual):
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


def _spread(series: Series, steps: Array, last: float) -> Array:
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
