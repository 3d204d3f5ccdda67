"""The traffic at the stations of a corridor that has a history: the usual day, and departures."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from filterbench.core.space import StateSpace
from filterbench.numerics import portable
from filterbench.numerics.arrays import Array

from ..history.habits import (
    Habits,
    at_week_minutes,
    from_levels,
    memories,
    to_levels,
    week_minute,
)

_FIELDS = {
    "density": "background",
    "speed": "knot_speeds",
    "flow": "knot_flows",
    "ramp": "ramp_flows",
}


class LearntKnots:
    """It writes to an ensemble's densities, speeds and flows at the knots, and its ramps' flows."""

    def __init__(self, habits: Habits, step_seconds: float, space: StateSpace) -> None:
        self._habits, self._minutes = habits, step_seconds / 60
        self._columns = {name: space[_FIELDS[name]] for name in (*habits.quantities, "ramp")}
        self._recent = space["recent_departures"]
        self._followed, self._shares = memories(habits.knots, len(habits.quantities))
        self._log: Callable[[Array], Array] = np.log
        self._exp: Callable[[Array], Array] = np.exp
        self._product: Callable[[Array, Array], Array] = np.matmul

    def make_portable(self) -> None:
        """Give the same bits on every processor from now on, at about half the speed."""
        self._log, self._exp, self._product = portable.log, portable.exp, portable.product

    def _usual(self, t: int) -> Array:
        """The levels at the middles of the intervals t - 1 and t."""
        middles = [week_minute(self._habits.clock, (k - 0.5) * self._minutes) for k in (t - 1, t)]
        return at_week_minutes(self._habits.usual, np.array(middles))

    def start(self, ensemble: Array, rng: Generator) -> None:
        """The traffic as it usually is at that time."""
        habits = self._habits
        white = self._product(rng.standard_normal((len(ensemble), len(habits.lag))), habits.mixing)
        departures = white * habits.spread / np.linalg.norm(habits.mixing, axis=0)
        self._write(ensemble, self._usual(0)[1] + departures)

    def move(self, ensemble: Array, t: int, rng: Generator | None) -> None:
        """Step `t`, in place. No `rng` means no noise."""
        habits, (before, after), recent = self._habits, self._usual(t), ensemble[:, self._recent]
        share, at_knots = self._minutes / habits.period_min, habits.knots * len(habits.quantities)
        levels = [
            to_levels(name, ensemble[:, own], self._log) for name, own in self._columns.items()
        ]
        departures = np.hstack(levels) - before
        recent += share * self._shares * (departures[:, self._followed] - recent)
        later = self._product(np.hstack([departures, recent]), habits.transition)
        departures += share * (later - departures) + habits.lag * (after - before)
        if rng is not None:
            noise = self._product(rng.standard_normal(departures.shape), habits.mixing)
            usual = from_levels("density", after[: habits.knots], self._exp)
            density = (ensemble[:, self._columns["density"]] + usual) / 2
            noise[:, :at_knots] *= np.hstack([np.interp(density, *s) for s in habits.noise_size])
            departures += np.sqrt(share) * noise
        self._write(ensemble, after + departures)

    def _write(self, ensemble: Array, levels: Array) -> None:
        edges = self._habits.knots * np.arange(1, len(self._columns))
        for (name, own), each in zip(self._columns.items(), np.hsplit(levels, edges), strict=True):
            ensemble[:, own] = from_levels(name, each, self._exp)
