"""What history says of a corridor's slow traffic, as a setting of its model.

It describes *levels*: the logarithms of the density at each knot, and then of each ramp's flow. A
*departure* is a level less the usual one for that weekday and time.
"""

from dataclasses import dataclass, fields

import numpy as np

from filterbench.core.arrays import Array, as_floats
from filterbench.core.errors import SettingError

from ..bridges.clock import Clock

# These keep the logarithm calm on an empty road: in veh/km/lane, and veh/h.
DENSITY_FLOOR, RAMP_FLOOR = 3.0, 150.0
SLOT_MINUTES, WEEK_MINUTES = 15, 7 * 24 * 60
#: Of the running mean of departures, by which a lasting one is told from a passing one.
RECENT_MINUTES = 30.0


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
    """With m levels, of which the first k are knots. Changes are those of one `period_min`."""

    #: The clock of step 0, as in `Clock`.
    start: float
    absolute: bool
    zone: str | None
    period_min: float
    #: For each slot of the week: the levels (slots, m), and the speed's offsets (slots, k) in km/h.
    usual: Array
    usual_offset: Array
    #: The next departures are `transition` (m + k, m) times the present ones and the knots' recent
    #: ones, plus `lag` (m,) times the change in the usual level, plus noise.
    transition: Array
    lag: Array
    #: Standard normals times `mixing` (m, m) make that noise. At a knot it is then multiplied by a
    #: size (2, points) that depends on the density, which is its first row.
    mixing: Array
    noise_size: Array
    #: The departures' own sds, (m,).
    spread: Array

    def __post_init__(self) -> None:
        for each in fields(self):
            if each.type is Array:
                setattr(self, each.name, as_floats(getattr(self, each.name), each.name))
        m, k = self.lag.size, self.usual_offset.shape[-1]
        shapes = self.usual.shape, self.transition.shape, self.mixing.shape, self.spread.shape
        if shapes != ((WEEK_MINUTES // SLOT_MINUTES, m), (m + k, m), (m, m), (m,)):
            raise SettingError("", "has tables that do not fit each other; give detectors.history")

    @property
    def clock(self) -> Clock:
        return Clock(self.start, self.absolute, self.zone)
