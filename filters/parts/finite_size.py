"""The finite-size prior, which allows for the error of a covariance taken from a few members."""

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import kernel

from .kernels.tridiagonal import tridiagonal_form

_MOST_ITERATIONS, _TOLERANCE = 100, 1e-6


def prior_precision(eigenvalues: Array, projected: Array, members: int, xN: float = 1.0) -> Array:
    """ζ (...), which takes the place of N - 1 in an ETKF, from its `spectrum` (..., r).

    It minimises the dual cost of Bocquet, Raanes and Hannart (2015), where ζ = (N + 1) / (ε + |w|²)
    and ε = 1 + 1/N. Left at that, it would shrink the ensemble when readings say little; so ε is
    raised toward (N + 1) / (N - 1), which gives the plain ETKF, as far as the analysis changes
    nothing. `xN` multiplies both N + 1 and ε: above 1, the ensemble is trusted more.
    """
    rows = [np.array(each, float, order="C", ndmin=2) for each in (eigenvalues, projected)]
    zeta = _fixed_points(rows[0], np.zeros(rows[0].shape), rows[1], members, float(xN))
    return zeta.reshape(eigenvalues.shape[:-1])


def prior_precision_of(G: Array, pull: Array, xN: float) -> Array:
    """The same with no eigenproblem, from S Sᵀ (domains, N, N) and S d (domains, N)."""
    return _fixed_points(*tridiagonal_form(G, pull), G.shape[1], float(xN))


@kernel
def _fixed_points(diagonal: Array, beside: Array, pull: Array, N: int, xN: float) -> Array:
    """ζ for each row, which holds S Sᵀ and S d in a basis where the first is tridiagonal."""
    zetas, rank = np.empty(len(pull)), pull.shape[1]
    for k in range(len(pull)):
        zeta = N - 1.0
        squares, trace = _solved(diagonal[k], beside[k], pull[k], zeta)
        unchanged = 1 - (rank - zeta * trace) / N
        epsilon = (1 + 1 / N) * (N / (N - 1)) ** unchanged
        for _ in range(_MOST_ITERATIONS):
            zeta, before = (N + 1) / (epsilon + squares / xN), zeta
            if not abs(zeta - before) >= _TOLERANCE * zeta:
                break
            squares, _ = _solved(diagonal[k], beside[k], pull[k], zeta)
        zetas[k] = zeta
    return zetas


@kernel
def _solved(diagonal: Array, beside: Array, pull: Array, zeta: float) -> tuple[float, float]:
    """|w|² for w = C⁻¹ pull, and the trace of C⁻¹, where C = ζ I + the tridiagonal matrix."""
    inverse_pivots, reduced = np.empty(len(pull)), np.empty(len(pull))
    inverse = value = 0.0
    for i in range(len(pull)):
        factor = beside[i] * inverse
        # Only rounding can take a pivot below ζ.
        inverse = 1 / (zeta + max(diagonal[i] - factor * beside[i], 0.0))
        value = pull[i] - factor * value
        inverse_pivots[i], reduced[i] = inverse, value
    squares = trace = w = entry = joining = 0.0
    for i in range(len(pull) - 1, -1, -1):
        factor = joining * inverse_pivots[i]
        w = reduced[i] * inverse_pivots[i] - factor * w
        entry = inverse_pivots[i] + factor * factor * entry  # Of the diagonal of C⁻¹.
        squares, trace, joining = squares + w * w, trace + entry, beside[i]
    return squares, trace
