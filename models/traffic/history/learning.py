"""From a corridor's history to its model's habits."""

import math
from collections.abc import Mapping
from datetime import UTC
from typing import NamedTuple

import numpy as np
import pandas as pd

from filterbench.errors import SettingError
from filterbench.numerics.arrays import Array

from ..bridges.clock import Clock
from .departures import fit_dynamics
from .habits import Habits, Quantity, Tables, to_levels
from .past import Past
from .usual import usual_week

_SHORTEST_PERIOD_SECONDS = 20  # Quicker readings are averaged.
_LEAST_PERIODS = 6
_QUIET_SHARE = 0.3  # Of its periods: these stand for the times of day that history does not cover.
_USUAL_RAMP_VPH = 150.0  # Of a ramp that history lacks.


class Periods(NamedTuple):
    """History's rows, taken together in periods of a whole number of them."""

    #: The period of each row, and the minute since 1970, by the road's clock, at each one's middle.
    number: Array
    minutes: Array
    length_min: float

    @classmethod
    def of(cls, past: Past, clock: Clock, least_seconds: float) -> "Periods":
        length, first = past.interval * math.ceil(least_seconds / past.interval), past.seconds[0]
        slots, number = np.unique((past.seconds - first + 1e-3) // length, return_inverse=True)
        middles = (clock.at((first + (slot + 0.5) * length - clock.start) / 60) for slot in slots)
        minutes = [each.replace(tzinfo=UTC).timestamp() / 60 for each in middles]
        return cls(number, np.array(minutes), length / 60)

    def means(self, values: Array) -> Array:
        return pd.DataFrame(values).groupby(self.number).mean().to_numpy()


def learn_habits(
    past: Past, clock: Clock, km: Array, read: Mapping[Quantity, Array], ramp_flows: Array
) -> Habits:
    """`read` holds each quantity's values (past's rows, stations), of stations at `km`."""
    periods, knots = Periods.of(past, clock, _SHORTEST_PERIOD_SECONDS), np.unique(km)
    levels = {
        name: to_levels(name, pd.DataFrame(periods.means(each).T).groupby(km).mean().to_numpy().T)
        for name, each in read.items()
    }
    density = levels["density"]
    levels = {name: each for name, each in levels.items() if _shows_change(each + density)}
    if "density" not in levels:
        needed = f"{(_LEAST_PERIODS + 1) * periods.length_min:g} minutes"
        raise SettingError("detectors.history", f"needs at least {needed} of readings in a row")
    is_quiet = density <= pd.DataFrame(density).quantile(_QUIET_SHARE).to_numpy()
    own = (pd.DataFrame(each) for each in levels.values())
    quiet = [each.where(is_quiet).mean().fillna(each.mean()).fillna(0) for each in own]
    ramps = to_levels("ramp", periods.means(ramp_flows))
    unknown = float(to_levels("ramp", np.array(_USUAL_RAMP_VPH)))
    quiet.append(pd.DataFrame(ramps).quantile(_QUIET_SHARE).fillna(unknown))
    whole = np.hstack([*levels.values(), ramps])
    usual = usual_week(periods.minutes, whole, np.concatenate(quiet))
    # A station with no history has its neighbours' usual day.
    for table in usual:
        for quantity, each in enumerate(levels.values()):
            part = table[:, quantity * len(knots) : (quantity + 1) * len(knots)]
            part[:] = _from_neighbours(part, knots, np.isfinite(each).sum(axis=0) > 0)
    dynamics = fit_dynamics(whole, usual.from_other_days, knots, len(levels), periods.length_min)
    tables = Tables(*(each.round(4) for each in (usual.table, *dynamics)))
    when = clock.start, clock.absolute, clock.zone, list(clock.offsets), periods.length_min
    return Habits(*when, list(levels), tables.packed())


def _shows_change(levels: Array) -> bool:
    return bool(np.isfinite(np.diff(levels, axis=0)).any(axis=1).sum() >= _LEAST_PERIODS)


def _from_neighbours(values: Array, km: Array, is_known: Array) -> Array:
    shares = np.array([np.interp(km, km[is_known], unit) for unit in np.eye(is_known.sum())])
    return np.asarray(values[:, is_known] @ shares)
