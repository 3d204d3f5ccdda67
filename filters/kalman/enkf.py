"""The perturbed-observation ensemble Kalman filter."""

from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.registry import register

from ..parts.ensemble_kalman import EnsembleKalmanFilter
from ..parts.prior import Prior


@register("enkf")
class EnKF(EnsembleKalmanFilter):
    """Perturbed-observation EnKF (Evensen 1994; Burgers, van Leeuwen and Evensen 1998)."""

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        gain = prior.gain()
        return prior.ensemble + gain(prior.perturbed_innovations(rng))
