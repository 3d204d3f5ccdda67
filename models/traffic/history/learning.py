"""From a corridor's history to its model's habits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from filterbench.core.arrays import Array
from filterbench.core.errors import SettingError

from ..bridges.clock import Clock
from .departures import fit_dynamics
from .habits import DENSITY_FLOOR, RAMP_FLOOR, Habits
from .usual import local_minutes, usual_week

_PERIOD_SECONDS = 300  # Quicker changes are the waves' part.
_LEAST_PERIODS = 6
_QUIET_QUANTILE = 0.2  # Stands for the times of day that history does not cover.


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
    ramps: tuple[Array, Array],
) -> Habits:
    """`stations` are their km, and by row their densities and speed offsets; `ramps` km and flows."""
    (km, density, offset), (ramp_km, ramp_flows) = stations, ramps
    knots = np.unique(km)
    density, offset = (
        pd.DataFrame(periods.means(each).T).groupby(km).mean().to_numpy().T
        for each in (density, offset)
    )
    if (np.isfinite(density[1:] + density[:-1]).any(axis=1)).sum() < _LEAST_PERIODS:
        needed = f"{(_LEAST_PERIODS + 1) * periods.length_min:g} minutes"
        raise SettingError("detectors.history", f"needs at least {needed} of readings in a row")
    levels = np.log(np.hstack([density + DENSITY_FLOOR, periods.means(ramp_flows) + RAMP_FLOOR]))
    quiet = pd.DataFrame(levels).quantile(_QUIET_QUANTILE).fillna(np.log(2 * RAMP_FLOOR)).to_numpy()
    usual = usual_week(periods.minutes, levels, quiet)
    is_light = levels[:, : len(knots)] <= quiet[: len(knots)]
    quiet_offset = pd.DataFrame(offset).where(is_light).mean().fillna(0).to_numpy()
    offsets = usual_week(periods.minutes, offset, quiet_offset).table
    # A station with no history has its neighbours' usual day.
    between = _from_neighbours(knots, np.isfinite(density).any(axis=0))
    for table in (usual.table, usual.from_other_days, offsets):
        table[:, : len(knots)] = between(table[:, : len(knots)])
    places = np.concatenate([knots, ramp_km])
    dynamics = fit_dynamics(levels, usual.from_other_days, places, len(knots), periods.length_min)
    return Habits(
        clock.start,
        clock.absolute,
        clock.zone,
        periods.length_min,
        usual.table.round(3),
        offsets.round(1),
        *(each.round(5) for each in dynamics),
    )


def _from_neighbours(km: Array, is_known: Array) -> Callable[[Array], Array]:
    shares = np.array([np.interp(km, km[is_known], unit) for unit in np.eye(is_known.sum())])
    return lambda values: values[:, is_known] @ shares
