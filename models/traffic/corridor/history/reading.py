"""Reads `detectors.history` into one `Past` that matches the present readings.

The history may be detector files or saved calibrations, whose netCDF format is also here.
"""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from filterbench.errors import DamagedFile, NewerFormat, SettingError
from filterbench.io import limits
from filterbench.io.integrity import check_intact, is_netcdf4
from filterbench.io.paths import named_files
from filterbench.io.text import too_large
from filterbench.io.times import spelled_time
from filterbench.models.traffic.io.detectors import Detectors, all_rows, rows_on_grid
from filterbench.models.traffic.io.options import DetectorOptions, km_per_unit
from filterbench.models.traffic.io.sources import read_tables
from filterbench.numerics.arrays import Array
from filterbench.results.store import write_result

from .past import Past, joined_offsets

_KEY = "detectors.history"
_OPPOSITE = {"increasing": "decreasing", "decreasing": "increasing"}
# Blank rows are kept for this long between two spells, so that no running mean joins them.
_GAP_SECONDS = 7200


def read_past(names: str | Sequence[str], options: DetectorOptions, notes: list[str]) -> Past:
    """Files of different days, read with the same options, or saved calibrations."""
    paths = named_files(names)
    pieces = {path: [(str(path), read_calibration(path))] for path in paths if is_netcdf4(path)}
    if files := [path for path in paths if path not in pieces]:
        spells = read_spells(files, options, notes)
        pieces[files[-1]] = [(name, Past.of_file(data)) for name, data in spells]
    return joined([piece for path in paths for piece in pieces.get(path, ())])


def with_history(data: Detectors, past: Past) -> tuple[Detectors, Past]:
    """The readings and their history, with the same stations in the same order."""
    require_apart(past, data)
    past = _placed_as(data, _measured_as(data, past))
    data = with_lost_stations(data, past)
    return data, past.of(list(data.stations.index))


def _measured_as(data: Detectors, past: Past) -> Past:
    """Both must give a density in the same way, and speed or flow alone gives only a rough one."""
    now, then = (
        {name for name, each in own.items() if name != "lanes" and np.isfinite(each).any()}
        for own in (data.values, past.values)
    )
    for own, other, whose in ((now, then, "readings have"), (then, now, "history has")):
        if own in ({"speed"}, {"flow"}) and own != other:
            if not own <= other:
                raise SettingError(_KEY, f"shares no quantity: the {whose} only {min(own)}")
            data.notes.append(f"Warning: the {whose} only {min(own)}, so the density is from that.")
            kept = {name: each for name, each in past.values.items() if name in {*own, "lanes"}}
            return replace(past, values=kept)
    return past


def _placed_as(data: Detectors, past: Past) -> Past:
    """History may count positions from another place or end. The stations they share say how."""
    present = pd.Series(data.positions_km, data.stations.index).reindex(past.stations.index)
    then, now = (each[present.notna()].to_numpy() for each in (past.stations.position, present))
    is_reversed = now[-1] < now[0]
    sign, own = -1 if is_reversed else 1, past.stations.position
    stations = past.stations.assign(position=sign * own + np.interp(own, then, now - sign * then))
    direction = _OPPOSITE.get(past.direction or "") if is_reversed else past.direction
    return replace(past, stations=stations, direction=direction)


def joined(files: Sequence[tuple[str, Past]]) -> Past:
    """Stations are matched by name. Of two readings of one time, the later file's counts."""
    pieces, first = [each for _, each in files], files[0][1]
    for path, each in files:
        if (each.interval, each.absolute) != (first.interval, first.absolute):
            both = f"{files[0][0]} and {path}"
            raise SettingError(_KEY, f"{both} differ in their interval, or in having a time zone")
    stations = pd.concat(each.stations for each in pieces).groupby(level=0).last()
    stations = stations.sort_values("position", kind="stable")
    origin = min(each.seconds[0] for each in pieces)
    slots = [np.rint((each.seconds - origin) / first.interval).astype(int) for each in pieces]
    gap = np.arange(np.ceil(_GAP_SECONDS / first.interval) + 1, dtype=int)
    rows = np.unique(np.concatenate([*slots, *(own[-1] + gap for own in slots)]))
    rows = rows[rows <= max(own[-1] for own in slots)]
    if len(rows) * len(stations) > limits.GRID_CELLS:
        raise too_large(_KEY, limits.GRID_CELLS, "intervals × stations, in all")
    values: dict[str, Array] = {}
    for each, own in zip(pieces, slots, strict=True):
        cells = np.ix_(rows.searchsorted(own), stations.index.get_indexer(each.stations.index))
        for name, given in each.values.items():
            if name not in values:
                values[name] = np.full((len(rows), len(stations)), np.nan)
            values[name][cells] = np.where(np.isnan(given), values[name][cells], given)
    direction = next((each.direction for each in pieces if each.direction), None)
    offsets = joined_offsets(*(each.offsets for each in pieces))
    seconds = origin + rows * first.interval
    return Past(
        seconds,
        first.absolute,
        first.interval,
        stations,
        values,
        direction,
        first.position_column,
        offsets,
    )


