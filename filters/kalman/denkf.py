"""The deterministic ensemble Kalman filter."""

from numpy.random import Generator

from filterbench import Array, register, well_behaved
from filterbench.filters.parts import EnsembleKalmanFilter, Prior


@register("denkf")
@well_behaved
class DEnKF(EnsembleKalmanFilter):
    """Deterministic EnKF (Sakov and Oke 2008): the full gain on the mean, half on the anomalies."""

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        gain = prior.gain()
        return prior.ensemble + gain(prior.innovation - prior.predicted_anomalies / 2)
