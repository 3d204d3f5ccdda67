"""Detector files as readings on a regular grid of times and stations.

`read_detectors` takes the files through every step. On the way, this module joins the rows of files
with different columns, and sums lanes into stations. `read_field_rows` reads a true field.
"""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from filterbench.errors import InputError, SettingError
from filterbench.io import limits
from filterbench.io.paths import named_files
from filterbench.io.table import (
    Column,
    Table,
    file_names,
    file_numbers,
    named_columns,
    plain_name,
    read_table,
    stacked,
)
from filterbench.io.text import read_bytes
from filterbench.io.times import Offsets, offset_changes, spelled_time
from filterbench.numerics.arrays import Array, Indices

from .formats import ALIASES, is_headerless, is_pems, make_plain, pick_pems_corridor
from .gridding import on_grid
from .health import Screen, note_health, screened
from .options import MEASURES, POSITIONS, DetectorOptions, km_per_unit
from .plausibility import check_physics
from .rows import Rows, parse_rows
from .sources import name_of, read_tables
from .stations import apply_station_list, read_stations, with_sound_coordinates

_STRAY_SECONDS = 20 * 86_400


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
    #: The values before dead and stuck stations were left out.
    unscreened: dict[str, Array]
    #: As the file wrote them: its times' offsets from UTC, and which of `MEASURES` it has.
    offsets: Offsets = ()
    measures: tuple[str, ...] = ()

    def of(self, chosen: Indices, steps: int | None) -> dict[str, Array]:
        """The first steps of the chosen stations, screened again without the others."""
        if len(chosen) == len(self.stations):
            return {name: each[:steps] for name, each in self.values.items()}
        values = {name: each[:steps, chosen] for name, each in self.unscreened.items()}
        return screened(
            values, Screen(self.positions_km[chosen].tolist(), self.interval).judge_all(values)
        )

    @property
    def intervals(self) -> int:
        return len(next(iter(self.values.values())))

    @property
    def positions_km(self) -> Array:
        return np.asarray(self.stations.position * km_per_unit(self.position_column))


def read_detectors(options: DetectorOptions) -> Detectors:
    if not options.file:
        raise SettingError("detectors.file", "is required: the file of detector readings")
    notes: list[str] = []
    return _gridded(read_tables(named_files(options.file), options, notes), options, notes)


def prepared(table: Table, options: DetectorOptions, whole: bool = True) -> DetectorOptions:
    """Apply what a format implies: which rows count, and how their times and speeds are written."""
    options = copy.copy(options)
    make_plain(table, options, [])
    if is_headerless(table):
        options.day_first = bool(options.day_first)
    if is_pems(table):
        pick_pems_corridor(table, options.freeway, whole)
        options.day_first = bool(options.day_first)
        make_plain(table, options, [])
    if "loop" in table.columns:
        options.time_unit, options.scale = "s", {"speed_kmh": 3.6, **options.scale}
    return options


def gridded(table: Table, options: DetectorOptions, notes: list[str]) -> Detectors:
    return _gridded([table], options, notes)


def _gridded(tables: Sequence[Table], options: DetectorOptions, notes: list[str]) -> Detectors:
    read = sum(len(table.lines) + table.dropped.total() for table in tables)
    rows, table, _ = all_rows(tables, options, notes)
    return rows_on_grid(rows, table, options, notes, read)


