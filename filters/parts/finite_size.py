"""The finite-size prior, which allows for the error of a covariance taken from a few members."""

import numpy as np

from filterbench.core.arrays import Array

_MOST_ITERATIONS, _TOLERANCE = 100, 1e-6


def prior_precision(eigenvalues: Array, projected: Array, members: int, xN: float = 1.0) -> Array:
    """ζ (...), which takes the place of N - 1 in an ETKF, from its `spectrum` (..., r).

    It minimises the dual cost of Bocquet, Raanes and Hannart (2015), where ζ = (N + 1) / (ε + |w|²)
    and ε = 1 + 1/N. Left at that, it would shrink the ensemble when readings say little; so ε is
    raised toward (N + 1) / (N - 1), which gives the plain ETKF, as far as the analysis changes
    nothing. `xN` multiplies both N + 1 and ε: above 1, the ensemble is trusted more.
    """
    N = members
    unchanged = 1 - (eigenvalues / (eigenvalues + N - 1)).sum(axis=-1) / N
    epsilon = (1 + 1 / N) * (N / (N - 1)) ** unchanged
    zeta = np.full(eigenvalues.shape[:-1], N - 1.0)
    for _ in range(_MOST_ITERATIONS):
        weights = projected / (zeta[..., None] + eigenvalues)
        zeta, before = (N + 1) / (epsilon + np.vecdot(weights, weights) / xN), zeta
        if (abs(zeta - before) < _TOLERANCE * zeta).all():
            break
    return zeta
