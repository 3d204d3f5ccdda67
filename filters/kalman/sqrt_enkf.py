"""The ensemble transform Kalman filter, with the symmetric square root."""

from numpy.random import Generator

from filterbench import Array, declares, register, well_behaved
from filterbench.filters.parts import EnsembleKalmanFilter, Prior, ensemble_precision


@register("sqrt_enkf")
@well_behaved
class SqrtEnKF(EnsembleKalmanFilter):
    """Symmetric ETKF (Bishop, Etherton and Majumdar 2001; Hunt, Kostelich and Szunyogh 2007).

    With C = ζ I + S Sᵀ and ζ = N - 1, the mean moves by the weights C⁻¹ S d on the anomalies, and
    the anomalies are multiplied by (C / (N - 1))^(-1/2). S and d are the predicted anomalies and
    the innovation, in units where R = I.
    """

    ensemble_order = "C"  # NumPy's row-major order, which its matrix products prefer.

    @declares("constant")
    def prior_precision(self, prior: Prior, eigenvalues: Array, projected: Array) -> float:
        """ζ, the prior precision of the weights. `enkf_n` finds it from the spectrum of S Sᵀ."""
        return prior.members - 1

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        # C keeps w and T in whichever basis is cheaper, so only `C.analysis` can apply them.
        C = ensemble_precision(prior, self.prior_precision)  # ζ I + S Sᵀ
        w = C.mean_weights()  # C⁻¹ S d
        T = C.transform()  # (C / (N - 1))^(-1/2)
        return C.analysis(w, T)  # mean + (1 wᵀ + T) anomalies
