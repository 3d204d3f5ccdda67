"""Roots, inverses and other functions of small symmetric matrices, with no eigenproblem solved.

A smooth function of G is a short Chebyshev series in G, and each term costs one product with a
vector. The batch is the last axis, so that the products vectorise across matrices.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import kernel

from .small_matrices import fill_roots

# Functions of many small symmetric matrices, applied to vectors, with no eigenproblem solved.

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


# Symmetric square roots by a few matrix products, at a fraction of an eigenproblem's cost.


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


# Householder's reduction, after which (ζ I + G)⁻¹ v costs N operations for each ζ.


@kernel
def tridiagonal_form(G: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """Each symmetric `G` (batch, N, N) and its vector (batch, N), in a basis that has three bands.

    Gives the diagonals, the entries that join each row to the one before, and the vectors.
    """
    N = G.shape[1]
    diagonal, beside, turned = np.empty(vectors.shape), np.zeros(vectors.shape), vectors.copy()
    u, p = np.empty(N), np.empty(N)
    for k in range(len(G)):
        A = G[k].copy()
        for row in range(N - 1, -1, -1):
            diagonal[k, row], squares = A[row, row], 0.0
            for i in range(row):
                u[i] = A[row, i]
                squares += u[i] * u[i]
            if squares < 1e-200:  # Nothing is left to clear.
                continue
            # The reflection I - u uᵀ / half leaves this row one entry before its diagonal.
            beside[k, row] = -np.copysign(np.sqrt(squares), u[row - 1])
            half = squares - u[row - 1] * beside[k, row]
            u[row - 1] -= beside[k, row]
            along_p = along_vector = 0.0
            for i in range(row):
                total = 0.0
                for j in range(row):
                    total += A[i, j] * u[j]
                p[i] = total / half
                along_p, along_vector = along_p + u[i] * p[i], along_vector + u[i] * turned[k, i]
            for i in range(row):
                p[i] -= along_p / (2 * half) * u[i]
                turned[k, i] -= along_vector / half * u[i]
            for i in range(row):
                own_u, own_p = u[i], p[i]
                for j in range(row):
                    A[i, j] -= own_u * p[j] + own_p * u[j]
    return diagonal, beside, turned


# The symmetric root of M = diag(w) - w wᵀ, applied to a vector with no eigenproblem solved.
#
# √M = (2 / π) ∫ M (τ + M)⁻¹ d√τ, and by Sherman and Morrison's formula M (τ + M)⁻¹ a is
# r (a - Σ r a / Σ r) with r = w / (τ + w). So each point of the integral costs N operations.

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
