"""Products and factors of matrices so small that BLAS spends most of its time getting ready."""

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import helper, kernel
from filterbench.numerics.simd import filled, load, plus_scaled, store

_WIDTH = 8
_ROWS = 6  # Of a tile. Its sums fill 12 of the 16 registers that AVX2 has.
_MOST_ODD = 2  # So few columns left over are quicker one by one than as a tile.
_MOST_PRODUCTS = 500_000  # Above this many multiplications, BLAS's cache blocking pays.
_MOST_CONDITION = 1e5  # Rounding errors grow with it. Above this, a root is left out.
_ROOT_ACCURACY = 1e-14


def times(left: Array, right: Array) -> Array:
    """left @ right, for two matrices of float64."""
    inner, width = right.shape
    if left.size * width > _MOST_PRODUCTS or left.shape[1] != inner or not len(left):
        return np.asarray(left @ right)
    out = np.empty((len(left), width))
    multiply(left, np.ascontiguousarray(right), out)
    return out


def is_small(rows: int, inner: int, width: int) -> bool:
    return rows * inner * width <= _MOST_PRODUCTS


@kernel
def multiply(left: Array, right: Array, out: Array) -> None:
    """out = left @ right, where the last two are contiguous."""
    width = right.shape[1]
    odd = width % _WIDTH if width < _WIDTH or width % _WIDTH <= _MOST_ODD else 0
    _multiply_tiles(left, right, width - odd, out)
    for j in range(width - odd, width):
        column = right[:, j].copy()
        for i in range(len(left)):
            total = 0.0
            for k in range(len(column)):
                total += left[i, k] * column[k]
            out[i, j] = total


@helper
def _multiply_tiles(left: Array, right: Array, width: int, out: Array) -> None:
    """Tiles at the edges overlap their neighbours, and write the same values again."""
    last = len(left) - 1
    for top in range(0, len(left), _ROWS):
        a, b, c = np.uint64(top), np.uint64(min(top + 1, last)), np.uint64(min(top + 2, last))
        d, e = np.uint64(min(top + 3, last)), np.uint64(min(top + 4, last))
        f = np.uint64(min(top + 5, last))
        for first in range(0, width, _WIDTH):
            at = min(first, width - _WIDTH)
            A = B = C = D = E = F = filled(0.0)
            for k in range(np.uint64(len(right))):
                row = load(right, k, at)
                A, B = plus_scaled(A, left[a, k], row), plus_scaled(B, left[b, k], row)
                C, D = plus_scaled(C, left[c, k], row), plus_scaled(D, left[d, k], row)
                E, F = plus_scaled(E, left[e, k], row), plus_scaled(F, left[f, k], row)
            store(out, a, at, A)
            store(out, b, at, B)
            store(out, c, at, C)
            store(out, d, at, D)
            store(out, e, at, E)
            store(out, f, at, F)


@kernel
def times_inverse(left: Array, right: Array, root: Array, scale: float, out: Array) -> None:
    """out = scale left right C⁻¹, where `root` is L⁻¹ and C = L Lᵀ."""
    product, inverse = np.empty(out.shape), np.empty(root.shape)
    multiply(left, right, product)
    multiply(root.T, root, inverse)
    for j in range(len(root)):
        for k in range(len(root)):
            inverse[j, k] *= scale
    multiply(product, inverse, out)


@kernel
def factor_gram(
    anomalies: Array, scale: float, added: Array, floors: Array, vector: Array, root: Array
) -> tuple[float, float]:
    """Fill `root` with L⁻¹, where C = scale AᵀA + added = L Lᵀ. Gives log det C and vᵀ C⁻¹ v.

    This is Cholesky's method: the row operations that turn C into Lᵀ turn the identity beside it
    into L⁻¹. `floors` are the pivots of `added` alone, and only rounding takes C's below them.
    """
    size, gram = len(root), root
    multiply(anomalies.T, anomalies, gram)
    width = -(-size // _WIDTH) * _WIDTH
    both, log_det, form = np.zeros((size, 2 * width + _WIDTH)), 0.0, 0.0
    for j in range(size):
        for k in range(size):
            both[j, k] = scale * gram[j, k] + added[j, k]
        both[j, width + j] = 1.0
    for j in range(size):
        first, end = j - j % _WIDTH, width + j + 1
        for at in range(first, end, 2 * _WIDTH):
            low, high = load(both, j, at), load(both, j, at + _WIDTH)
            for k in range(np.uint64(j)):
                factor = -both[k, np.uint64(j)]
                low = plus_scaled(low, factor, load(both, k, at))
                high = plus_scaled(high, factor, load(both, k, at + _WIDTH))
            store(both, j, at, low)
            store(both, j, at + _WIDTH, high)
        floor = min(floors[j], added[j, j])  # A plugin may have shrunk `added` in place.
        pivot = floor if both[j, j] < floor else both[j, j]
        log_det, factor = log_det + np.log(pivot), 1 / np.sqrt(pivot)
        for at in range(first, end, _WIDTH):
            store(both, j, at, plus_scaled(filled(0.0), factor, load(both, j, at)))
    for j in range(size):
        inverse, white = both[j, width:], 0.0
        for k in range(size):
            root[j, k] = inverse[k]
            white += inverse[k] * vector[k]
        form += white * white
    return log_det, form


@kernel
def fill_roots(G: Array, zeta: Array, roots: Array, inverses: Array) -> list[int]:
    """Fill in C^(1/2) and C^(-1/2) for each C = I + G / ζ. Gives the numbers of those left out.

    Newton and Schulz's iteration takes Y = C and Z = I to them. Each step moves the root x of every
    eigenvalue of Z Y to x (3 - x²) / 2, and so toward 1. We know the least x, so the step can be
    stretched as far as is safe, and the number of steps is known beforehand.
    """
    N, left_out = G.shape[1], []
    Y, Z, step, spare = np.empty((N, N)), np.empty((N, N)), np.empty((N, N)), np.empty((N, N))
    for k in range(len(G)):
        # Frobenius's norm is at least the largest eigenvalue.
        squares = 0.0
        for entry in G[k].reshape(-1):
            squares += entry * entry
        largest = 1 + np.sqrt(squares) / zeta[k]
        if not largest < _MOST_CONDITION:
            left_out.append(k)
            continue
        _scale_and_shift(G[k], 1 / (zeta[k] * largest), 1 / largest, Y)
        least, is_first = 1 / np.sqrt(largest), True
        while is_first or 1 - least > _ROOT_ACCURACY:
            stretch = np.sqrt(3 / (1 + least + least * least))
            if is_first:  # Z is I.
                _scale_and_shift(Y, -(stretch**3) / 2, 1.5 * stretch, step)
                _scale_and_shift(step, 1.0, 0.0, Z)
            else:
                multiply(Z, Y, spare)
                _scale_and_shift(spare, -(stretch**3) / 2, 1.5 * stretch, step)
                multiply(step, Z, spare)
                Z, spare = spare, Z
            multiply(Y, step, spare)
            Y, spare = spare, Y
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
