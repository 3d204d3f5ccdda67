"""Compiled products with a sparse taper, given as the three arrays of its compressed rows."""

import numpy as np

from filterbench.core.arrays import Array, Indices
from filterbench.core.compiled import kernel


@kernel
def tapered_inner_products(
    starts: Indices, columns: Indices, taper: Array, first: Array, second: Array
) -> Array:
    """The stored entries of taper ∘ (first secondᵀ), for `first` (n, N) and `second` (p, N)."""
    entries = np.empty(len(taper))
    for row in range(len(first)):
        for entry in range(starts[row], starts[row + 1]):
            left, right, total = first[row], second[columns[entry]], 0.0
            for member in range(len(left)):
                total += left[member] * right[member]
            entries[entry] = taper[entry] * total
    return entries


@kernel
def sparse_times(starts: Indices, columns: Indices, entries: Array, dense: Array) -> Array:
    """The sparse matrix times `dense` (p, k), without SciPy's cost for each call: (n, k)."""
    product = np.zeros((len(starts) - 1, dense.shape[1]))
    for row in range(len(product)):
        total = product[row]
        for entry in range(starts[row], starts[row + 1]):
            weight, term = entries[entry], dense[columns[entry]]
            for k in range(len(total)):
                total[k] += weight * term[k]
    return product


@kernel
def local_grams(
    starts: Indices, columns: Indices, taper: Array, S: Array, d: Array
) -> tuple[Array, Array]:
    """Sᵀ ρ S (N, N, rows) and Sᵀ ρ d (N, rows) for each row ρ of the taper; `S` is (p, N)."""
    rows, N = len(starts) - 1, S.shape[1]
    used = columns[starts[0] : starts[rows]]
    if not len(used):
        return np.zeros((N, N, rows)), np.zeros((N, rows))
    # Each sensor's products are made once, for all the rows near it.
    lowest = used.min()
    place = np.full(used.max() - lowest + 1, -1)
    for sensor in used:
        place[sensor - lowest] = 0
    sensors = np.flatnonzero(place == 0) + lowest
    place[sensors - lowest] = np.arange(len(sensors))
    products = np.empty((len(sensors), N * (N + 3) // 2))
    for index, sensor in enumerate(sensors):
        k = 0
        for i in range(N):
            for j in range(i + 1):
                products[index, k + j] = S[sensor, i] * S[sensor, j]
            products[index, k + i + 1] = S[sensor, i] * d[sensor]
            k += i + 2
    sums = sparse_times(starts - starts[0], place[used - lowest], taper[starts[0] :], products)
    grams, pulls = np.empty((N, N, rows)), np.empty((N, rows))
    k = 0
    for i in range(N):
        for j in range(i + 1):
            for row in range(rows):
                grams[i, j, row] = grams[j, i, row] = sums[row, k + j]
        for row in range(rows):
            pulls[i, row] = sums[row, k + i + 1]
        k += i + 2
    return grams, pulls


@kernel
def tapered_rows(S: Array, near: Indices, root: Array) -> Array:
    """S[near] * root[..., None], for `S` (p, N): (rows, k, N)."""
    local = np.empty((*near.shape, S.shape[1]))
    for row in range(len(near)):
        for k in range(near.shape[1]):
            sensor, weight = np.uint64(near[row, k]), root[row, k]
            for member in range(S.shape[1]):
                local[row, k, member] = weight * S[sensor, member]
    return local


@kernel
def shared_products(
    starts: Indices, columns: Indices, shares: Array, T: Array, vectors: Array
) -> tuple[Indices, Array]:
    """The columns j that these rows r reach, and for each Σ shares[r, j] T[r] vectors[j].

    `T` is (rows, N, N), and `vectors` (n, N).
    """
    used, N, most = columns[starts[0] : starts[-1]], T.shape[1], np.diff(starts).max()
    lowest = used.min()
    place = np.zeros(used.max() - lowest + 1, np.int64)
    for column in used:
        place[column - lowest] = 1
    reached = np.flatnonzero(place)
    place[reached] = np.arange(len(reached))
    sums, own, moved = np.zeros((len(reached), N)), np.empty((most, N)), np.empty((most, N))
    for row in range(len(T)):
        first, count = starts[row], starts[row + 1] - starts[row]
        for k in range(count):
            column, share = np.uint64(columns[first + k]), shares[first + k]
            for member in range(N):
                own[k, member] = share * vectors[column, member]
        np.dot(own[:count], T[row].T.copy(), moved[:count])
        for k in range(count):
            at = np.uint64(place[columns[first + k] - lowest])
            for member in range(N):
                sums[at, member] += moved[k, member]
    return reached + lowest, sums


@kernel
def add_rows(sums: Array, rows: Indices, terms: Array) -> None:
    """sums[rows] += terms"""
    for k in range(len(rows)):
        row = np.uint64(rows[k])
        for column in range(terms.shape[1]):
            sums[row, column] += terms[k, column]
