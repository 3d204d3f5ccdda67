"""Figures of a whole file that lie in a known range on any road.

They rest on flow = density × speed, and occupancy = density in a lane × vehicle length. The ranges
are wide around those of loops and radars on I-880, I-405, I-210, SR-57 and I-24, and of SUMO.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from filterbench.numerics.arrays import Array

from .physics_readings import FEWEST_LANES, MOST_KMH, MOST_LANES, MOST_VPH_PER_LANE

_LENGTH_KM = 0.0065  # Of a vehicle and the detector together.
_FREE_OCCUPANCY, _QUEUED_KMH, _QUEUED_PER_KM = 0.15, 40.0, 30.0
_FEWEST = 6


@dataclass(frozen=True)
class Range:
    words: str
    quantile: float
    usual: float
    likely: tuple[float, float]
    possible: tuple[float, float] = (0, math.inf)
    #: The power of the lane count in the figure.
    lanes: int = 0
    #: Whether it is of one quantity, and so needs no other to be right.
    is_plain: bool = False


SPEED = Range("speed seldom passes {} km/h", 0.95, 115, (80, 145), (0, MOST_KMH), is_plain=True)
_FLOW = Range("flow reaches {} veh/h", 0.95, 1800, (100, 3000), (0, MOST_VPH_PER_LANE), -1, True)
_DENSITY = Range("density reaches {} veh/km", 0.95, 40, (1, 220), (0, 400), -1, True)
_LENGTH = Range("flow, speed and occupancy make vehicles {} m long", 0.5, 7, (3.6, 14), (2, 22), 1)
_BALANCE = Range("flow is {} times density × speed", 0.5, 1, (0.7, 1.4), (0.4, 2.5))
_PACE = Range("flow and occupancy make free traffic go {} km/h", 0.5, 100, (45, 190), (15, 400), -1)
_LOAD = Range("speed and occupancy make {} veh/h in a lane", 0.95, 2000, (100, 4500), (0, 9000))
_CROWD = Range("flow over speed reaches {} veh/km", 0.75, 18, (0.5, 150), (0, 400), -1)
_COVER = Range("the median occupancy is {}", 0.5, 0.1, (0, 0.45))
_QUEUE = Range("flow over speed makes queues of {} veh/km", 0.75, 50, (18, 400), lanes=-1)


@dataclass
class Sign:
    range: Range
    value: float
    #: The upper quartile over the lower. A law that holds reading by reading makes it near 1.
    spread: float
    readings: int
    has_lanes: bool

    def _beyond(self, low: float, high: float) -> float:
        """As a logarithm, and for the most favourable lane count if that is unknown."""
        power = 0 if self.has_lanes else self.range.lanes
        least, most = sorted(self.value * lanes**power for lanes in (FEWEST_LANES, MOST_LANES))
        return math.log(max(low / most, least / high, 1))

    @property
    def is_doubtful(self) -> bool:
        return self._beyond(*self.range.likely) > 0

    @property
    def is_impossible(self) -> bool:
        return self._beyond(*self.range.possible) > 0

    @property
    def oddness(self) -> float:
        if self.range is _COVER:  # A night is as usual as a day.
            return 0
        return self._beyond(self.range.usual, self.range.usual) ** 2

    @property
    def is_loose(self) -> bool:
        return self.range in (_LENGTH, _BALANCE) and self.spread > 1.7

    def __str__(self) -> str:
        figure = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        words = self.range.words.format(figure)
        if self.range.lanes and not self.has_lanes:
            return f"{words}, if there is one lane"
        return words + " in a lane" * ("veh/" in words and self.range.lanes < 0)


def _positive(values: Mapping[str, Array]) -> list[Array]:
    """Flow in a lane, speed, occupancy and density in a lane; NaN where there is no traffic."""
    blank = np.full(next(iter(values.values())).shape, np.nan)
    given = [values.get(name, blank) for name in ("flow", "speed", "occupancy", "density")]
    flow, speed, occupancy, density = (np.where(each > 0, each, np.nan) for each in given)
    lanes = values["lanes"] if has_lanes(values) else 1
    return [flow / lanes, speed, occupancy, density / lanes]


def has_lanes(values: Mapping[str, Array]) -> bool:
    return "lanes" in values and bool(np.isfinite(values["lanes"]).any())


def vehicle_lengths(values: Mapping[str, Array]) -> Array:
    """In metres, from each reading. With no speed, that of free traffic is taken to be usual."""
    flow, speed, occupancy, _ = _positive(values)
    if np.isnan(speed).all():
        speed = np.where(occupancy < _FREE_OCCUPANCY, _PACE.usual, np.nan)
    lengths: Array = 1000 * occupancy * speed / flow
    return lengths


def signs(values: Mapping[str, Array]) -> list[Sign]:
    found = []
    for known, each in _figures(values):
        if len(each := each[np.isfinite(each)]) >= _FEWEST:
            value, low, high = np.quantile(each, [known.quantile, 0.25, 0.75]).tolist()
            found.append(Sign(known, value, high / low, len(each), has_lanes(values)))
    return found


def _figures(values: Mapping[str, Array]) -> Iterator[tuple[Range, Array]]:
    flow, speed, occupancy, density = _positive(values)
    is_queued = (occupancy > _FREE_OCCUPANCY) | (density > _QUEUED_PER_KM)
    yield SPEED, speed[~is_queued | (speed > _QUEUED_KMH)]
    yield _FLOW, flow
    yield _COVER, occupancy[speed > 0]
    yield _DENSITY, density
    yield _BALANCE, flow / (density * speed)
    yield _CROWD, flow / speed
    if np.isfinite(lengths := 1000 * occupancy * speed / flow).any():
        yield _LENGTH, lengths
        return
    yield _PACE, (flow * _LENGTH_KM / occupancy)[occupancy < _FREE_OCCUPANCY]
    yield _LOAD, occupancy * speed / _LENGTH_KM
    if (speed > SPEED.likely[0]).any():
        yield _QUEUE, (flow / speed)[speed < _QUEUED_KMH]
