"""Symmetric square roots by a few matrix products, at a fraction of an eigenproblem's cost."""

import numpy as np

from filterbench.numerics.arrays import Array

from .small_matrices import fill_roots


def symmetric_roots(G: Array, zeta: Array) -> tuple[Array, Array]:
    """C^(1/2) and C^(-1/2), where C = I + G / ζ.

    `G` (batch, N, N) is positive semi-definite, and `zeta` is (batch,).
    """
    roots, inverses = np.empty(G.shape), np.empty(G.shape)
    for k in fill_roots(np.ascontiguousarray(G), zeta, roots, inverses):
        if not np.isfinite(G[k]).all():
            raise FloatingPointError("the ensemble is not finite")
        eigenvalues, U = np.linalg.eigh(G[k])
        root = np.sqrt(1 + np.maximum(eigenvalues, 0) / zeta[k])
        roots[k], inverses[k] = U * root @ U.T, U / root @ U.T
    return roots, inverses
