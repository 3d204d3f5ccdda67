"""Compiled products with a sparse taper, given as the three arrays of its compressed rows."""

import numpy as np

from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import kernel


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
def _renumbered(starts: Indices, columns: Indices) -> tuple[Indices, Indices, Indices]:
    """These rows alone: their starts, the columns they reach, and each entry's place among those.

    It is `np.unique` without a sort, in loops, which compile far sooner than array expressions.
    """
    used, own_starts = columns[starts[0] : starts[-1]], np.empty(len(starts), np.int64)
    for row in range(len(starts)):
        own_starts[row] = starts[row] - starts[0]
    lowest = highest = used[0] if len(used) else 0
    for column in used:
        lowest, highest = min(lowest, column), max(highest, column)
    place = np.zeros(highest - lowest + 1, np.int64)
    for column in used:
        place[column - lowest] = 1
    reached, places, count = np.empty(len(used), np.int64), np.empty(len(used), np.int64), 0
    for offset in range(len(place)):
        if place[offset]:
            reached[count], place[offset] = lowest + offset, count
            count += 1
    for entry in range(len(used)):
        places[entry] = place[used[entry] - lowest]
    return own_starts, reached[:count], places


@kernel
def local_grams(
    starts: Indices, columns: Indices, taper: Array, S: Array, d: Array
) -> tuple[Array, Array]:
    """Sᵀ ρ S (N, N, rows) and Sᵀ ρ d (N, rows) for each row ρ of the taper; `S` is (p, N)."""
    rows, N = len(starts) - 1, S.shape[1]
    # Each sensor's products are made once, for all the rows near it.
    own_starts, sensors, places = _renumbered(starts, columns)
    products = np.empty((len(sensors), N * (N + 3) // 2))
    for index, sensor in enumerate(sensors):
        k = 0
        for i in range(N):
            for j in range(i + 1):
                products[index, k + j] = S[sensor, i] * S[sensor, j]
            products[index, k + i + 1] = S[sensor, i] * d[sensor]
            k += i + 2
    sums = sparse_times(own_starts, places, taper[starts[0] :], products)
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
    own_starts, reached, places = _renumbered(starts, columns)
    N, most = T.shape[1], 0
    for row in range(len(T)):
        most = max(most, starts[row + 1] - starts[row])
    sums, own, moved = np.zeros((len(reached), N)), np.empty((most, N)), np.empty((most, N))
    turned = np.empty((N, N))
    for row in range(len(T)):
        first, count = starts[row], starts[row + 1] - starts[row]
        for k in range(count):
            column, share = np.uint64(columns[first + k]), shares[first + k]
            for member in range(N):
                own[k, member] = share * vectors[column, member]
        for i in range(N):
            for j in range(N):
                turned[i, j] = T[row, j, i]
        np.dot(own[:count], turned, moved[:count])
        for k in range(count):
            at = np.uint64(places[own_starts[row] + k])
            for member in range(N):
                sums[at, member] += moved[k, member]
    return reached, sums


@kernel
def add_rows(sums: Array, rows: Indices, terms: Array) -> None:
    """sums[rows] += terms"""
    for k in range(len(rows)):
        row = np.uint64(rows[k])
        for column in range(terms.shape[1]):
            sums[row, column] += terms[k, column]
