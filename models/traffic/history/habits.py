"""What history says of a corridor's slow traffic, as a setting of its model.

It describes *levels*: the logarithm of the density at each knot, the speed at each if
speeds are read, and the logarithm of each ramp's flow. A *departure* is a level less the usual one
for that weekday and time.
"""

from dataclasses import dataclass, fields

import numpy as np

from filterbench.core.arrays import Array, as_floats
from filterbench.core.errors import SettingError

from ..bridges.clock import Clock

# These keep the logarithm calm on an empty road: in veh/km/lane, and veh/h.
DENSITY_FLOOR, RAMP_FLOOR = 3.0, 150.0
SPEED_UNIT_KMH = 50.0  # Speeds then vary about as much as the logarithms.
SLOT_MINUTES, WEEK_MINUTES = 15, 7 * 24 * 60
_RECENT_MINUTES = 30.0


def recent_share(minutes: float) -> float:
    """The weight of these minutes in the running mean that tells a lasting departure."""
    return -float(np.expm1(-minutes / _RECENT_MINUTES))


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


@dataclass(eq=False)
class Habits:
    """With m levels, of which the first k are at knots. Changes are those of one `period_min`."""

    #: The clock of step 0, as in `Clock`.
    start: float
    absolute: bool
    zone: str | None
    period_min: float
    #: The levels for each slot of the week, (slots, m).
    usual: Array
    #: The next departures are the present ones and the knots' recent ones, times `transition`
    #: (m + k, m); plus `lag` (m,) times the change in the usual level; plus noise.
    transition: Array
    lag: Array
    #: Standard normals times `mixing` (m, m) make that noise. At a knot it is then multiplied by a
    #: size that depends on the density: (quantities, 2, points), as densities and sizes.
    mixing: Array
    noise_size: Array
    #: The departures' own sds, (m,).
    spread: Array

    def __post_init__(self) -> None:
        for each in fields(self):
            if each.type is Array:
                setattr(self, each.name, as_floats(getattr(self, each.name), each.name))
        m, k = self.lag.size, len(self.transition) - self.lag.size
        shapes = self.usual.shape, self.transition.shape, self.mixing.shape, self.spread.shape
        if shapes != ((WEEK_MINUTES // SLOT_MINUTES, m), (m + k, m), (m, m), (m,)):
            raise SettingError("", "has tables that do not fit each other; give detectors.history")

    @property
    def knots(self) -> int:
        return (len(self.transition) - len(self.lag)) // len(self.noise_size)

    def fits(self, knots: int, ramps: int) -> bool:
        return self.knots == knots and len(self.lag) == len(self.noise_size) * knots + ramps

    @property
    def clock(self) -> Clock:
        return Clock(self.start, self.absolute, self.zone)
