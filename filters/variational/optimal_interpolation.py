"""Optimal interpolation."""

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, register, well_behaved
from filterbench.filters.parts.variational import VariationalFilter


@register("optimal_interpolation")
@well_behaved
class OptimalInterpolation(VariationalFilter):
    """A Kalman analysis of each reading from the climate, with no memory (Gandin 1963)."""

    baseline = True

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        """The analysis of this reading from the climate. The last belief plays no part."""
        mean, variance = self.climate_mean, self.background_variance
        climate = self.belief(mean, variance)
        if not np.isnan(reading).all():
            mean, variance = self.updated(mean, reading, t)
        return Belief(self.model.constrain(mean[None]), variance=variance, forecast=climate)
