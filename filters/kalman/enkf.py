"""The perturbed-observation ensemble Kalman filter."""

from numpy.random import Generator

from filterbench import Array, register, well_behaved
from filterbench.filters.parts import EnsembleKalmanFilter, Prior


@register("enkf")
@well_behaved
class EnKF(EnsembleKalmanFilter):
    """Perturbed-observation EnKF (Evensen 1994; Burgers, van Leeuwen and Evensen 1998)."""

    #: Whether the perturbations' variance is N / (N - 1) times R, as in DAPPER. That is a little
    #: inflation, which matters with ten members or so.
    widen_perturbations: bool = False

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        gain, N = prior.gain(), prior.members
        scale = (N / (N - 1)) ** 0.5 if self.widen_perturbations else 1.0
        analysis = gain(prior.perturbed_innovations(rng, scale))
        analysis += prior.ensemble
        return analysis
