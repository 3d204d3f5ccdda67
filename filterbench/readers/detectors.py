"""A detector file as readings on a regular grid of times and stations."""

import copy
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError, SettingError
from . import limits
from .daylight import refuse_clock_change
from .formats import detector_table, is_pems, pick_pems_corridor
from .options import MEASURES, POSITIONS, DetectorOptions
from .rows import Rows, parse_rows
from .stations import read_stations
from .table import Table
from .text import too_large
from .times import spelled_time

QUANTITIES = ("flow", "speed", "occupancy", "density")
_STUCK_SECONDS, _STUCK_INTERVALS = 900, 12
_MOST_CONFLICTING = 0.2


@dataclass
class Detectors:
    #: Of the first interval, in seconds since 1970: UTC if `absolute`, and else by a local clock.
    start: float
    absolute: bool
    interval: float  # s
    #: By station, in rising order of `position` (in the unit of `position_column`); perhaps also
    #: `lanes`, `lat` and `lon`.
    stations: pd.DataFrame
    position_column: str
    #: Each (intervals, stations): any of `lanes`, and `flow` (veh/h), `speed` (km/h), `occupancy`
    #: (0 to 1) and `density` (veh/km), over all lanes.
    values: dict[str, Array]
    #: "increasing" or "decreasing", if the file says.
    direction: str | None
    settled: DetectorOptions
    notes: list[str]


def read_detectors(options: DetectorOptions) -> Detectors:
    if options.file is None:
        raise SettingError("detectors.file", "is required: the file of detector readings")
    notes: list[str] = []
    return gridded(detector_table(Path(options.file).expanduser(), options, notes), options, notes)


def prepared(table: Table, options: DetectorOptions) -> DetectorOptions:
    """Apply what a format implies: which rows count, and how their times and speeds are written."""
    options = copy.copy(options)
    if is_pems(table):
        pick_pems_corridor(table, options.freeway)
        options.day_first = bool(options.day_first)
    if "loop" in table.columns:
        options.time_unit, options.scale = "s", {"speed_kmh": 3.6, **options.scale}
    return options


def gridded(table: Table, options: DetectorOptions, notes: list[str]) -> Detectors:
    read = len(table.lines) + table.dropped.total()
    measured = [name for name in MEASURES if name in table.columns]
    rows = parse_rows(table, prepared(table, options), notes)
    if "loop" in table.columns:
        rows.frame = _sum_lanes(rows.frame)
    stations, position_column = _stations(rows.frame, table, options, notes)
    frame = rows.frame[rows.frame.station.isin(stations.index)]
    table.dropped["at stations with no position, or outside detectors.between"] += len(
        rows.frame
    ) - len(frame)
    frame = _without_repeats(frame, table)
    if len(stations) < 2 or frame.seconds.nunique() < 2:
        found = f"{len(stations)} stations and {frame.seconds.nunique()} times"
        raise InputError(
            f"{table.name} gives {found}; a corridor needs two of each. {_dropped(table)}"
        )

    start, interval, values = _on_grid(frame, stations.index, rows, table)
    if "lanes" not in values and "lanes" in stations:
        values["lanes"] = np.tile(stations.lanes.to_numpy(), (len(next(iter(values.values()))), 1))
    _blank_bad_stations(values, interval, stations.index, rows.missing, notes)
    count = len(next(iter(values.values())))
    span = (spelled_time(start + k * interval, rows.absolute) for k in (0, count - 1))
    notes[:0] = [
        f"Read {table.name}: {read:,} rows, {len(stations)} stations from {position_column} "
        f"{stations.position.iloc[0]:g} to {stations.position.iloc[-1]:g}, and {count:,} intervals "
        f"of {interval:g} s from {' to '.join(span)}. Columns: {', '.join(measured)}.",
        _dropped(table),
        f"Missing readings: {_counts(rows.missing) or 'none'}.",
    ]
    direction = _stated_direction(table)
    return Detectors(
        start,
        rows.absolute,
        interval,
        stations,
        position_column,
        values,
        direction,
        rows.settled,
        notes,
    )


def _counts(counts: Counter[str]) -> str:
    return "; ".join(f"{count:,} {why}" for why, count in counts.items() if count)


def _dropped(table: Table) -> str:
    short = f" {table.short_rows:,} short rows end in blanks." * bool(table.short_rows)
    return f"Rows dropped: {_counts(table.dropped) or 'none'}.{short}"


def _stated_direction(table: Table) -> str | None:
    ways = (
        {text.casefold() for text in table.columns["direction"].texts}
        if "direction" in table.columns
        else set()
    )
    if len(ways := ways - {""}) > 1:
        raise InputError(f"{table.name} mixes the directions {', '.join(sorted(ways))}; keep one")
    return next(iter(ways & {"increasing", "decreasing"}), None)


def _sum_lanes(loops: pd.DataFrame) -> pd.DataFrame:
    """One row for each station, from one for each of its lanes."""
    moving = loops.flow.where(loops.speed.notna())
    lanes = loops.assign(moving=moving, moved=moving * loops.speed).groupby(["seconds", "station"])
    sums = lanes[["flow", "moving", "moved"]].sum(min_count=1)
    parts = {"flow": sums.flow, "speed": sums.moved / sums.moving, "lanes": lanes.size()}
    return pd.DataFrame(parts | {"occupancy": lanes.occupancy.mean()}).reset_index()


