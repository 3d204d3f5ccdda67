"""The true time of each step, where rows need not be evenly spaced, and the known inputs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from filterbench.core.timeline import Timeline
from filterbench.errors import InputError, SettingError
from filterbench.numerics.arrays import Array

from ..times import spelled_time
from .alignment import check_comparable
from .columns import DAY, Labels, Series, read_labels
from .dates import join_parts
from .grid import Grid, Source, kind_of
from .options import SECTION, SeriesOptions

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": DAY}
#: A first time within this many of the longest gap, or within the whole span, is counted from 0.
_LEAD_IN_GAPS = 10


def times_in(grid: Grid) -> Labels:
    """The column of times, or the only column."""
    join_parts(grid)
    columns = [column for column, name in enumerate(grid.names) if kind_of(name) == "time"]
    if not grid.values.size or (not columns and len(grid.names) != 1):
        raise InputError(f"{grid.source.name} must be one column of times, or have one named time")
    labels = read_labels(grid, columns or [0], "time")
    if (absent := np.isnan(labels.values)).any():
        raise InputError(f"{grid.source.name}, {grid.row_name(int(absent.argmax()))} has no time")
    return labels


def as_time_column(times: object) -> pd.DataFrame:
    """Numbers, dates or durations, in any kind of sequence."""
    values = np.asarray(times)
    if values.shape[1:] not in ((), (1,)) or not values.ndim:
        raise InputError(f"times must be a time for each step, or a file; not {times!r:.60}")
    return pd.DataFrame({"time": values.ravel()})


def by_own_times(
    readings: Series, truth: Series | None, options: SeriesOptions
) -> tuple[Series, Series | None, Labels]:
    """Both with steps in place of times, where each time of a reading is a step; and those times.

    The times start with that of step 0 if the truth tells it.
    """
    own = readings.labels
    if own is None or own.kind == "step":
        raise SettingError(
            f"{SECTION}.times",
            f"the time of each reading is needed, and {readings.name} is not placed by a time "
            "column: name one time and have no step column, or give times as an array or a file",
        )
    times = np.unique(own.values)
    readings.grid.source.note(f"each of the {len(times):,} times is a step")
    placed = replace(readings, labels=Labels("step", np.searchsorted(times, own.values) + 1.0))
    if truth is None or truth.labels is None or truth.labels.kind == "step":
        return placed, truth, replace(own, values=times)
    check_comparable([(readings, own), (truth, truth.labels)])
    known = truth.labels.values
    earlier = known[known < times[0]]
    if earlier.size and options.start_time is None:
        times, first = np.r_[earlier.max(), times], 0
    elif own.kind == "time" and isinstance(options.start_time, float):
        times, first = np.r_[options.start_time, times], 0
    else:
        first = 1
    if not (kept := np.isin(known, times)).any():
        raise InputError(f"{truth.name} has no row at the time of any reading")
    if not kept.all():
        truth.grid.source.note(
            f"rows at no reading's time are left out ({(~kept).sum():,} of them)"
        )
    steps = Labels("step", np.searchsorted(times, known[kept], "right") - 1.0 + first)
    truth = replace(truth, values=truth.values[kept], rows=truth.rows[kept], labels=steps)
    return placed, truth, replace(own, values=times)


def timeline_of(
    times: Labels | None,
    inputs: Array | None,
    steps: int,
    options: SeriesOptions,
    start: Labels | None,
    notes: list[str],
) -> Timeline:
    """`times` are those of steps 1 to `steps`, or of 0 to `steps`. `start` is that of step 0."""
    if inputs is not None and len(inputs) != steps:
        raise InputError(
            f"the inputs have {len(inputs):,} rows, and need one for each of the {steps:,} steps: "
            "row k acts in the step that ends at reading k"
        )
    if times is None:
        if start is not None:
            raise SettingError(f"{SECTION}.start_time", f"needs {SECTION}.times")
        return Timeline(None, inputs)
    values = times.values
    if len(values) not in (steps, steps + 1):
        raise InputError(
            f"there are {len(values):,} times for {steps:,} steps: give one for each reading, "
            "and if you wish that of step 0 before them"
        )
    if start is not None and (
        start.kind != times.kind or (len(values) > steps and start.values[0] != values[0])
    ):
        raise SettingError(
            f"{SECTION}.start_time", f"does not fit the times, whose first is {times.shown(0)}"
        )
    if len(values) == steps:
        values = np.r_[_assumed_start(times) if start is None else start.values, values]
        if start is None:
            shown = replace(times, values=values).shown(0)
            notes.append(f"Assumed: step 0 is at {shown}; see {SECTION}.start_time.")
    if times.kind != "date":
        # xarray would read "days since ..." in a result as dates.
        return Timeline(values, inputs, (times.unit or "1").replace(" since ", " after "))
    units = f"{options.time_unit} after {spelled_time(values[0], bool(times.zoned))}"
    notes.append(f"Times and dt are counted in {units}; see {SECTION}.time_unit.")
    return Timeline((values - values[0]).round(6) / _SECONDS[options.time_unit], inputs, units)


def _assumed_start(times: Labels) -> float:
    """0, unless the times are far from it, as years are. Then one usual gap before the first."""
    first, gaps = times.values[0], abs(np.diff(times.values))
    reach = max(gaps.sum(), _LEAD_IN_GAPS * gaps.max()) if gaps.size else np.inf
    if times.kind == "time" and 0 <= first <= reach:
        return 0.0
    return float(first - (np.median(gaps) if gaps.size else 0))


class InputsSource(Source):
    """The known inputs, as a file or a table."""

    def __post_init__(self) -> None:
        self.variable = self.header = self.first_column = None
        self.columns = self.options.input_columns

    def key(self, setting: str) -> str:
        return f"{SECTION}.input_columns" if setting in ("columns", "variable") else "inputs"


def inputs_in(inputs: Series, readings: Labels | None) -> Array:
    """(steps, inputs). Their steps or times, if they have any, must be those of the readings."""
    if (absent := np.isnan(inputs.values).any(axis=1)).any():
        raise InputError(
            f"{inputs.name}, {inputs.row_name(int(absent.argmax()))} lacks an input: an input is "
            "known at every step, so fill it in"
        )
    if (own := inputs.labels) is None:
        return inputs.values
    labels, order = np.unique(own.values), np.argsort(own.values, kind="stable")
    if len(labels) < len(order):
        raise InputError(f"{inputs.name} has two rows of inputs for one {own.kind}: keep one")
    if readings is not None and (own.kind == "step") == (readings.kind == "step"):
        lacking = np.flatnonzero(~np.isin(readings.values, labels))
        if lacking.size or labels[-1] != readings.values.max():
            fault = f"none at {readings.shown(lacking[0])}" if lacking.size else "later ones"
            raise InputError(f"{inputs.name} must have a row at each reading, and has {fault}")
    return np.asarray(inputs.values[order])
