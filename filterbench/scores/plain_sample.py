"""The compiled scores of a sample whose members weigh the same and lie on the last axis.

The CRPS needs each column's members in order. A sorting network makes the same comparisons whatever
the values, so it sorts sixteen columns at once, in one SIMD vector.
"""

from functools import cache

import numpy as np

from ..numerics.arrays import Array, Indices
from ..numerics.compiled import helper, kernel
from ..numerics.simd import BYTES, filled, interleaved, load, ordered, plus_scaled, store

ROWS = 6
MEAN, VARIANCE, CRPS, BELOW, EQUAL, FAIR_CRPS = range(ROWS)
#: With more, the network no longer fits the first-level cache, and NumPy sorts as quickly.
MOST_MEMBERS = 400
_WIDTH = BYTES // 4  # Float32 halves the work of the sort, and is exact enough for the CRPS.


@cache
def sorting_network(members: int) -> Indices:
    """Batcher's (1968) bitonic sorter, in units that do three of its layers on eight wires.

    Gives each unit's places to read and to write, (units, 16). The first units each sort eight
    neighbours whole. Wires past the last member hold infinity, and all use the place `members`.
    """
    units = [2 * list(range(first, first + 8)) for first in range(0, members, 8)]
    length = 16
    while length // 2 < members:
        for start in range(0, members - length // 2, length):
            span = length
            while span > 1:
                span = max(span, 8)  # A layer that has been done is not changed by doing it again.
                for first in range(start, start + length, span):
                    units += _units(first, span, mirrors=span == length)
                span //= 8
        length *= 2
    busy = [unit for unit in units if sorted(unit[:8])[1] < members]
    return np.array(np.minimum(busy, members), np.uint16).reshape(-1, 16)


def _units(first: int, span: int, mirrors: bool) -> list[list[int]]:
    """The units for three layers of a merge. The first layer compares each wire with its mirror."""
    units = []
    for at in range(first, first + span // 8):
        wires = list(range(at, first + span, span // 8))
        upper = [2 * first + span - 1 - wire for wire in wires[:4]] if mirrors else wires[4:]
        units.append([*wires[:4], *upper, *wires[:4], *sorted(upper)])
    return units


@kernel
def score_sample(columns: Array, truth: Array, network: Indices, scores: Array) -> float:
    """Fill `scores` (ROWS, k) from the first k of `columns` (size, members). Gives Σ mean²."""
    members, squares = columns.shape[1], 0.0
    padded = (members // 4 + 1) * 4
    space = np.zeros((2 * padded + 1) * _WIDTH, np.float32)
    space = space[-np.int64(space.ctypes.data) % BYTES // 4 :]  # No vector straddles cache lines.
    both = space[: 2 * padded * _WIDTH].reshape(2, padded, _WIDTH)
    block, spare = both[0], both[1]
    rows = block.reshape(_WIDTH, padded)
    for first in range(0, len(truth), _WIDTH):
        count = min(_WIDTH, len(truth) - first)
        for slot in range(count):
            squares += _unsorted(columns, first + slot, truth, rows, slot, scores)
        # Four perfect shuffles transpose sixteen rows.
        _shuffle_twice(block, spare)
        _shuffle_twice(spare, block)
        _half_mean_difference(block, members, network, spare)
        for slot in range(count):
            scores[CRPS, first + slot] -= spare[0, slot]
            excess = spare[0, slot] / max(members - 1, 1)
            scores[FAIR_CRPS, first + slot] = scores[CRPS, first + slot] - excess
    return squares


@helper
def _unsorted(
    columns: Array, column: int, truth: Array, rows: Array, slot: int, scores: Array
) -> float:
    """Fill in one column's scores that need no sorting, with E|X - y| in the CRPS's place.

    `rows[slot]` gets the members less the first one, for the sort.
    """
    values, row, true = columns[column], rows[slot], truth[column]
    origin, members = values[0], len(values)
    total = squares = distance = 0.0
    below = equal = 0.0
    for m in range(members):
        value = values[m]
        row[m] = apart = value - origin
        total, squares = total + apart, squares + apart * apart
        distance += abs(value - true)
        below += 1.0 if value < true else 0.0
        equal += 1.0 if value == true else 0.0
    share = 1 / members
    mean = origin + total * share
    scores[MEAN, column], scores[CRPS, column] = mean, distance * share
    scores[VARIANCE, column] = (squares - total * total * share) / max(members - 1, 1)
    scores[BELOW, column], scores[EQUAL, column] = below * share, equal * share
    return float(mean * mean)


@helper
def _shuffle_twice(source: Array, target: Array) -> None:
    quarter = len(source) // 4
    for i in range(quarter):
        a, b = interleaved(load(source, i, 0), load(source, i + 2 * quarter, 0))
        c, d = interleaved(load(source, i + quarter, 0), load(source, i + 3 * quarter, 0))
        (a, c), (b, d) = interleaved(a, c), interleaved(b, d)
        store(target, 4 * i, 0, a)
        store(target, 4 * i + 1, 0, c)
        store(target, 4 * i + 2, 0, b)
        store(target, 4 * i + 3, 0, d)


@helper
def _half_mean_difference(block: Array, members: int, network: Indices, out: Array) -> None:
    """Sort each column of `block` (members, 16), and put its E|X - X'| / 2 in `out[0]`."""
    store(block, members, 0, filled(np.float32(np.inf)))
    for unit in range(len(network)):
        at = network[unit]
        a, e = ordered(load(block, at[0], 0), load(block, at[4], 0))
        b, f = ordered(load(block, at[1], 0), load(block, at[5], 0))
        c, g = ordered(load(block, at[2], 0), load(block, at[6], 0))
        d, h = ordered(load(block, at[3], 0), load(block, at[7], 0))
        (a, c), (b, d), (e, g), (f, h) = ordered(a, c), ordered(b, d), ordered(e, g), ordered(f, h)
        (a, b), (c, d), (e, f), (g, h) = ordered(a, b), ordered(c, d), ordered(e, f), ordered(g, h)
        if 8 * unit + 1 < members:  # Seven more comparisons sort any eight (Knuth 1998, 5.3.4).
            (c, e), (d, f) = ordered(c, e), ordered(d, f)
            (b, e), (d, g) = ordered(b, e), ordered(d, g)
            (b, c), (d, e), (f, g) = ordered(b, c), ordered(d, e), ordered(f, g)
        store(block, at[8], 0, a)
        store(block, at[9], 0, b)
        store(block, at[10], 0, c)
        store(block, at[11], 0, d)
        store(block, at[12], 0, e)
        store(block, at[13], 0, f)
        store(block, at[14], 0, g)
        store(block, at[15], 0, h)
    total, scale = filled(np.float32(0)), 1 / members**2
    for m in range(members):
        total = plus_scaled(total, np.float32((2 * m + 1 - members) * scale), load(block, m, 0))
    store(out, 0, 0, total)


@helper
def error_and_variance(columns: Array, truth: Array, out: Array, t: int) -> None:
    """Put in `out[t]` the mean squared error and the mean variance, where the truth is known."""
    members = columns.shape[1]
    error = variance = known = 0.0
    for column in range(len(truth)):
        if truth[column] == truth[column]:
            values, total, squares = columns[column], 0.0, 0.0
            for m in range(members):
                apart = values[m] - values[0]
                total, squares = total + apart, squares + apart * apart
            error += (values[0] - truth[column] + total / members) ** 2
            variance, known = variance + squares - total * total / members, known + 1
    out[t, 0], out[t, 1] = error / known, variance / (known * max(members - 1, 1))
