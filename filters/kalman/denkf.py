"""The deterministic ensemble Kalman filter."""

from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.registry import register

from ..parts.ensemble_kalman import EnsembleKalmanFilter
from ..parts.prior import Prior


@register("denkf")
class DEnKF(EnsembleKalmanFilter):
    """Deterministic EnKF (Sakov and Oke 2008): the full gain on the mean, half on the anomalies."""

    _members_last = True

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        gain = prior.gain()
        return prior.ensemble + gain(prior.innovation - prior.predicted_anomalies / 2)
