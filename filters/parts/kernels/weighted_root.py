"""The symmetric root of M = diag(w) - w wᵀ, applied to a vector with no eigenproblem solved.

√M = (2 / π) ∫ M (τ + M)⁻¹ d√τ, and by Sherman and Morrison's formula M (τ + M)⁻¹ a is
r (a - Σ r a / Σ r) with r = w / (τ + w). So each point of the integral costs N operations.
"""

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import kernel

# The trapezoid rule in log √τ. Its step and its ends each leave an error of about 1e-8.
_STEP, _REACH = 0.5, 19.0


def apply_weighted_root(weights: Array, vectors: Array) -> Array:
    """√M a for each row of the normalised `weights` and of `vectors`, both (rows, N)."""
    roots = np.exp(np.arange(-_REACH, _REACH, _STEP))
    applied = np.zeros(weights.shape)
    weights, vectors = np.ascontiguousarray(weights), np.ascontiguousarray(vectors)
    add_resolvents(applied, weights, vectors, roots**2, 2 / np.pi * _STEP * roots)
    return applied


@kernel
def add_resolvents(sums: Array, weights: Array, vectors: Array, taus: Array, shares: Array) -> None:
    r = np.empty(weights.shape[1])
    for row in range(len(weights)):
        for point in range(len(taus)):
            total = moment = 0.0
            for m in range(len(r)):
                r[m] = weights[row, m] / (taus[point] + weights[row, m])
                total += r[m]
                moment += r[m] * vectors[row, m]
            centre = moment / total
            for m in range(len(r)):
                sums[row, m] += shares[point] * r[m] * (vectors[row, m] - centre)
