"""The slow traffic of a corridor that has a history: the usual day, and departures from it."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array

from ..history.habits import (
    DENSITY_FLOOR,
    RAMP_FLOOR,
    SPEED_UNIT_KMH,
    Habits,
    at_week_minutes,
    recent_share,
    week_minute,
)

_MOST_LEVEL = np.log(1e5)


class Slow(NamedTuple):
    """Each is (members, columns), in veh/km/lane, km/h and veh/h. `speed` may have no columns."""

    density: Array
    speed: Array
    flows: Array


class LearntKnots:
    def __init__(self, habits: Habits, step_seconds: float) -> None:
        self._habits, self._minutes = habits, step_seconds / 60
        self._share = self._minutes / habits.period_min
        self._knots, self._at_knots = habits.knots, len(habits.transition) - len(habits.lag)

    def _usual(self, t: int) -> Array:
        """The levels at the middles of the intervals t - 1 and t."""
        middles = [week_minute(self._habits.clock, (k - 0.5) * self._minutes) for k in (t - 1, t)]
        return at_week_minutes(self._habits.usual, np.array(middles))

    def first(self, members: int, rng: Generator) -> Slow:
        """The traffic as it usually is at the start."""
        habits = self._habits
        white = rng.standard_normal((members, len(habits.lag))) @ habits.mixing
        departures = white * habits.spread / np.linalg.norm(habits.mixing, axis=0)
        return self._values(self._usual(0)[1] + departures)

    def moved(self, slow: Slow, recent: Array, t: int, rng: Generator | None) -> tuple[Slow, Array]:
        """The traffic and its `recent` departures at step `t`. No `rng` means no noise."""
        habits, k, (before, after) = self._habits, self._at_knots, self._usual(t)
        departures = self._levels(slow) - before
        recent = recent + recent_share(self._minutes) * (departures[:, :k] - recent)
        later = np.hstack([departures, recent]) @ habits.transition
        departures += self._share * (later - departures) + habits.lag * (after - before)
        if rng is not None:
            noise = rng.standard_normal(departures.shape) @ habits.mixing
            density = (slow.density + np.exp(after[: self._knots]) - DENSITY_FLOOR) / 2
            noise[:, :k] *= np.hstack([np.interp(density, *size) for size in habits.noise_size])
            departures += np.sqrt(self._share) * noise
        return self._values(after + departures), recent

    def _levels(self, slow: Slow) -> Array:
        density, flows = slow.density.clip(0) + DENSITY_FLOOR, slow.flows.clip(0) + RAMP_FLOOR
        speed = slow.speed[:, : self._at_knots - self._knots] / SPEED_UNIT_KMH
        return np.hstack([np.log(density), speed, np.log(flows)])

    def _values(self, levels: Array) -> Slow:
        density, speed, flows = np.hsplit(
            levels.clip(max=_MOST_LEVEL), [self._knots, self._at_knots]
        )
        density, flows = np.exp(density) - DENSITY_FLOOR, np.exp(flows) - RAMP_FLOOR
        return Slow(density.clip(0), speed * SPEED_UNIT_KMH, flows.clip(0))