def all_rows(
    tables: Sequence[Table], options: DetectorOptions, notes: list[str]
) -> tuple[Rows, Table, list[str]]:
    """The rows, one table for messages, and the file names that each row's `file` indexes."""
    parts, files = [], list[str]()
    for table in tables:
        make_plain(table, options, notes)
    apply_station_list(tables, options, notes)
    for table in tables:
        rows = parse_rows(table, prepared(table, options), notes)
        rows.frame["file"] = len(files) + file_numbers(table)
        if "loop" in table.columns:
            first = rows.frame.groupby(["seconds", "station"]).file.min().to_numpy()
            rows.frame = _sum_lanes(rows.frame).assign(file=first)
        elif "lane" in rows.frame and rows.frame.groupby("station").lane.nunique().max() == 1:
            del rows.frame["lane"]  # It only labels the stations.
        parts.append(rows)
        files += file_names(table)
    notes[:] = dict.fromkeys(notes)
    whole = _combined_for_messages(tables, name_of(files)) if len(tables) > 1 else tables[0]
    return _concatenated(parts, tables), whole, files


def rows_on_grid(
    rows: Rows, table: Table, options: DetectorOptions, notes: list[str], read: int
) -> Detectors:
    """Grid, screen and check the rows. `read` is how many there were before any was dropped."""
    measured = [name for name in MEASURES if name in table.columns]
    is_joined = rows.frame.file.nunique() > 1
    rows.frame = rows.frame.drop(columns="file")
    stations, position_column = _stations(rows.frame, table, options, notes)
    frame = rows.frame[rows.frame.station.isin(stations.index)]
    unplaced = len(rows.frame) - len(frame)
    table.dropped["at stations with no position, or outside detectors.between"] += unplaced
    frame = _without_stray_dates(_without_repeats(frame, table), table)
    frame = _joined_on_keys(frame) if is_joined else frame
    frame = _over_lanes(frame, notes) if "lane" in frame else frame
    if "link" in map(plain_name, table.layout.header):
        notes.append("Warning: the link column is not used; the stations are taken as one line.")
    if len(stations) < 2 or frame.seconds.nunique() < 2:
        found = f"{len(stations)} stations and {frame.seconds.nunique()} times"
        raise InputError(
            f"{table.name} gives {found}; a corridor needs two of each. {_dropped(table)}"
        )

    start, interval, values = on_grid(frame, stations.index, rows, table, notes)
    if "lanes" not in values and "lanes" in stations:
        values["lanes"] = np.tile(stations.lanes.to_numpy(), (len(next(iter(values.values()))), 1))
    places = (stations.position * km_per_unit(position_column)).tolist()
    states = Screen(places, interval).judge_all(values)
    notes += check_physics(
        values, states, pd.Series(places, stations.index), interval, table, options
    )
    note_health(values, states, list(map(str, stations.index)), rows.missing, notes)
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
        screened(values, states),
        direction,
        rows.settled,
        notes,
        values,
        rows.offsets,
        tuple(measured),
    )


def _counts(counts: Counter[str]) -> str:
    return "; ".join(f"{count:,} {why}" for why, count in counts.items() if count)


def _dropped(table: Table) -> str:
    short = f" {table.short_rows:,} short rows end in blanks." * bool(table.short_rows)
    return f"Rows dropped: {_counts(table.dropped) or 'none'}.{short}"


def _stated_direction(table: Table) -> str | None:
    texts = table.columns["direction"].texts if "direction" in table.columns else []
    ways = {text.casefold() for text in texts}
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
    stations = stations.sort_index().sort_values("position", kind="stable")
    return with_sound_coordinates(stations, km_per_unit(column), notes), column


