"""The compiled loops of the rank histogram filter. Members are on the last axis."""

import math

import numpy as np

from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import kernel


@kernel
def place_nodes(nodes: Array, members: Array, order: Indices, tail: Array) -> float:
    """Fill `nodes` with the sorted members, and beyond each end with points `tail` sds out.

    Gives the members' sd.
    """
    count, first = len(members), len(tail)
    mean = squares = 0.0
    for rank in range(count):
        nodes[first + rank] = members[order[rank]]
        mean += members[rank]
    for rank in range(count):
        squares += (members[rank] - mean / count) ** 2
    lowest, highest = nodes[first], nodes[first + count - 1]
    sd = 0.0 if highest == lowest else math.sqrt(squares / (count - 1))
    for k in range(first):
        nodes[first - 1 - k] = lowest - sd * tail[k]
        nodes[first + count + k] = highest + sd * tail[k]
    return sd


@kernel
def posterior_quantiles(
    quantiles: Array, order: Indices, nodes: Array, log_likelihood: Array, prior: Array
) -> bool:
    """Give the member of rank k the posterior's quantile k / (N + 1). False if there is none.

    `prior` (2, intervals) is the prior's density at both ends of each interval between two nodes,
    times its width. The posterior's density is linear between them.
    """
    peak = -np.inf
    for value in log_likelihood:
        if value > peak:
            peak = value
    if not math.isfinite(peak):
        return False
    likelihood, total = np.empty(len(nodes)), 0.0
    for k in range(len(nodes)):
        likelihood[k] = math.exp(log_likelihood[k] - peak) if log_likelihood[k] <= peak else 0.0
    for k in range(len(nodes) - 1):
        total += (prior[0, k] * likelihood[k] + prior[1, k] * likelihood[k + 1]) / 2
    rank, below, share = 0, 0.0, total / (len(order) + 1)
    for k in range(len(nodes) - 1):
        left, right = prior[0, k] * likelihood[k], prior[1, k] * likelihood[k + 1]
        mass = (left + right) / 2
        while rank < len(order) and (rank + 1) * share < below + mass:
            # The f at which left f + (right - left) f² / 2 is the mass that is still needed.
            needed = (rank + 1) * share - below
            root = left + math.sqrt(abs(left * left + 2 * (right - left) * needed))
            f = 2 * needed / root if root > 0 else 0.0
            quantiles[order[rank]] = nodes[k] + f * (nodes[k + 1] - nodes[k])
            rank += 1
        below += mass
    return rank == len(order)


@kernel
def regress(
    rows: Array, own: int, updated: Array, first: int, last: int, near: Indices, taper: Array
) -> None:
    """Row `own` changes to `updated`. Move rows `near[first:last]` by their regression on it."""
    count = rows.shape[1]
    anomalies, increments = np.empty(count), np.empty(count)
    mean = squares = 0.0
    for m in range(count):
        mean += rows[own, m]
    for m in range(count):
        anomalies[m], increments[m] = rows[own, m] - mean / count, updated[m] - rows[own, m]
        squares += anomalies[m] ** 2
    for entry in range(first, last):
        row, product = rows[near[entry]], 0.0
        for m in range(count):
            product += (row[m] - row[0]) * anomalies[m]
        slope = taper[entry] * product / squares
        for m in range(count):
            row[m] += slope * increments[m]


@kernel
def fill_probits(probits: Array, ranked: Array, order: Indices, levels: Array) -> None:
    """Give each member the level of its rank; equal members share the mean of theirs."""
    for row in range(len(ranked)):
        first, total = 0, 0.0
        for rank in range(len(levels)):
            total += levels[rank]
            if rank + 1 == len(levels) or ranked[row, rank + 1] != ranked[row, rank]:
                for tied in range(first, rank + 1):
                    probits[row, order[row, tied]] = total / (rank + 1 - first)
                first, total = rank + 1, 0.0


@kernel
def fill_values(values: Array, probits: Array, ranked: Array, levels: Array, tails: Array) -> None:
    """The inverse of `fill_probits`. Each row of `tails` is (lower bound, upper bound, sd)."""
    last = len(levels) - 1
    for row in range(len(ranked)):
        for m in range(probits.shape[1]):
            z = probits[row, m]
            if levels[0] <= z < levels[last]:
                k, above = 0, last
                while above - k > 1:
                    middle = (k + above) // 2
                    k, above = (middle, above) if levels[middle] <= z else (k, middle)
                f = (z - levels[k]) / (levels[above] - levels[k])
                value = ranked[row, k] + f * (ranked[row, above] - ranked[row, k])
                bound, side = ranked[row, above], 1.0
            else:
                end, side = (0, -1.0) if z < levels[0] else (last, 1.0)
                bound = tails[row, 0] if side < 0 else tails[row, 1]
                room, out = side * (bound - ranked[row, end]), tails[row, 2] * abs(z - levels[end])
                if math.isfinite(room):
                    out = room * math.tanh(out / room) if room > 0 else 0.0
                value = ranked[row, end] + side * out
            # Rounding may leave it one bit beyond.
            values[row, m] = bound if side * value > side * bound else value
