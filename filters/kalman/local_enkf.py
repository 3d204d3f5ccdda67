"""The perturbed-observation filter with a tapered covariance."""

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.gaussian import Noise
from filterbench.core.registry import register

from ..parts.kernels.tapered_products import sparse_times, tapered_inner_products
from ..parts.localization import LocalizedFilter, Sparse
from ..parts.prior import Prior

_DENSE_UP_TO = 150  # Sensors; a sparse solver only pays above this.


@register("local_enkf")
class LocalEnKF(LocalizedFilter):
    """Localized EnKF (Houtekamer and Mitchell 2001): K = (ρ ∘ P Hᵀ) (ρ ∘ H P Hᵀ + R)⁻¹."""

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        return prior.ensemble + self.increments(prior, prior.perturbed_innovations(rng))

    def increments(self, prior: Prior, innovations: Array) -> Array:
        """The tapered gain times each member's innovation (N, p): (N, n)."""
        to_state = self.localization.state(prior.sensors)
        among = self.localization.among(prior.sensors)
        X, Y = prior.anomalies.T.copy(), prior.predicted_anomalies.T.copy()
        scaled = Y / (prior.members - 1)
        PH = tapered_inner_products(to_state.indptr, to_state.indices, to_state.data, X, scaled)
        HPH = tapered_inner_products(among.indptr, among.indices, among.data, Y, scaled)
        weights = _solve(among, HPH, prior.noise, innovations.T)
        return sparse_times(to_state.indptr, to_state.indices, PH, weights).T


def _solve(pattern: Sparse, entries: Array, noise: Noise, right: Array) -> Array:
    """(M + R)⁻¹ right, where M has these entries in the places of `pattern`."""
    if len(noise) <= _DENSE_UP_TO or not noise.independent:
        matrix = noise.matrix.copy()
        matrix[np.repeat(np.arange(len(noise)), np.diff(pattern.indptr)), pattern.indices] += (
            entries
        )
        return np.ascontiguousarray(np.linalg.inv(matrix) @ right)
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    symmetric = csc_array((entries, pattern.indices, pattern.indptr), shape=pattern.shape)
    try:
        factors = splu((symmetric + diags_array(noise.covariance)).tocsc())
    except RuntimeError as error:  # SuperLU's word for a singular matrix.
        raise np.linalg.LinAlgError(str(error)) from None
    return np.ascontiguousarray(factors.solve(right))
