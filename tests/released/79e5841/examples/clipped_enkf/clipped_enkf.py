"""A plugin filter: an EnKF that a wild reading cannot drag away."""

import numpy as np
from numpy.random import Generator

from filterbench import Array, register
from filterbench.filters import EnsembleKalmanFilter, Prior


@register("clipped_enkf")
class ClippedEnKF(EnsembleKalmanFilter):
    """Perturbed observations, with each innovation cut off at `limit` of its expected sds."""

    limit: float = 4.0

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        reach = self.limit * np.sqrt(prior.predicted.var(axis=0) + prior.noise.variances)
        excess = prior.innovation - prior.innovation.clip(-reach, reach)
        return prior.ensemble + prior.gain()(prior.perturbed_innovations(rng) - excess)