def require_apart(past: Past, data: Detectors) -> None:
    """History must be of the same kind as the readings, and hold none of their days' intervals."""
    if past.interval != data.interval:
        raise SettingError(
            _KEY,
            f"has a reading every {past.interval:g} s, and {data.settled.file} every "
            f"{data.interval:g} s: noise that is learnt at one interval is wrong at another",
        )
    if past.absolute != data.absolute:
        problem = "its times and the readings' must both have a zone, or neither"
        raise SettingError(_KEY, f"{problem}; or set detectors.timezone")
    if not past.stations.index.isin(data.stations.index).any():
        names = (", ".join(map(str, each.stations.index[:3])) for each in (past, data))
        raise SettingError(
            _KEY, "shares no station's name with the readings: {} against {}".format(*names)
        )
    read, end = past.seconds[past.is_read], data.start + data.intervals * data.interval
    if len(shared := read[(read > data.start - data.interval / 2) & (read < end - 1e-3)]):
        when = " to ".join(spelled_time(s, past.absolute) for s in shared[[0, -1]])
        raise SettingError(
            _KEY,
            f"overlaps {data.settled.file} from {when}, so the filters would know what they are "
            "scored on: give other days",
        )


def with_lost_stations(data: Detectors, past: Past) -> Detectors:
    """The readings, with blank ones for the stations and quantities that only history has."""
    lost = past.stations[~past.stations.index.isin(data.stations.index)]
    lost = lost.assign(position=lost.position / km_per_unit(data.position_column))
    stations = pd.concat([data.stations, lost]).sort_index().sort_values("position", kind="stable")
    at = data.stations.index.get_indexer(stations.index)
    blank = dict.fromkeys(past.values, np.full((data.intervals, len(data.stations)), np.nan))
    values, unscreened = (
        {name: np.where(at >= 0, each[:, at], np.nan) for name, each in (blank | own).items()}
        for own in (data.values, data.unscreened)
    )
    notes = [*data.notes, f"History: {past.span()}, of {len(past.stations)} stations."]
    new = data.stations.index.difference(past.stations.index)
    for names, what in ((lost.index, "a history and no reading"), (new, "no history")):
        listed = ", ".join(map(str, names[:20])) + ", ..." * (len(names) > 20)
        notes += [f"These stations have {what}: {listed}."] * bool(len(names))
    return replace(data, stations=stations, values=values, unscreened=unscreened, notes=notes)


# A history's rows in spells that are gridded apart, so that the days between cost nothing.

_LONGEST_GAP_SECONDS = 86_400


def read_spells(
    paths: Sequence[Path], options: DetectorOptions, notes: list[str]
) -> Iterator[tuple[str, Detectors]]:
    """Each spell, with the name of its first file."""
    shared: list[str] = []
    tables = read_tables(paths, options, shared)
    rows, table, files = all_rows(tables, options, shared)
    notes += [f"History: {note}" for note in shared if note.startswith(("Warning", "Assumed"))]
    frame = _latest(rows.frame) if len(files) > 1 else rows.frame
    spells = [own for _, own in frame.groupby(_spell_numbers(frame))]
    usable = [own for own in spells if min(own.station.nunique(), own.seconds.nunique()) > 1]
    if usable and (lone := len(frame) - sum(map(len, usable))):
        notes.append(f"History: Warning: {lone:,} rows are left out, as alone in their days.")
    cells = 0
    for own in usable or [frame]:
        name = files[own.file.min()] if len(own) else table.name
        part = replace(
            rows, frame=own.dropna(axis=1, how="all") if len(own) else own, missing=Counter()
        )
        data = rows_on_grid(
            part, replace(table, name=name, dropped=table.dropped.copy()), options, [], len(own)
        )
        if (cells := cells + data.intervals * len(data.stations)) > limits.GRID_CELLS:
            raise too_large(table.name, limits.GRID_CELLS, "intervals × stations, in all")
        notes += [f"History, {Path(name).name}: {n}" for n in data.notes if n.startswith("Warning")]
        yield name, data


