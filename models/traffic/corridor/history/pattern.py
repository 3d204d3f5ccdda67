"""A corridor's historical profile, which is a setting of its model.

It describes *levels*: each quantity at each knot, and then each ramp's flow, in the form that
`to_levels` gives them. A *departure* is a level less the usual one for that weekday and time.
"""

import base64
import io
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from filterbench.errors import SettingError
from filterbench.models.traffic.road.clock import Clock
from filterbench.numerics.arrays import Array, Indices

SLOT_MINUTES, WEEK_MINUTES = 15, 7 * 24 * 60
# The weights of one period in the running means: of every quantity, and a long one of the density.
_RECENT_SHARE, _LASTING_SHARE = 0.18, 0.02
Quantity = Literal["density", "speed", "flow"]
# Added before the logarithm, to bound it on an empty road: in veh/km/lane, veh/h/lane and veh/h.
_FLOORS = {"density": 3.0, "flow": 300.0, "ramp": 150.0}
_SPEED_UNIT_KMH = 50.0  # Speeds then vary about as much as the logarithms.
_MOST_LOG = 12.0


def to_levels(quantity: str, values: Array, log: Callable[[Array], Array] = np.log) -> Array:
    """Densities and flows change by factors, so their levels are logarithms."""
    if quantity == "speed":
        return values / _SPEED_UNIT_KMH
    return np.asarray(log(values.clip(0) + _FLOORS[quantity]))


def from_levels(quantity: str, levels: Array, exp: Callable[[Array], Array] = np.exp) -> Array:
    if quantity == "speed":
        return np.asarray(levels.clip(0) * _SPEED_UNIT_KMH)
    return np.asarray((exp(levels.clip(max=_MOST_LOG)) - _FLOORS[quantity]).clip(0))


def memories(knots: int, quantities: int) -> tuple[Indices, Array]:
    """Of each running mean of departures: the level that it follows, and one period's weight."""
    followed = np.append(np.arange(quantities * knots), np.arange(knots))
    return followed, np.repeat([_RECENT_SHARE, _LASTING_SHARE], [quantities * knots, knots])


def week_minute(clock: Clock, minute: float) -> float:
    """Since Monday began, by the road's own clock."""
    moment = clock.at(minute)
    return (moment.weekday() * 24 + moment.hour) * 60 + moment.minute + moment.second / 60


def at_week_minutes(usual: Array, minutes: Array) -> Array:
    """A table (slots of the week, columns), read between its slots: (times, columns)."""
    slots, share = np.divmod(np.asarray(minutes)[:, None] / SLOT_MINUTES, 1)
    before = slots[:, 0].astype(int)
    values: Array = (1 - share) * usual[before % len(usual)] + share * usual[
        (before + 1) % len(usual)
    ]
    return values


class Tables(NamedTuple):
    """With m levels and k `memories`. Changes are those of one period."""

    #: The levels for each slot of the week, (slots, m).
    usual: Array
    #: The next departures are the present ones and the memories, times `transition`
    #: (m + k, m); plus `lag` (m,) times the change in the usual level; plus noise.
    transition: Array
    lag: Array
    #: Standard normals times `mixing` (m, m) make that noise. At a knot it is then multiplied by a
    #: size that depends on the density: (quantities, 2, points), as densities and sizes.
    mixing: Array
    noise_size: Array
    #: The departures' own sds, (m,).
    spread: Array

    def packed(self) -> str:
        content = io.BytesIO()
        for table in self:
            np.save(content, table)
        return base64.b64encode(zlib.compress(content.getvalue(), 1)).decode()

    @classmethod
    def unpacked(cls, text: str) -> "Tables":
        try:
            content = io.BytesIO(zlib.decompress(base64.b64decode(text)))
            return cls(*(np.load(content, allow_pickle=False) for _ in cls._fields))
        except (ValueError, EOFError, zlib.error):
            raise SettingError("tables", "cannot be read; give detectors.history") from None


@dataclass(eq=False)
class HistoricalProfile:
    """The usual week, and the dynamics of departures from it. `detectors.history` fills this in."""

    #: The time of step 0 in seconds since 1970: in UTC if `absolute`, and else on the road's clock.
    start: float
    #: Whether the readings' times have a zone or an offset.
    absolute: bool
    #: The name of the road's time zone, if it is known.
    zone: str | None
    #: With no zone: the times from which the file's offset from UTC changes, each with that offset,
    #: in s.
    offsets: list[tuple[float, float]]
    #: The time over which the learnt changes are taken, in minutes.
    period_min: float
    #: The quantities that were learnt at each station, beginning with the density.
    quantities: list[Quantity]
    #: The learnt `Tables`, which become attributes. They are packed as text, since every live
    #: checkpoint writes the model's settings, and lists would be slow.
    tables: str = field(repr=False)

    def __post_init__(self) -> None:
        tables = Tables.unpacked(self.tables)
        self.usual, self.transition, self.lag, self.mixing, self.noise_size, self.spread = tables
        m, k = self.lag.size, len(self.transition) - self.lag.size
        shapes = self.usual.shape, self.transition.shape, self.mixing.shape, self.spread.shape
        if shapes != ((WEEK_MINUTES // SLOT_MINUTES, m), (m + k, m), (m, m), (m,)):
            raise SettingError("", "has tables that do not fit each other; give detectors.history")

    @property
    def knots(self) -> int:
        return (len(self.transition) - len(self.lag)) // (len(self.quantities) + 1)

    def scatter(self, quantity: Quantity, knots: Indices, density: Array, values: Array) -> Array:
        """The sd of the unpredictable change in a period, at these knots' densities and values."""
        index, levels = self.quantities.index(quantity), to_levels(quantity, values)
        own = np.linalg.norm(self.mixing[:, index * self.knots + knots], axis=0)
        slope = (from_levels(quantity, levels + 1e-3) - from_levels(quantity, levels)) / 1e-3
        return np.asarray(slope * own * np.interp(density, *self.noise_size[index]))

    def fits(self, knots: int, ramps: int) -> bool:
        return self.knots == knots and len(self.lag) == len(self.noise_size) * knots + ramps

    @property
    def clock(self) -> Clock:
        return Clock(self.start, self.absolute, self.zone, tuple(self.offsets))
