"""Past readings of a corridor's stations."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
import pandas as pd

from filterbench.core.arrays import Array
from filterbench.core.errors import InputError, SettingError
from filterbench.readers.paths import named_files
from filterbench.readers.times import spelled_time

from ..files.detectors import Detectors, read_detectors
from ..files.options import DetectorOptions, km_per_unit

_KEY = "detectors.history"
_GAP_SECONDS = (
    7200  # Of blank rows kept between two spells of readings, so that neither sees past it.
)


@dataclass
class Past:
    """Rows follow each other by `interval` seconds, except across a run of blank rows."""

    #: The start of each row, (rows,), in seconds since 1970: UTC if `absolute`.
    seconds: Array
    absolute: bool
    interval: float
    #: As in `Detectors`, but `position` is in km.
    stations: pd.DataFrame
    values: dict[str, Array]
    direction: str | None = None

    def of(self, names: Sequence[str]) -> Self:
        """These stations, in this order. One that it lacks is blank."""
        at = self.stations.index.get_indexer(pd.Index(names))
        values = {k: np.where(at >= 0, each[:, at], np.nan) for k, each in self.values.items()}
        return replace(self, stations=self.stations.reindex(names), values=values)

    @property
    def has_readings(self) -> Array:
        """Whether each station has ever reported, (stations,)."""
        return np.asarray(self._is_measured.any(axis=0))

    @property
    def _is_measured(self) -> Array:
        measured = (np.isfinite(each) for name, each in self.values.items() if name != "lanes")
        return np.asarray(reduce(np.logical_or, measured))

    @property
    def is_read(self) -> Array:
        """Whether some station reports in each row, (rows,)."""
        return np.asarray(self._is_measured.any(axis=1))

    def span(self) -> str:
        return " to ".join(spelled_time(s, self.absolute) for s in self.seconds[[0, -1]])


def read_past(names: str | Sequence[str], options: DetectorOptions, notes: list[str]) -> Past:
    """Files of different days, read with the same options. Stations are matched by name."""
    pieces = []
    for path in named_files(names):
        own = copy.copy(options)
        own.file = str(path)
        pieces.append(read_detectors(own))
        notes += [f"History, {path.name}: {n}" for n in pieces[-1].notes if n.startswith("Warning")]
    return joined(pieces)


def joined(pieces: Sequence[Detectors]) -> Past:
    first = pieces[0]
    for each in pieces:
        if (each.interval, each.absolute) != (first.interval, first.absolute):
            files = f"{first.settled.file} and {each.settled.file}"
            raise InputError(f"{files} differ in their interval, or in having a time zone")
    placed = [each.stations.assign(position=each.positions_km) for each in pieces]
    stations = pd.concat(placed).groupby(level=0).last().sort_values("position", kind="stable")
    origin = min(each.start for each in pieces)
    slots = [
        round((each.start - origin) / first.interval) + np.arange(each.intervals) for each in pieces
    ]
    gap = np.arange(np.ceil(_GAP_SECONDS / first.interval) + 1, dtype=int)
    rows = np.unique(np.concatenate([*slots, *(own[-1] + gap for own in slots)]))
    rows = rows[rows <= max(own[-1] for own in slots)]
    values: dict[str, Array] = {}
    for each, own in zip(pieces, slots, strict=True):
        cells = np.ix_(rows.searchsorted(own), stations.index.get_indexer(each.stations.index))
        for name, given in each.values.items():
            if name not in values:
                values[name] = np.full((len(rows), len(stations)), np.nan)
            values[name][cells] = np.where(np.isnan(given), values[name][cells], given)
    direction = next((each.direction for each in pieces if each.direction), None)
    seconds = origin + rows * first.interval
    return Past(seconds, first.absolute, first.interval, stations, values, direction)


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
    """The readings, with blank ones for the stations that only history has."""
    lost = past.stations[~past.stations.index.isin(data.stations.index)]
    if lost.empty:
        return data
    lost = lost.assign(position=lost.position / km_per_unit(data.position_column))
    stations = pd.concat([data.stations, lost]).sort_index().sort_values("position", kind="stable")
    at = data.stations.index.get_indexer(stations.index)
    values, unscreened = (
        {name: np.where(at >= 0, each[:, at], np.nan) for name, each in own.items()}
        for own in (data.values, data.unscreened)
    )
    names = ", ".join(map(str, lost.index[:20])) + ", ..." * (len(lost) > 20)
    notes = [*data.notes, f"These stations have a history and no reading: {names}."]
    return replace(data, stations=stations, values=values, unscreened=unscreened, notes=notes)
