"""Puts rows on a regular grid of times, whose interval is found from how often stations report."""

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.io import limits
from filterbench.io.table import Table
from filterbench.io.text import too_large
from filterbench.io.times import spelled_time
from filterbench.numerics.arrays import Array

from .health import QUANTITIES
from .rows import Rows, refuse_clock_change

_MOST_CONFLICTING = 0.2


def on_grid(
    frame: pd.DataFrame, names: pd.Index, rows: Rows, table: Table, notes: list[str]
) -> tuple[float, float, dict[str, Array]]:
    refuse_changed_interval(frame, rows.absolute, table.name)
    seconds, interval = frame.seconds.to_numpy(), grid_interval(frame)
    # Time stamps may jitter, so the grid takes their most common phase.
    phases, counts = np.unique(
        np.round((seconds - seconds.min()) % interval, 3), return_counts=True
    )
    start = seconds.min() + (phases[counts.argmax()] + interval / 2) % interval - interval / 2
    slots = np.floor((seconds - start) / interval + 0.5).astype(np.int64)
    start, slots = start + slots.min() * interval, slots - slots.min()
    shape = int(slots.max()) + 1, len(names)
    span = " to ".join(spelled_time(s, rows.absolute) for s in (seconds.min(), seconds.max()))
    span = f"it runs from {span} every {interval:g} s"
    if shape[0] > max(limits.EMPTY_INTERVALS, 20 * len(np.unique(slots))):
        raise InputError(f"{table.name} is nearly all gaps: {span}. Check its dates, or split it")
    if shape[0] * shape[1] > limits.GRID_CELLS:
        raise too_large(table.name, limits.GRID_CELLS, f"intervals × stations, and {span}")

    cells = slots * len(names) + names.get_indexer(pd.Index(frame.station))
    clash = np.bincount(cells)[cells] > 1
    if not rows.absolute:
        refuse_clock_change(
            start + np.unique(slots) * interval, seconds[clash], interval, table.name
        )
    if clash.mean() > _MOST_CONFLICTING:
        station, when = (
            frame.station.to_numpy()[clash][0],
            spelled_time(seconds[clash][0], rows.absolute),
        )
        raise InputError(
            f"{table.name} has different rows for the station {station} at {when}, and many more "
            "such: it needs one row for each station and time, with its date and its seconds. If "
            "the rows are of lanes, set detectors.columns.lane=HEADER"
        )
    table.dropped["that contradict another"] += int(clash.sum())
    rows.missing["in gaps"] += shape[0] * shape[1] - int((~clash).sum())
    values = {}
    for name, column in with_flow(frame, counting_times(frame, interval, notes)).items():
        if name in (*QUANTITIES, "lanes"):
            values[str(name)] = grid = np.full(shape, np.nan)
            grid.flat[cells[~clash]] = column.to_numpy(float)[~clash]
    return float(start), interval, values


def with_flow(frame: pd.DataFrame, interval: float | Array) -> pd.DataFrame:
    """Counts as flows; and no speed where no vehicle was seen."""
    if "count" in frame:
        counted = frame["count"] * 3600 / interval
        frame = frame.assign(flow=frame.flow.fillna(counted) if "flow" in frame else counted)
    seen = [name for name in ("flow", "occupancy", "density") if name in frame]
    if "speed" in frame and seen:
        frame = frame.assign(speed=frame.speed.mask((frame[seen] == 0).all(axis=1)))
    return frame


# How often each station reports, and so over what time it counts.

# Steps within this factor of each other are the same step, with jitter in the time stamps.
_JITTER = 1.15
# A station keeps to its interval if this many of its steps, and this share of them, do.
_FEWEST_STEPS, _LEAST_SHARE = 3, 0.75
# A short run of equal steps may be a new interval. A long one cannot be due to lost rows.
_SHORT_RUN, _LONG_RUN = 4, 30
_SIGNIFICANT_SD = 4
_MOST_NAMED = 10


def grid_interval(frame: pd.DataFrame) -> float:
    """The usual time between one station's readings, or that of a station which is quicker."""
    rows = _steps(frame)
    steps = rows.step
    if not len(steps):
        steps = pd.Series(np.diff(np.unique(frame.seconds)))
    usual = _usual(steps)
    own = _by_station(rows)
    return _rounded(min([usual, *own.usual[own.is_regular & (own.usual * _JITTER < usual)]]))


