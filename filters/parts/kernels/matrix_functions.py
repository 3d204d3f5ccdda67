"""Functions of many small symmetric matrices, applied to vectors, with no eigenproblem solved.

A smooth function of G is a short Chebyshev series in G, and each term costs one product with a
vector. The batch is the last axis, so that the products vectorise across matrices.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import kernel

Functions = Callable[[Array], tuple[Array, ...]]
_ACCURACY = 1e-13
_TERMS_PER_ROW = 25  # Beyond this many, the eigenproblem is the cheaper way.


def apply_functions(functions: Functions, G: Array, vectors: Array) -> Array:
    """f(G) v for each f in `functions`, which are analytic to the right of -1.

    `G` (k, k, batch) is positive semi-definite, `vectors` is (k, batch), and the result is
    (functions, k, batch).
    """
    largest = largest_trace(G)
    if not math.isfinite(largest):
        raise FloatingPointError("the ensemble is not finite")
    # A rounded bound on the spectrum lets the coefficients be kept.
    bound = 2.0 ** (math.ceil(2 * math.log2(max(largest, 2**-10))) / 2)
    terms = math.ceil(-math.log(_ACCURACY) / math.acosh(1 + 2 / min(bound, 1e12))) + 1
    if terms <= _TERMS_PER_ROW * len(G):
        return chebyshev_series(_coefficients(functions, bound, terms), bound, G, vectors)
    eigenvalues, V = np.linalg.eigh(G.T)
    scaled = np.array(functions(np.maximum(eigenvalues, 0))) * np.einsum("bij,ib->bj", V, vectors)
    applied: Array = np.einsum("bij,fbj->fib", V, scaled)
    return applied


@lru_cache(maxsize=512)
def _coefficients(functions: Functions, bound: float, terms: int) -> Array:
    angles = np.pi * (np.arange(terms) + 0.5) / terms
    values = np.array(functions(bound * (np.cos(angles) + 1) / 2))
    coefficients: Array = values @ np.cos(np.outer(angles, np.arange(terms))) * 2 / terms
    coefficients[:, 0] /= 2
    return coefficients


@kernel
def largest_trace(G: Array) -> float:
    traces = np.zeros(G.shape[2])
    for i in range(len(G)):
        traces += G[i, i]
    return float(traces.max()) if np.isfinite(traces.sum()) else np.inf


@kernel
def chebyshev_series(coefficients: Array, bound: float, G: Array, vectors: Array) -> Array:
    """Σ_t coefficients[f, t] T_t(2 G / bound - I) v, by T_(t+1) = 2 x T_t - T_(t-1)."""
    size, batch = vectors.shape
    sums = np.zeros((len(coefficients), size * batch))
    current, other = vectors.copy(), np.zeros((size, batch))
    for term in range(coefficients.shape[1]):
        flat, older = current.reshape(-1), other.reshape(-1)
        for f in range(len(coefficients)):
            total, coefficient = sums[f], coefficients[f, term]
            for k in range(len(flat)):
                total[k] += coefficient * flat[k]
        twice = 2.0 if term else 1.0
        for k in range(len(flat)):
            older[k] = -twice * flat[k] - older[k]
        for i in range(size):
            for j in range(size):
                for b in range(batch):
                    other[i, b] += twice * 2 / bound * G[i, j, b] * current[j, b]
        current, other = other, current
    return sums.reshape(len(coefficients), size, batch)
