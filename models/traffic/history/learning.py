"""From a corridor's history to its model's habits."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from filterbench.core.arrays import Array
from filterbench.core.errors import SettingError

from ..bridges.clock import Clock
from .departures import fit_dynamics
from .habits import DENSITY_FLOOR, RAMP_FLOOR, SPEED_UNIT_KMH, Habits
from .usual import local_minutes, usual_week

_PERIOD_SECONDS = 300  # Quicker changes are the waves' part.
_LEAST_PERIODS = 6
_QUIET_SHARE = 0.3  # Of its periods: these stand for the times of day that history does not cover.


class Periods(NamedTuple):
    """History's rows, taken together in periods of about five minutes."""

    #: The period of each row, and the local minute at the middle of each period.
    number: Array
    minutes: Array
    length_min: float

    @classmethod
    def of(cls, seconds: Array, interval: float, clock: Clock) -> "Periods":
        length = interval * max(1, round(_PERIOD_SECONDS / interval))
        slots, number = np.unique((seconds - seconds[0] + 1e-3) // length, return_inverse=True)
        middles = seconds[0] + (slots + 0.5) * length
        return cls(
            number, local_minutes(middles, clock.zone if clock.absolute else None), length / 60
        )

    def means(self, values: Array) -> Array:
        return pd.DataFrame(values).groupby(self.number).mean().to_numpy()


def learn_habits(
    periods: Periods,
    clock: Clock,
    stations: tuple[Array, Array, Array],
    ramp_flows: Array,
) -> Habits:
    """`stations` holds their km, and for each of history's rows their densities and speeds."""
    km, density, speed = stations
    knots = np.unique(km)
    density, speed = (
        pd.DataFrame(periods.means(each).T).groupby(km).mean().to_numpy().T
        for each in (density, speed)
    )
    if (np.isfinite(density[1:] + density[:-1]).any(axis=1)).sum() < _LEAST_PERIODS:
        needed = f"{(_LEAST_PERIODS + 1) * periods.length_min:g} minutes"
        raise SettingError("detectors.history", f"needs at least {needed} of readings in a row")
    at_knots = [np.log(density + DENSITY_FLOOR), speed / SPEED_UNIT_KMH]
    at_knots = at_knots[: 1 + bool(np.isfinite(speed[1:] + speed[:-1] + density[:-1]).any())]
    ramps = np.log(periods.means(ramp_flows) + RAMP_FLOOR)
    is_quiet = density <= pd.DataFrame(density).quantile(_QUIET_SHARE).to_numpy()
    quiet = [pd.DataFrame(each).where(is_quiet).mean().fillna(0) for each in at_knots]
    quiet.append(pd.DataFrame(ramps).quantile(_QUIET_SHARE).fillna(np.log(2 * RAMP_FLOOR)))
    levels = np.hstack([*at_knots, ramps])
    usual = usual_week(periods.minutes, levels, np.concatenate(quiet))
    # A station with no history has its neighbours' usual day.
    for table in usual:
        for quantity, each in enumerate(at_knots):
            own = table[:, quantity * len(knots) : (quantity + 1) * len(knots)]
            own[:] = _from_neighbours(own, knots, np.isfinite(each).any(axis=0))
    dynamics = fit_dynamics(levels, usual.from_other_days, knots, len(at_knots), periods.length_min)
    tables = (each.round(4) for each in (usual.table, *dynamics))
    return Habits(clock.start, clock.absolute, clock.zone, periods.length_min, *tables)


def _from_neighbours(values: Array, km: Array, is_known: Array) -> Array:
    shares = np.array([np.interp(km, km[is_known], unit) for unit in np.eye(is_known.sum())])
    return np.asarray(values[:, is_known] @ shares)
