"""The ensemble Gaussian mixture filter."""

from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench import Array, Range, Tuning, register, well_behaved
from filterbench.filters.parts import EnsembleKalmanFilter, Prior
from filterbench.filters.parts.resampling import coloured_noise, normalise, systematic
from filterbench.numerics.covariance import Noise


@register("engmf")
@well_behaved
class EnGMF(EnsembleKalmanFilter):
    """Ensemble Gaussian mixture filter (Anderson and Anderson 1999): a kernel on each member.

    Every kernel is normal, with β times the ensemble's covariance. It is weighed by how well it
    predicts the reading, and updated by the Kalman filter; the analysis is a sample of that
    mixture. A small β gives a particle filter. With `shrink`, β = 1 gives the EnKF.
    """

    #: The kernels' width, in multiples of Silverman's rule. β is its square, and at most 1.
    bandwidth: Annotated[float, Range(0, exclude_low=True), Tuning((0.3, 1.0, 3.0))] = 1.0
    #: Whether to draw the kernels towards the mean, so that the mixture has the ensemble's own
    #: covariance (Liu and West 2001). Without it, as first published, that grows by 1 + β.
    shrink: bool = True

    advice = "Try more members, more inflation, or a wider bandwidth. It is not localized."

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        X, Y, (N, n) = prior.anomalies, prior.predicted_anomalies, prior.anomalies.shape
        beta = min(self.bandwidth**2 * (4 / (N * (n + 2))) ** (2 / (n + 4)), 1)
        kept = np.sqrt(1 - beta) if self.shrink else 1
        centres, innovations = prior.mean + kept * X, prior.innovation - kept * Y

        # w ∝ N(y; h(centre), β H P Hᵀ + R)
        root = np.sqrt(beta / (N - 1)) * np.hstack([X, Y])
        PHt, HPHt = np.vsplit(root.T @ root[:, n:], [n])
        predictive = Noise(HPHt + prior.noise.matrix)
        weights = normalise(predictive.log_terms(innovations).sum(axis=1)).values
        parents = np.arange(N).repeat(systematic(weights, rng))

        # A draw from a kernel, updated with a perturbed reading, is a draw from its posterior.
        dx, dy = np.hsplit(coloured_noise(root, N, rng), [n])
        errors = prior.noise.colour(rng.standard_normal(dy.shape))
        gain = np.linalg.solve(predictive.matrix, PHt.T)
        return np.asarray(centres[parents] + dx + (innovations[parents] + errors - dy) @ gain)
