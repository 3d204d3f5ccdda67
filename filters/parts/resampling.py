"""Particle weights, the resampling schemes, and the noise that separates duplicate particles."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.interfaces import Model
from filterbench.core.space import StateSpace
from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import helper, kernel, strict_helper

# Resampling schemes. Each turns weights (..., members) into each member's offspring count.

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
    # Where each run of one block's columns ends. Numba compiles the array form of this slowly.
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


# Particle weights, from their logarithms.

_LEAST_LOG = -1e300  # For a particle that is impossible, or no longer finite.


class Weights(NamedTuple):
    """Normalised weights (..., members), and for each set of them the log of what they summed to,
    their effective sample size, and the largest. Of a single set, those three are floats."""

    logs: Array
    values: Array
    log_total: Array
    effective_size: Array
    largest: Array


def normalise(log_weights: Array) -> Weights:
    """Always finite. Where no particle is possible all count alike, and the effective size is 0."""
    if log_weights.ndim == 1 and len(log_weights):
        return _normalise_one(log_weights)
    logs = np.fmax(log_weights, _LEAST_LOG)
    peak = logs.max(axis=-1, keepdims=True)
    logs -= peak
    values = np.exp(logs)
    total = values.sum(axis=-1, keepdims=True)
    values *= 1 / total
    logs -= np.log(total)
    effective_size = (peak[..., 0] > _LEAST_LOG) / np.vecdot(values, values)
    return Weights(logs, values, (peak + np.log(total))[..., 0], effective_size, 1 / total[..., 0])


def _normalise_one(log_weights: Array) -> Weights:
    """`normalise` of one set, in a third of the calls. NumPy's `exp` is quicker than Numba's."""
    logs = np.empty(len(log_weights))
    peak = _below_peak(np.asarray(log_weights, float), logs)
    total, squares = _divide_by_total(logs, values := np.exp(logs))
    numbers: Any = peak + math.log(total), (peak > _LEAST_LOG) / squares, 1 / total
    return Weights(logs, values, *numbers)


@strict_helper
def _below_peak(log_weights: Array, logs: Array) -> float:
    """Fill `logs` with the log weights less the greatest, which it gives. NaN is impossible."""
    peak = _LEAST_LOG
    for m in range(len(logs)):
        logs[m] = log_weights[m] if log_weights[m] > _LEAST_LOG else _LEAST_LOG
        peak = logs[m] if logs[m] > peak else peak
    for m in range(len(logs)):
        logs[m] -= peak
    return peak


@helper
def _divide_by_total(logs: Array, values: Array) -> tuple[float, float]:
    """Normalise both in place. Gives the values' sum before, and their squares' sum after."""
    total = squares = 0.0
    for m in range(len(values)):
        total += values[m]
    share, log_total = 1 / total, np.log(total)
    for m in range(len(values)):
        values[m] *= share
        logs[m] -= log_total
        squares += values[m] * values[m]
    return total, squares


def diagnostics(log_evidence: float, *stages: Weights) -> dict[str, float]:
    """What a particle filter says of a cycle: its worst stage, as a mean over any blocks."""
    if len(stages) == 1 and isinstance(size := stages[0].effective_size, float):
        return {"log_evidence": log_evidence, "ess": size, "max_weight": float(stages[0].largest)}
    return {
        "log_evidence": log_evidence,
        "ess": min([_over_blocks(stage.effective_size) for stage in stages]),
        "max_weight": max([_over_blocks(stage.largest) for stage in stages]),
    }


def _over_blocks(values: Array | float) -> float:
    return float(values if isinstance(values, float) else values.mean())


# Noise that parts the copies of a particle, and scales with the ensemble's own covariance.

_PROBED_MEMBERS = 200
_COLLAPSED_BELOW = 1e-10  # Of 1 - Σ w², the chance that two draws are different particles.
# Tuned on Lorenz-63. The lesser of the two counts, so it never applies to 100 members or fewer,
# whose bandwidth is already wide.
_FEW_PARTICLES, _FEW_SHARE = 10, 0.01


def continuous_columns(space: StateSpace) -> Indices:
    """Those that an analysis may move, and that are not of a discrete field."""
    kinds = [np.full(f.size, not (f.parameter or f.states)) for f in space.fields.values()]
    return np.flatnonzero(np.concatenate(kinds))


def needs_regularisation(model: Model, ensemble: Array) -> bool:
    """Whether the state is continuous and the model's first step leaves copies equal.

    The trial has generators of its own, so the run's random numbers do not depend on it.
    """
    some = ensemble[:_PROBED_MEMBERS]
    target = some[:, : model.space.target.size]
    if model.space.target.states or (target == np.rint(target)).all():
        return False
    first, second = (model.step(some, 1, np.random.default_rng(seed)) for seed in (0, 1))
    return np.array_equal(first, second, equal_nan=True)


def bandwidth(members: int, dimensions: Array | int) -> Array:
    """Scott's rule for a normal kernel, N^(-1 / (n + 4)), in units of the sample's sd."""
    width: Array = np.power(members, -1 / (dimensions + 4))
    return width


def spread_weights(weights: Array) -> Array:
    """The weights (N,) to measure a whole ensemble's spread by: equal, if only a few carry them.

    A reading at the ensemble's edge leaves a few neighbours, whose own spread is too small to
    reach the truth again.
    """
    is_few = 1 / (weights @ weights) < min(_FEW_PARTICLES, _FEW_SHARE * len(weights))
    return np.full(len(weights), 1 / len(weights)) if is_few else weights


def covariance_root(values: Array, weights: Array) -> Array:
    """A (N, n), such that Aᵀ A is the unbiased weighted covariance of `values` (N, n).

    `weights` is (N, 1), or (N, n) where each column has its own. If one particle has all the
    weight, the spread is taken from all alike.
    """
    is_collapsed = 1 - (weights**2).sum(axis=0) < _COLLAPSED_BELOW
    weights = np.where(is_collapsed, 1 / len(weights), weights)
    anomalies = values - (weights * values).sum(axis=0)
    root: Array = anomalies * np.sqrt(weights / (1 - (weights**2).sum(axis=0)))
    return root


def coloured_noise(root: Array, count: int, rng: Generator) -> Array:
    """`count` normal draws of the covariance rootᵀ root, (count, n)."""
    if root.shape[1] < len(root):  # Fewer random numbers will do.
        root = np.asarray(np.linalg.qr(root, mode="r"))
        root *= np.where(np.diag(root) < 0, -1, 1)[:, None]  # LAPACK may choose either sign.
    return rng.standard_normal((count, len(root))) @ root
