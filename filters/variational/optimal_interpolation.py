"""Optimal interpolation."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.interfaces import Belief
from filterbench.core.registry import register

from ..parts.variational import VariationalFilter


@register("optimal_interpolation")
class OptimalInterpolation(VariationalFilter):
    """A Kalman analysis of each reading from the climate, with no memory (Gandin 1963)."""

    baseline = True

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        mean, Z = self.climate_mean, self.root
        analysis = climate = self.belief(mean, self.background_variance)
        if not np.isnan(reading).all():
            found, _ = self.analysed(mean, Z, reading, t)
            analysis = self.belief(mean + found.v @ Z, found.variance(Z))
        return replace(analysis, forecast=climate)