def _stations(
    frame: pd.DataFrame, table: Table, options: DetectorOptions, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    if options.stations_file:
        listed = read_stations(Path(options.stations_file).expanduser(), options, notes)
        stations = listed[listed.index.isin(frame.station.unique())]
        column = next(name for name in POSITIONS if name in stations)
    elif column := next((name for name in POSITIONS if name in frame), ""):
        places = frame.groupby("station")[column].agg(["min", "max"])
        if len(moved := places[places["max"] - places["min"] > 0.02]):
            name, (low, high) = moved.index[0], moved.iloc[0]
            raise InputError(
                f"{table.name} has the station {name} at {column} {low:g} and {high:g}"
            )
        stations = places[["min"]].rename(columns={"min": column})
    else:
        raise SettingError(
            "detectors.stations_file",
            f"is required, since {table.name} has none of {', '.join(POSITIONS)}: PeMS's station "
            "list, or a table of station and position_km",
        )
    stations = stations.rename(columns={column: "position"}).dropna(subset="position")
    if options.between:
        stations = stations[stations.position.between(min(options.between), max(options.between))]
    return stations.sort_index().sort_values("position", kind="stable"), column


def _without_repeats(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    distinct = frame.drop_duplicates()
    table.dropped["that repeat another"] += len(frame) - len(distinct)
    return distinct


def _interval(frame: pd.DataFrame) -> float:
    """The usual time between one station's readings, in whole seconds if it is about that."""
    ordered = frame.sort_values("seconds", kind="stable")
    steps = ordered.groupby("station").seconds.diff()
    steps = steps[steps > 0] if (steps > 0).any() else ordered.seconds.diff().replace(0, np.nan)
    usual = float(steps[steps < 1.5 * steps.quantile(0.25)].median())
    return float(round(usual)) if usual >= 5 else round(usual, 3) or usual


def _on_grid(
    frame: pd.DataFrame, names: pd.Index, rows: Rows, table: Table
) -> tuple[float, float, dict[str, Array]]:
    seconds, interval = frame.seconds.to_numpy(), _interval(frame)
    # Stamps may wobble, so the grid lies where most of them do.
    phases, counts = np.unique(
        np.round((seconds - seconds.min()) % interval, 3), return_counts=True
    )
    start = seconds.min() + (phases[counts.argmax()] + interval / 2) % interval - interval / 2
    slots = np.floor((seconds - start) / interval + 0.5).astype(np.int64)
    start, slots = start + slots.min() * interval, slots - slots.min()
    shape = int(slots.max()) + 1, len(names)
    if shape[0] * shape[1] > limits.GRID_CELLS or shape[0] > 2000 + 20 * len(np.unique(slots)):
        span = " to ".join(spelled_time(s, rows.absolute) for s in (seconds.min(), seconds.max()))
        limit = f"intervals × stations, mostly filled; it runs from {span} every {interval:g} s"
        raise too_large(table.name, limits.GRID_CELLS, limit)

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
            "such: it needs one row for each station and time, over all lanes, with its seconds"
        )
    table.dropped["that contradict another"] += int(clash.sum())
    rows.missing["in gaps"] += shape[0] * shape[1] - int((~clash).sum())
    values = {}
    for name, column in with_flow(frame, interval).items():
        if name in (*QUANTITIES, "lanes"):
            values[str(name)] = grid = np.full(shape, np.nan)
            grid.flat[cells[~clash]] = column.to_numpy(float)[~clash]
    return float(start), interval, values


def with_flow(frame: pd.DataFrame, interval: float) -> pd.DataFrame:
    """Counts as flows; and no speed where no vehicle was seen."""
    if "count" in frame:
        counted = frame["count"] * 3600 / interval
        frame = frame.assign(flow=frame.flow.fillna(counted) if "flow" in frame else counted)
    seen = [name for name in ("flow", "occupancy", "density") if name in frame]
    if "speed" in frame and seen:
        frame = frame.assign(speed=frame.speed.mask((frame[seen] == 0).all(axis=1)))
    return frame


def _blank_bad_stations(
    values: dict[str, Array],
    interval: float,
    names: pd.Index,
    missing: Counter[str],
    notes: list[str],
) -> None:
    """A station that repeats itself for long is stuck; if at zero, it is dead."""
    measured = np.array([values[name] for name in QUANTITIES if name in values])
    missing["blank"] += int(np.isnan(measured).all(axis=0).sum()) - missing["in gaps"]
    longest, bad = max(_STUCK_INTERVALS, _STUCK_SECONDS / interval), []
    for station, name in enumerate(names):
        present = np.flatnonzero(np.isfinite(measured[:, :, station]).any(axis=0))
        series = np.nan_to_num(measured[:, present, station], nan=-1)
        runs = np.cumsum(np.diff(series, prepend=np.inf).any(axis=0))
        frozen = np.bincount(runs)[runs] >= longest
        if frozen.any():
            dead = int((frozen & (series <= 0).all(axis=0)).sum())
            missing.update(
                {"from dead stations": dead, "from stuck ones": int(frozen.sum()) - dead}
            )
            bad.append(str(name))
            for quantity in values.keys() & set(QUANTITIES):
                values[quantity][present[frozen], station] = np.nan
    if bad:
        notes.append(f"Dead or stuck for a time: {', '.join(bad[:20])}{', ...' * (len(bad) > 20)}.")
