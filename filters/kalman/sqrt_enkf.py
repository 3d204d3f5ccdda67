"""The ensemble transform Kalman filter, with the symmetric square root."""

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.registry import register

from ..parts.ensemble_kalman import EnsembleKalmanFilter
from ..parts.kernels.small_matrices import times
from ..parts.kernels.symmetric_root import symmetric_roots
from ..parts.prior import Prior

_FEW = 100  # Members, up to which products find the root quicker than an eigenproblem does.


@register("sqrt_enkf")
class SqrtEnKF(EnsembleKalmanFilter):
    """Symmetric ETKF (Bishop, Etherton and Majumdar 2001; Hunt, Kostelich and Szunyogh 2007).

    With C = ζ I + S Sᵀ and ζ = N - 1, the mean moves by the weights C⁻¹ S d on the anomalies, and
    the anomalies are multiplied by (C / (N - 1))^(-1/2).
    """

    def prior_precision(self, prior: Prior, eigenvalues: Array, projected: Array) -> float:
        """ζ: how firmly the weights are held to zero."""
        return prior.members - 1

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        (S, d), N = prior.whitened(), prior.members
        if type(self).prior_precision is not SqrtEnKF.prior_precision or min(len(d), _FEW) < N:
            return self._by_eigenvectors(prior)
        T = symmetric_roots(times(S, S.T)[None], np.array([N - 1.0]))[1][0]
        weights = T.dot(T.dot(S.dot(d))) / (N - 1)
        return np.asarray(prior.mean + times(T + weights, prior.anomalies))

    def _by_eigenvectors(self, prior: Prior) -> Array:
        """The same for any ζ, and at little cost where sensors are fewer than members."""
        U, eigenvalues, projected = prior.spectrum()
        zeta = self.prior_precision(prior, eigenvalues, projected)
        seen = U.T @ prior.anomalies  # (r, n): the part of the anomalies that the sensors see.
        mean = prior.mean + (projected / (zeta + eigenvalues)) @ seen
        shrunk = prior.anomalies + (U * (np.sqrt(zeta / (zeta + eigenvalues)) - 1)) @ seen
        analysis: Array = mean + np.sqrt((prior.members - 1) / zeta) * shrunk
        return analysis
