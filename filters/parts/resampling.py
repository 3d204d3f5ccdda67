"""Resampling schemes. Each turns weights (..., members) into each member's offspring count."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.random import Generator

from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import kernel

Scheme = Literal["systematic", "stratified", "residual", "multinomial"]


def systematic(weights: Array, rng: Generator) -> Indices:
    """One uniform, repeated in each of N equal strata."""
    return _in_strata(weights, rng.random((*weights.shape[:-1], 1)))


def stratified(weights: Array, rng: Generator) -> Indices:
    """A uniform of its own in each stratum."""
    return _in_strata(weights, rng.random(weights.shape))


def multinomial(weights: Array, rng: Generator) -> Indices:
    """N independent draws."""
    return rng.multinomial(weights.shape[-1], _normalised(weights))


def residual(weights: Array, rng: Generator) -> Indices:
    """The whole part of each N w for certain, and the rest by independent draws."""
    rest, whole = np.modf(_normalised(weights) * weights.shape[-1] * (1 + 1e-12))
    sure = whole.astype(np.int64)
    counts: Indices = sure + rng.multinomial(weights.shape[-1] - sure.sum(-1), _normalised(rest))
    return counts


SCHEMES: dict[str, Callable[[Array, Generator], Indices]] = {
    scheme.__name__: scheme for scheme in (systematic, stratified, residual, multinomial)
}


def _normalised(weights: Array) -> Array:
    normalised: Array = weights / weights.sum(axis=-1, keepdims=True)
    return normalised


def _in_strata(weights: Array, uniforms: Array) -> Indices:
    rows = np.ascontiguousarray(weights).reshape(-1, weights.shape[-1])
    return count_in_strata(rows, uniforms.reshape(len(rows), -1)).reshape(weights.shape)


@kernel
def count_in_strata(weights: Array, uniforms: Array) -> Indices:
    """How many of the points (k + uniforms[k]) / N fall to each member, row by row."""
    counts, members = np.empty(weights.shape, np.int64), weights.shape[1]
    last_uniform = uniforms.shape[1] - 1
    for row in range(len(weights)):
        scale, edge, placed = members / weights[row].sum(), 0.0, 0
        for m in range(members):
            edge += weights[row, m] * scale
            stratum = min(int(edge), members - 1)
            below = stratum + (uniforms[row, min(stratum, last_uniform)] < edge - stratum)
            counts[row, m], placed = below - placed, below
        if placed < members:  # Rounding left the last edge short of the last point.
            last = members - 1
            while last and not weights[row, last]:
                last -= 1
            counts[row, last] += members - placed
    return counts


@kernel
def replace_blocks(ensemble: Array, offspring: Indices, block_of: Indices) -> None:
    """Resample each block of columns, in place, by its own counts `offspring` (blocks, members).

    Survivors keep their rows, so that as few members as possible are cut at a block's edge.
    """
    members, size = ensemble.shape
    parents = np.empty(offspring.shape, np.int64)
    for block in range(len(offspring)):
        donor, spare = -1, 0
        for m in range(members):
            parents[block, m] = m
            if offspring[block, m] == 0:
                while spare <= 0:
                    donor += 1
                    spare = offspring[block, donor] - 1
                parents[block, m] = donor
                spare -= 1
    # Where each run of one block's columns ends. As array expressions, it compiles for seconds.
    ends, runs = np.empty(size, np.int64), 0
    for end in range(1, size + 1):
        if end == size or block_of[end] != block_of[end - 1]:
            ends[runs] = end
            runs += 1
    for m in range(members):
        start = 0
        for end in ends[:runs]:
            parent = parents[block_of[start], m]
            if parent != m:
                for column in range(start, end):
                    ensemble[m, np.uint64(column)] = ensemble[parent, np.uint64(column)]
            start = int(end)
