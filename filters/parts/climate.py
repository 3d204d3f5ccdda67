"""What a model does when left alone: the prior of methods that carry no uncertainty forward."""

from collections.abc import Iterator
from dataclasses import field
from itertools import islice
from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.settings import Count, Range

from .ensemble import EnsembleFilter
from .moments import MOST_VARIABLES, covariance_root

_MOST_STATES = 500  # Samples that represent the covariance of a state too large for a matrix.
_BATCH = 2000  # States in one matrix product. With few, adding up the products would cost more.


@well_behaved
class ClimateFilter(EnsembleFilter):
    """Its climate is that of `members` free runs, over `horizon` steps after `spin_up`.

    Runs that are longer than the series go through its steps again, from the state they reached.
    """

    #: The steps that the free runs take before they count towards the climate.
    spin_up: Annotated[int, Range(0)] = 200
    #: The steps after that over which the climate's mean and covariance are taken.
    horizon: Count = 1000

    _last_step: int | None = field(default=None, init=False, repr=False)

    def stop_at(self, last_step: int) -> None:
        """The free runs will ask the model for no step after this one."""
        self._last_step = last_step

    def free_run(self, ensemble: Array, rng: Generator) -> Iterator[Array]:
        """The ensemble at each of the steps that count."""
        steps = self.spin_up + self.horizon
        for done in range(steps):
            ensemble = self._stepped(ensemble, done % (self._last_step or steps) + 1, rng)[0]
            if done >= self.spin_up:
                yield ensemble

    def climate(self, ensemble: Array, rng: Generator) -> tuple[Array, Array]:
        """The mean (size,), and rows Z (k, n) whose Zᵀ Z is the covariance of what may move."""
        space, run = self.model.space, self.free_run(ensemble, rng)
        if space.size > MOST_VARIABLES or space.wrapping:
            most = _MOST_STATES if space.size > MOST_VARIABLES else MOST_VARIABLES**2 // space.size
            stride = min(-(-self.horizon * len(ensemble) // most), self.horizon)
            kept = [each for k, each in enumerate(run, 1) if k % stride == 0]
            states = space.wrapping.gathered(np.concatenate(kept))
            mean = states.mean(axis=0)
            Z = (states - mean)[:, space.updated] / np.sqrt(len(states) - 1)
            return mean, Z if len(Z) <= Z.shape[1] else covariance_root(Z.T @ Z)
        # Sums about a nearby point lose nothing to rounding.
        origin, count = ensemble.mean(axis=0), self.horizon * len(ensemble)
        total, squares = np.zeros(space.size), np.zeros((space.size, space.size))
        while batch := [each - origin for each in islice(run, -(-_BATCH // len(ensemble)))]:
            departures = np.concatenate(batch)
            total += departures.sum(axis=0)
            squares += departures.T @ departures
        if not np.isfinite(squares).all():
            raise FloatingPointError("the free run for the climate is not finite")
        covariance = (squares - np.outer(total, total) / count) / (count - 1)
        return origin + total / count, covariance_root(covariance[space.updated][:, space.updated])
