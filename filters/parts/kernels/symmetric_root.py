"""Symmetric square roots by a few matrix products, at a fraction of an eigenproblem's cost.

Newton and Schulz's iteration takes Y = C and Z = I to C^(1/2) and C^(-1/2). Each step moves the
root x of every eigenvalue of Z Y to x (3 - x²) / 2, and so toward 1. We know the least x, so the
step can be stretched as far as is safe, and the number of steps is known beforehand.
"""

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.compiled import kernel

_MOST_CONDITION = 1e5  # Rounding errors grow with it. Above this, the eigenproblem is solved.
_ACCURACY = 1e-14


def symmetric_roots(G: Array, zeta: Array) -> tuple[Array, Array]:
    """C^(1/2) and C^(-1/2), where C = I + G / ζ.

    `G` (batch, N, N) is positive semi-definite, and `zeta` is (batch,).
    """
    roots, inverses = np.empty(G.shape), np.empty(G.shape)
    for k in _fill_roots(np.ascontiguousarray(G), zeta, roots, inverses):
        if not np.isfinite(G[k]).all():
            raise FloatingPointError("the ensemble is not finite")
        eigenvalues, U = np.linalg.eigh(G[k])
        root = np.sqrt(1 + np.maximum(eigenvalues, 0) / zeta[k])
        roots[k], inverses[k] = U * root @ U.T, U / root @ U.T
    return roots, inverses


@kernel
def _fill_roots(G: Array, zeta: Array, roots: Array, inverses: Array) -> list[int]:
    """Gives the numbers of the matrices that it has left out."""
    N, left_out = G.shape[1], []
    Y, Z, step, spare = np.empty((N, N)), np.empty((N, N)), np.empty((N, N)), np.empty((N, N))
    for k in range(len(G)):
        # Frobenius's norm is at least the largest eigenvalue.
        largest = 1 + np.sqrt(np.dot(G[k].reshape(-1), G[k].reshape(-1))) / zeta[k]
        if not largest < _MOST_CONDITION:
            left_out.append(k)
            continue
        _scale_and_shift(G[k], 1 / (zeta[k] * largest), 1 / largest, Y)
        least, is_first = 1 / np.sqrt(largest), True
        while is_first or 1 - least > _ACCURACY:
            stretch = np.sqrt(3 / (1 + least + least * least))
            if is_first:  # Z is I.
                _scale_and_shift(Y, -(stretch**3) / 2, 1.5 * stretch, step)
                _scale_and_shift(step, 1.0, 0.0, Z)
            else:
                _scale_and_shift(np.dot(Z, Y, spare), -(stretch**3) / 2, 1.5 * stretch, step)
                Z, spare = np.dot(step, Z, spare), Z
            Y, spare = np.dot(Y, step, spare), Y
            least, is_first = stretch * least * (3 - (stretch * least) ** 2) / 2, False
        _scale_and_shift(Y, np.sqrt(largest), 0.0, roots[k])
        _scale_and_shift(Z, 1 / np.sqrt(largest), 0.0, inverses[k])
    return left_out


@kernel
def _scale_and_shift(matrix: Array, scale: float, shift: float, out: Array) -> None:
    """out = scale matrix + shift I"""
    given, filled = matrix.reshape(-1), out.reshape(-1)
    for k in range(len(given)):
        filled[k] = scale * given[k]
    for k in range(len(out)):
        out[k, k] += shift
