"""Past readings of a corridor's stations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
import pandas as pd

from filterbench.errors import SettingError
from filterbench.io.times import Offsets, offset_changes, spelled_time
from filterbench.models.traffic.io.detectors import Detectors
from filterbench.models.traffic.io.options import DetectorOptions, km_per_unit
from filterbench.models.traffic.road.clock import Clock
from filterbench.numerics.arrays import Array

_CLOCK_CHANGE_SECONDS = 3600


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
    direction: str | None
    #: The column by which the files gave positions.
    position_column: str
    offsets: Offsets

    @classmethod
    def of_file(cls, data: Detectors) -> Self:
        seconds = data.start + data.interval * np.arange(data.intervals)
        stations = data.stations.assign(position=data.positions_km)
        about = data.absolute, data.interval, stations, data.values, data.direction
        return cls(seconds, *about, data.position_column, _offsets(data, seconds))

    def as_readings(self, options: DetectorOptions) -> Detectors:
        """Its last two rows, as stand-in readings for a corridor that is only calibrated."""
        if not self.is_read.any():
            raise SettingError("detectors.history", "has no usable reading")
        last = np.flatnonzero(self.is_read)[-1] + 1
        values = {name: each[max(last - 2, 0) : last] for name, each in self.values.items()}
        stations = self.stations.assign(
            position=self.stations.position / km_per_unit(self.position_column)
        )
        where = stations, self.position_column, values, self.direction
        start = self.seconds[max(last - 2, 0)]
        return Detectors(start, self.absolute, self.interval, *where, options, [], values)

    def of(self, names: Sequence[str]) -> Self:
        """These stations, in this order. One that it lacks is blank."""
        at = self.stations.index.get_indexer(pd.Index(names))
        values = {k: np.where(at >= 0, each[:, at], np.nan) for k, each in self.values.items()}
        return replace(self, stations=self.stations.reindex(list(names)), values=values)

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

    def extended(self, clock: Clock) -> Clock:
        """The present readings' clock, with the offsets from UTC that these days had."""
        return clock._replace(offsets=joined_offsets(self.offsets, clock.offsets))

    def span(self) -> str:
        return " to ".join(spelled_time(s, self.absolute) for s in self.seconds[[0, -1]])


def joined_offsets(*spells: Offsets) -> Offsets:
    """One road's offsets from UTC. If some are hours, a zero only means a file written in UTC."""
    offsets = [each for spell in spells for each in spell]
    if any(abs(ahead) > _CLOCK_CHANGE_SECONDS for _, ahead in offsets):
        offsets = [(since, ahead) for since, ahead in offsets if ahead]
    return offset_changes(offsets)


def _offsets(data: Detectors, seconds: Array) -> Offsets:
    """A named zone becomes offsets, so that a saved calibration keeps the road's clock."""
    if not (zone := data.settled.timezone) or not data.absolute:
        return data.offsets
    moments = pd.to_datetime(seconds, unit="s", utc=True)
    ahead = moments.tz_convert(zone).tz_localize(None) - moments.tz_localize(None)
    return offset_changes(zip(seconds.tolist(), ahead.total_seconds().tolist(), strict=True))
