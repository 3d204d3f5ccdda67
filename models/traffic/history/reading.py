"""From `detectors.history` to one `Past` that fits the present readings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from filterbench.errors import SettingError
from filterbench.io import limits
from filterbench.io.paths import named_files
from filterbench.io.text import too_large
from filterbench.io.times import spelled_time
from filterbench.numerics.arrays import Array

from ..files.detectors import Detectors
from ..files.options import DetectorOptions, km_per_unit
from .past import Past, joined_offsets
from .spells import read_spells
from .stored import is_calibration, read_calibration

_KEY = "detectors.history"
_OPPOSITE = {"increasing": "decreasing", "decreasing": "increasing"}
# Of blank rows kept between two spells of readings, so that neither sees past it.
_GAP_SECONDS = 7200


def read_past(names: str | Sequence[str], options: DetectorOptions, notes: list[str]) -> Past:
    """Files of different days, read with the same options, or saved calibrations."""
    paths = named_files(names)
    pieces = {path: [(str(path), read_calibration(path))] for path in paths if is_calibration(path)}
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