def _latest(frame: pd.DataFrame) -> pd.DataFrame:
    """Of two files' readings of one quantity, time and place, the later file's counts."""
    keys = [name for name in ("seconds", "station", "lane") if name in frame]
    if not frame.duplicated(keys).any():
        return frame
    cell, frame = frame.groupby(keys).ngroup(), frame.copy()
    for name in frame.columns.difference([*keys, "file"]):
        last = frame.file.where(frame[name].notna()).groupby(cell).transform("max")
        frame[name] = frame[name].where(frame.file == last)
    return frame


def _spell_numbers(frame: pd.DataFrame) -> np.ndarray:
    """A spell ends at a long gap, or where no file goes on, since the next may move stations."""
    spans = frame.groupby("file").seconds.agg(["min", "max"]).sort_values("min")
    is_spell = spans["max"] > spans["min"]
    is_apart = (
        (spans["min"] > spans["max"].cummax().shift()) & is_spell & is_spell.shift(fill_value=False)
    )
    times = np.unique(frame.seconds)
    starts = np.union1d(spans["min"][is_apart], times[1:][np.diff(times) > _LONGEST_GAP_SECONDS])
    return np.asarray(starts.searchsorted(frame.seconds, "right"))


# A calibration as a netCDF file: what was learnt, and the readings that it was learnt from.

FORMAT_VERSION = 1
_KIND = "filterbench calibration"
_UNITS = {"flow": "veh/h", "speed": "km/h", "occupancy": "1", "density": "veh/km", "lanes": "1"}


def write_calibration(path: Path, past: Past, learnt: xr.Dataset) -> None:
    """`learnt` has the past's stations as its `station`."""
    stored = learnt.reindex(station=list(past.stations.index)).assign_coords(
        seconds=("row", past.seconds, {"long_name": "start of the interval, in s since 1970"})
    )
    for name, values in past.values.items():
        stored[f"read_{name}"] = ("row", "station"), values, {"units": _UNITS[name]}
    for column, listed in past.stations.items():
        stored[f"listed_{column}"] = "station", listed.to_numpy(float)
    stored["listed_position"].attrs["units"] = "km"
    stored.attrs |= {"kind": _KIND, "format_version": FORMAT_VERSION, "interval": past.interval}
    stored.attrs |= {"absolute": int(past.absolute), "position_column": past.position_column}
    stored.attrs["direction"] = past.direction or ""
    stored.attrs["offsets"] = json.dumps(past.offsets)
    write_result(path, stored)


def read_calibration(path: Path) -> Past:
    check_intact(path.read_bytes(), path)
    try:
        stored = xr.load_dataset(path, engine="h5netcdf")
        attrs, version = stored.attrs, int(stored.attrs["format_version"])
        if attrs["kind"] != _KIND:
            raise ValueError(attrs["kind"])
        if version <= FORMAT_VERSION:
            values = {name: each.to_numpy() for name, each in _named("read_", stored).items()}
            stations = xr.Dataset(_named("listed_", stored)).to_dataframe()
            about = bool(attrs["absolute"]), float(attrs["interval"]), stations, values
            ends = attrs["direction"] or None, attrs["position_column"]
            offsets = tuple(map(tuple, json.loads(attrs["offsets"])))
            return Past(stored["seconds"].to_numpy(), *about, *ends, offsets)
    except Exception as error:  # HDF5 reports damage as almost any kind of error.
        raise DamagedFile(f"{path} is damaged, or is no filterbench calibration") from error
    raise NewerFormat(path, version, FORMAT_VERSION)


def _named(prefix: str, stored: xr.Dataset) -> dict[str, xr.DataArray]:
    names = (name for name in map(str, stored.data_vars) if name.startswith(prefix))
    return {name.removeprefix(prefix): stored[name] for name in names}
