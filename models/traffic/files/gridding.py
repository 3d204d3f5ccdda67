"""Rows at any times, put on a regular grid."""

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.io import limits
from filterbench.io.table import Table
from filterbench.io.text import too_large
from filterbench.io.times import spelled_time
from filterbench.numerics.arrays import Array

from .daylight import refuse_clock_change
from .health import QUANTITIES as QUANTITIES
from .intervals import counting_times, grid_interval, refuse_changed_interval
from .rows import Rows

_MOST_CONFLICTING = 0.2


def on_grid(
    frame: pd.DataFrame, names: pd.Index, rows: Rows, table: Table, notes: list[str]
) -> tuple[float, float, dict[str, Array]]:
    refuse_changed_interval(frame, rows.absolute, table.name)
    seconds, interval = frame.seconds.to_numpy(), grid_interval(frame)
    # Stamps may wobble, so the grid lies where most of them do.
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
