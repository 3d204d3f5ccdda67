"""Products and factors of matrices so small that BLAS spends most of its time getting ready."""

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.compiled import helper, kernel
from filterbench.core.lanes import filled, load, plus_scaled, store

_LANES = 8
_ROWS = 6  # Of a tile. Its sums fill 12 of the 16 registers that AVX2 has.
_MOST_ODD = 2  # So few columns left over are quicker one by one than as a tile.
_MOST_PRODUCTS = 500_000  # Above this many multiplications, BLAS's cache blocking pays.
_MOST_CONDITION, _ROOT_ACCURACY = 1e4, 1e-14


def times(left: Array, right: Array) -> Array:
    """left @ right, for two matrices of float64."""
    inner, width = right.shape
    if left.size * width > _MOST_PRODUCTS or left.shape[1] != inner or not len(left):
        return np.asarray(left @ right)
    out = np.empty((len(left), width))
    multiply(left, np.ascontiguousarray(right), out)
    return out


def symmetric_root(rows: Array, scale: float) -> Array | None:
    """(I + scale rows rowsᵀ)^(-1/2); None where an eigenproblem is the better way to it."""
    size = len(rows)
    if not is_small(size, size, size):
        return None
    root = np.empty((size, size))
    return root if inverse_square_root(times(rows, rows.T), scale, root) else None


def is_small(rows: int, inner: int, width: int) -> bool:
    return rows * inner * width <= _MOST_PRODUCTS


@kernel
def multiply(left: Array, right: Array, out: Array) -> None:
    """out = left @ right, where the last two are contiguous."""
    width = right.shape[1]
    odd = width % _LANES if width < _LANES or width % _LANES <= _MOST_ODD else 0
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
        for first in range(0, width, _LANES):
            at = min(first, width - _LANES)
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
    width = -(-size // _LANES) * _LANES
    both, log_det, form = np.zeros((size, 2 * width + _LANES)), 0.0, 0.0
    for j in range(size):
        for k in range(size):
            both[j, k] = scale * gram[j, k] + added[j, k]
        both[j, width + j] = 1.0
    for j in range(size):
        first, end = j - j % _LANES, width + j + 1
        for at in range(first, end, 2 * _LANES):
            low, high = load(both, j, at), load(both, j, at + _LANES)
            for k in range(np.uint64(j)):
                factor = -both[k, np.uint64(j)]
                low = plus_scaled(low, factor, load(both, k, at))
                high = plus_scaled(high, factor, load(both, k, at + _LANES))
            store(both, j, at, low)
            store(both, j, at + _LANES, high)
        pivot = floors[j] if both[j, j] < floors[j] else both[j, j]
        log_det, factor = log_det + np.log(pivot), 1 / np.sqrt(pivot)
        for at in range(first, end, _LANES):
            store(both, j, at, plus_scaled(filled(0.0), factor, load(both, j, at)))
    for j in range(size):
        inverse, white = both[j, width:], 0.0
        for k in range(size):
            root[j, k] = inverse[k]
            white += inverse[k] * vector[k]
        form += white * white
    return log_det, form


@kernel
def inverse_square_root(gram: Array, scale: float, root: Array) -> bool:
    """Fill `root` with (I + scale gram)^(-1/2), or say that it is too ill-conditioned.

    The coupled Newton-Schulz iteration (Higham 2008) takes only products. It is scaled by
    the bounds of the spectrum, to need fewer.
    """
    size = len(root)
    Y, M, spare = gram.copy(), np.empty((size, size)), np.empty((size, size))
    squares = 0.0
    for i in range(size):
        for j in range(size):
            squares += Y[i, j] * Y[i, j]
    top = 1 + scale * np.sqrt(squares)
    if not top < _MOST_CONDITION:
        return False
    Z = np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            Y[i, j] *= scale / top
        Y[i, i], Z[i, i] = Y[i, i] + 1 / top, 1.0
    least = 1 / np.sqrt(top)  # The square roots of Z Y's eigenvalues lie from this to 1.
    while least < 1 - _ROOT_ACCURACY:
        stretch = np.sqrt(3 / (1 + least + least * least))
        multiply(Z, Y, M)
        for i in range(size):
            for j in range(size):
                M[i, j] *= -0.5 * stretch**3
            M[i, i] += 1.5 * stretch
        multiply(Y, M, spare)
        multiply(M, Z, Y)
        Y, Z, spare = spare, Y, Z
        least = stretch * least * (1.5 - 0.5 * (stretch * least) ** 2)
    for i in range(size):
        for j in range(size):
            root[i, j] = Z[i, j] / np.sqrt(top)
    return True