def counting_times(frame: pd.DataFrame, interval: float, notes: list[str]) -> Array:
    """For each row, the seconds over which its station counts."""
    counted = frame[frame["count"].notna()] if "count" in frame else frame
    own = _by_station(_steps(counted))
    slow = own[own.least > _JITTER * interval]
    lengths = slow.usual[slow.is_regular]
    if "count" in frame and len(doubtful := slow[~slow.is_regular]):
        # Few or uneven steps may be gaps. The size of the counts says which.
        levels = counted.groupby("station")["count"].mean()
        ratios = levels[doubtful.index] / levels.drop(slow.index).median()
        is_own = (ratios**2 > doubtful.least / interval) & (doubtful.least > 1.4 * interval)
        lengths = pd.concat([lengths, doubtful.least[is_own]])
    lengths = lengths.map(_rounded)
    if len(lengths):
        each = [f"{name} every {length:g} s" for name, length in lengths.items()]
        notes.append(
            f"Warning: the grid's interval is {interval:g} s, but some stations report less often: "
            f"{', '.join(each[:_MOST_NAMED])}{', ...' * (len(each) > _MOST_NAMED)}. Each count is "
            "taken over its own station's interval."
        )
    return frame.station.map(lengths).fillna(interval).to_numpy(float)


def refuse_changed_interval(frame: pd.DataFrame, absolute: bool, name: str) -> None:
    """Counts over two lengths of time at one station would be read as a jump in its flow."""
    if "count" not in frame:
        return
    rows = _steps(frame[frame["count"].notna()])
    change = (np.abs(np.log(rows.step).diff()) > np.log(_JITTER)) | rows.station.ne(
        rows.station.shift()
    )
    rows = rows.assign(run=change.cumsum())
    runs = rows.groupby("run").agg(
        station=("station", "first"),
        step=("step", "median"),
        size=("step", "size"),
        start=("seconds", "first"),
    )
    runs["head"] = rows.groupby("run").head(_SHORT_RUN).groupby("run")["count"].sum()
    runs["tail"] = rows.groupby("run").tail(_SHORT_RUN).groupby("run")["count"].sum()
    runs = runs[runs["size"] >= _SHORT_RUN]
    before = runs.shift()
    longer = np.log(runs.step / before.step)
    more = np.log((runs["head"] + 1) / (before["tail"] + 1))
    is_clear = (runs["head"] - before["tail"]).abs() > _SIGNIFICANT_SD * np.sqrt(
        runs["head"] + before["tail"]
    )
    is_long = (runs["size"] >= _LONG_RUN) & (before["size"] >= _LONG_RUN)
    changed = runs.station.eq(before.station) & (np.abs(longer) > np.log(1.4))
    changed &= is_long | is_clear & (more / longer > 0.75)
    if changed.any():
        new, old = runs[changed].iloc[0], before[changed].iloc[0]
        raise InputError(
            f"{name}: the station {new.station} counts every {old.step:g} s, and from "
            f"{spelled_time(new.start, absolute)} every {new.step:g} s. Read the two parts apart, "
            "or give flow_vph in place of count"
        )


def _steps(frame: pd.DataFrame) -> pd.DataFrame:
    """By station and time, the rows that have a later one, with the `step` to it."""
    rows = frame.filter(["station", "seconds", "count"]).astype({"station": "category"})
    rows = rows.sort_values(["station", "seconds"])
    rows["step"] = -rows.groupby("station", observed=True).seconds.diff(-1)
    return rows[rows.step > 0]


def _usual(steps: pd.Series) -> float:
    return float(steps[steps < 1.5 * steps.quantile(0.25)].median())


def _rounded(seconds: float) -> float:
    """In whole seconds, if it is about that."""
    return float(round(seconds)) if seconds >= 5 else round(seconds, 3) or seconds


def _by_station(rows: pd.DataFrame) -> pd.DataFrame:
    steps = rows.groupby("station", observed=True).step
    usual = steps.transform("median")
    is_usual = rows.step.between(usual / _JITTER, usual * _JITTER)
    keeps = is_usual.groupby(rows.station, observed=True)
    is_regular = (keeps.sum() >= _FEWEST_STEPS) & (keeps.mean() >= _LEAST_SHARE)
    least = steps.median().where(is_regular, steps.min())
    own = pd.DataFrame({"usual": steps.median(), "least": least, "is_regular": is_regular})
    return own.set_axis(own.index.astype(object))