def _without_repeats(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    distinct = frame.drop_duplicates()
    table.dropped["that repeat another"] += len(frame) - len(distinct)
    return distinct


def _without_stray_dates(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """A few rows months away from all the others have a mistyped date."""
    low, high = frame.seconds.quantile([0.01, 0.99])
    near = frame.seconds.between(low - _STRAY_SECONDS, high + _STRAY_SECONDS)
    table.dropped["dated weeks from all the others"] += int((~near).sum())
    return frame[near]


# The rows of tables with different columns, joined on time, station and lane.


def _concatenated(parts: Sequence[Rows], tables: Sequence[Table]) -> Rows:
    """All the parts' rows, with positions in the unit of the first part that has any."""
    if len(parts) == 1:
        return parts[0]
    names = {rows.absolute: table.name for rows, table in zip(parts, tables, strict=True)}
    if len(names) > 1:
        raise InputError(
            f"the times of {names[True]} have a zone, and those of {names[False]} have none: set "
            "detectors.timezone"
        )
    frames, unit = [], None
    for frame in (rows.frame for rows in parts):
        if own := next((name for name in POSITIONS if name in frame), None):
            unit = unit or own
            places = frame[own] * (km_per_unit(own) / km_per_unit(unit))
            frame = frame.drop(columns=list(POSITIONS), errors="ignore").assign(**{unit: places})
        frames.append(frame)
    frame = pd.concat(frames, ignore_index=True)
    if "lane" in frame:
        frame["lane"] = frame.lane.fillna("")
    missing = sum((rows.missing for rows in parts), Counter[str]())
    offsets = offset_changes(each for rows in parts for each in rows.offsets)
    return replace(parts[0], frame=frame, missing=missing, offsets=offsets)


def _joined_on_keys(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows of one time, station and lane become one, unless they contradict each other."""
    keys = [name for name in ("seconds", "station", "lane") if name in frame]
    if not frame.duplicated(keys).any():
        return frame
    measured = frame.columns.difference([*keys, *POSITIONS]).tolist()
    cells = frame.groupby(keys)[measured]
    clash = (cells.transform("max") > cells.transform("min")).any(axis=1)
    agreed = frame[~clash].groupby(keys, as_index=False).first()
    return pd.concat([agreed, frame[clash]], ignore_index=True)


def _combined_for_messages(tables: Sequence[Table], name: str) -> Table:
    """One table of all the headers and texts. Its columns' rows do not match each other."""
    header: list[str] = []
    places: dict[str, int] = {}
    for table in tables:
        places = {key: len(header) + at for key, at in table.layout.places.items()} | places
        header += table.layout.header
    keys = dict.fromkeys(key for table in tables for key in table.columns)
    columns = {key: stacked([t.columns[key] for t in tables if key in t.columns]) for key in keys}
    whole = Table(
        name, replace(tables[0].layout, header=header, places=places), columns, tables[0].lines
    )
    whole.dropped = sum((table.dropped for table in tables), Counter[str]())
    whole.short_rows = sum(table.short_rows for table in tables)
    return whole


# One row for each station and time, from a row for each of its lanes.

_TOTALS = {"", "all", "all_lanes", "total", "sum"}
_SUMMED = ("count", "flow", "density")
# A lane is in use if it sees traffic this often, against its station's busiest. A shoulder, or a
# column that a station does not have, seldom or never does.
_LEAST_USE = 0.1
_MOST_NAMED = 10


def _over_lanes(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Rows whose lane is blank or "total" hold for all lanes, and are preferred to a sum."""
    is_total = frame.lane.isin([own for own in frame.lane.unique() if plain_name(own) in _TOTALS])
    if is_total.all():
        return frame.drop(columns="lane")
    measures = [name for name in (*_SUMMED, "occupancy", "speed") if name in frame]
    # Rows that contradict each other stay apart, for the grid to count or refuse.
    frame = frame.assign(version=frame.groupby(["seconds", "station", "lane"]).cumcount())
    keys, lanes = ["seconds", "station", "version"], frame[~is_total]
    in_use = _in_use(lanes, measures, notes)
    used = in_use.groupby([lanes.station, lanes.lane]).first().groupby(level=0).sum()
    cells = lanes.groupby(keys)
    whole = cells[[name for name in POSITIONS if name in frame]].first()
    whole["lanes"] = used.reindex(whole.index.get_level_values("station")).to_numpy(float)

    def summed(values: pd.Series) -> pd.Series:
        return pd.Series(np.bincount(cell, values.fillna(0).to_numpy(float)), whole.index)

    cell, partial = cells.ngroup().to_numpy(), pd.Series(False, whole.index)
    for name in (name for name in measures if name != "speed"):
        reporting = summed(lanes[name].notna() & in_use).replace(0, np.nan)
        scale = 1 / reporting if name == "occupancy" else whole.lanes / reporting
        whole[name] = (summed(lanes[name]) * scale).clip(upper=1 if name == "occupancy" else None)
        partial |= reporting < whole.lanes
    if "speed" in measures:
        flow = lanes.reindex(columns=["count", "flow"]).bfill(axis=1)["count"]
        is_covered = (lanes.reindex(columns=["occupancy", "density"]) > 0).any(axis=1)
        speed = lanes.speed.where((in_use | (flow > 0)) & ((flow != 0) | is_covered))
        # Beside a lane that moves, a speed of 0 says that none was timed, unless vehicles stand.
        is_untimed = (speed == 0) & (~is_covered | (flow > 0))
        speed = speed.mask(is_untimed & (summed(speed).to_numpy()[cell] > 0))
        weights = summed(flow.where(speed.notna())).replace(0, np.nan)
        weighted = (summed(flow * speed) / weights).mask(summed(speed.notna() & flow.isna()) > 0)
        whole["speed"] = weighted.fillna(summed(speed) / summed(speed.notna()).replace(0, np.nan))
    whole["lanes"] = whole.lanes.where(summed(lanes[measures].notna().any(axis=1)) > 0)
    if partial.any():
        notes.append(
            f"Warning: {partial.sum():,} readings lack a lane that is in use, which is taken to be "
            "like its station's other lanes."
        )
    if is_total.any():
        totals = frame[is_total].drop(columns="lane").groupby(keys).first()
        whole = totals.combine_first(whole)
    return whole.reset_index().drop(columns="version")


def _in_use(lanes: pd.DataFrame, measures: list[str], notes: list[str]) -> pd.Series:
    """For each row, whether its lane is in use."""
    signs = [name for name in measures if name != "speed" and lanes[name].notna().any()]
    by_lane = [lanes.station, lanes.lane]
    busy = (lanes[signs or measures] > 0).any(axis=1).groupby(by_lane).transform("sum")
    reports = lanes[measures].notna().any(axis=1).groupby(by_lane).transform("any")
    in_use = reports & (busy >= _LEAST_USE * busy.groupby(lanes.station).transform("max"))
    idle = lanes.loc[reports & ~in_use, ["station", "lane"]].drop_duplicates()
    if len(idle):
        each = [f"{name} ({', '.join(own)})" for name, own in idle.groupby("station").lane]
        notes.append(
            f"Assumed: {len(idle):,} lanes that see little or no traffic are absent or dead, at "
            f"{', '.join(each[:_MOST_NAMED])}{', ...' * (len(each) > _MOST_NAMED)}."
        )
    return in_use


# A field of densities or speeds: the plain format, with no need of stations' names.

_MEASURES = ("density_vpkm", "speed_kmh", "speed_mph")


def read_field_rows(path: Path, options: DetectorOptions, notes: list[str]) -> Rows:
    """The field's rows, with times read by the same `options` as the detectors' times."""
    own = DetectorOptions(
        timezone=options.timezone, day_first=options.day_first, time_unit=options.time_unit
    )
    rule = named_columns(ALIASES, ["time", "date"], POSITIONS, _MEASURES)
    wanted = f"time, one of {', '.join(POSITIONS)}, and one of {', '.join(_MEASURES)}"
    table = read_table(
        read_bytes(path, limits.TABLE_BYTES), path, rule, wanted, options.encoding, notes
    )
    table.columns["station"] = Column(["point"], np.zeros(len(table.lines), int))
    rows = parse_rows(table, own, notes)
    if dropped := table.dropped.total() + rows.missing.total():
        notes.append(f"Warning: {dropped:,} rows or values of {path} cannot be used.")
    return rows
