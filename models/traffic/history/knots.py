"""The slow traffic of a corridor that has a history: the usual day, and departures from it."""

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array

from .habits import DENSITY_FLOOR, RAMP_FLOOR, RECENT_MINUTES, Habits, at_week_minutes, week_minute

_MOST_LEVEL = np.log(1e5)


class LearntKnots:
    """Its arrays are (members, columns): densities at the knots, flows on the ramps, and the knots'
    recent departures."""

    def __init__(self, habits: Habits, step_seconds: float) -> None:
        self._habits, self._minutes = habits, step_seconds / 60
        self._share = self._minutes / habits.period_min
        self._knots = habits.usual_offset.shape[1]
        self._floors = np.where(np.arange(len(habits.lag)) < self._knots, DENSITY_FLOOR, RAMP_FLOOR)

    def _usual(self, table: Array, t: int) -> Array:
        """At the middles of the intervals t - 1 and t."""
        middles = [week_minute(self._habits.clock, (k - 0.5) * self._minutes) for k in (t - 1, t)]
        return at_week_minutes(table, np.array(middles))

    def usual_offsets(self, t: int) -> Array:
        """Of the speed, at the steps t - 1 and t: (2, knots) in km/h."""
        return self._usual(self._habits.usual_offset, t)

    def first(self, members: int, rng: Generator) -> tuple[Array, Array]:
        """Densities and flows as they usually are at the start."""
        habits = self._habits
        white = rng.standard_normal((members, len(habits.lag))) @ habits.mixing
        departures = white * habits.spread / np.linalg.norm(habits.mixing, axis=0)
        return self._values(self._usual(habits.usual, 0)[1] + departures)

    def moved(
        self, density: Array, flows: Array, recent: Array, t: int, rng: Generator | None
    ) -> tuple[Array, Array, Array]:
        """All three at step `t`. No `rng` means no noise."""
        habits, k, (before, after) = self._habits, self._knots, self._usual(self._habits.usual, t)
        departures = np.log(np.hstack([density, flows]).clip(0) + self._floors) - before
        recent = recent - np.expm1(-self._minutes / RECENT_MINUTES) * (departures[:, :k] - recent)
        later = np.hstack([departures, recent]) @ habits.transition
        departures += self._share * (later - departures) + habits.lag * (after - before)
        if rng is not None:
            noise = rng.standard_normal(departures.shape) @ habits.mixing
            level = (density + np.exp(after[:k]) - DENSITY_FLOOR) / 2
            noise[:, :k] *= np.interp(level, *habits.noise_size)
            departures += np.sqrt(self._share) * noise
        return *self._values(after + departures), recent

    def _values(self, levels: Array) -> tuple[Array, Array]:
        values = (np.exp(levels.clip(max=_MOST_LEVEL)) - self._floors).clip(0)
        return values[:, : self._knots], values[:, self._knots :]
