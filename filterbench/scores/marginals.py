"""One belief against one truth, column by column."""

from functools import cache

import numpy as np
from numpy.random import Generator

from ..core.interfaces import Belief, Model
from ..numerics.arrays import Array, Indices
from ..numerics.memory_order import by_column
from ..numerics.threads import in_blocks
from .plain_sample import (
    CRPS,
    FAIR_CRPS,
    MEAN,
    MOST_MEMBERS,
    ROWS,
    VARIANCE,
    score_sample,
    sorting_network,
)
from .sample_kernel import errors_by_column, moments, sorted_statistics

_NORMAL_PAIRS = 100
_VALUES_IN_A_BLOCK = 128_000  # Of a large sample, for each turn of a spare thread.


def marginal_scores(belief: Belief, columns: slice | Indices, truth: Array, binary: bool) -> Array:
    """Mean, variance, CRPS, P(below the truth), P(equal to it) and fair CRPS: (6, columns).

    CRPS is E|X - y| - E|X - X'| / 2, of the distribution that the belief states. For a 0/1 field
    that is the Brier score. The fair CRPS (Ferro 2014) takes X and X' from different members. A
    slice of columns starts at 0.
    """
    scores = np.empty((ROWS, len(truth)))
    fill_marginal_scores(belief, columns, truth, binary, scores)
    return scores


def fill_marginal_scores(
    belief: Belief, columns: slice | Indices, truth: Array, binary: bool, scores: Array
) -> float:
    """`marginal_scores`, into `scores`. Gives the sum of the squares of the means."""
    sample = belief.ensemble
    is_plain = belief.log_weights is None and belief.variance is None and not binary
    if is_plain and len(sample) <= MOST_MEMBERS:
        rows = by_column(sample if isinstance(columns, slice) else sample[:, columns])
        score = score_sample if rows.size < 2 * _VALUES_IN_A_BLOCK else _score_in_blocks
        return score(rows, truth, sorting_network(len(sample)), scores)
    scores[:] = _of_any_belief(belief, columns, truth, binary)
    return float(scores[MEAN].dot(scores[MEAN]))


def _score_in_blocks(columns: Array, truth: Array, network: Indices, scores: Array) -> float:
    def score(some: slice) -> float:
        own = np.empty(scores[:, some].shape)
        squares = score_sample(columns[some], truth[some], network, own)
        scores[:, some] = own
        return squares

    return sum(in_blocks(score, len(truth), _VALUES_IN_A_BLOCK // columns.shape[1]))


def _of_any_belief(belief: Belief, columns: slice | Indices, truth: Array, binary: bool) -> Array:
    if binary:
        p = belief.weights @ belief.ensemble[:, columns]
        equal = 1 - abs(p - truth)
        variance, brier = abs(p * (1 - p)), (p - truth) ** 2
        fair = brier - variance * _excess_share(belief)
        return np.array([p, variance, brier, (1 - p) * truth, equal, fair])
    if belief.variance is not None:
        return _normal_scores(belief.mean[columns], belief.variance[columns], truth)
    sample = belief.ensemble if isinstance(columns, slice) else belief.ensemble[:, columns]
    members = len(sample)
    # Float32 halves the work of the sort, and is exact enough for the CRPS.
    errors, scores = np.empty((len(truth), members), np.float32), np.empty((ROWS, len(truth)))
    sample = np.ascontiguousarray(sample, float)
    moments(sample, belief.weights, scores[:CRPS])
    errors_by_column(sample, truth, errors)
    if belief.log_weights is None:
        errors.sort()
        weights, spacing = _equal_weights(members)
        scores[VARIANCE] *= members / max(members - 1, 1)
    else:
        order = errors.argsort()
        weights, spacing = _with_spacing(belief.weights[order])
        errors = np.take_along_axis(errors, order, 1)
    sorted_statistics(errors, weights, spacing, scores[CRPS:FAIR_CRPS])
    half_mean_difference = np.einsum("...m,...m->...", errors, spacing)
    scores[FAIR_CRPS] = scores[CRPS] - half_mean_difference * _excess_share(belief)
    return scores


def _excess_share(belief: Belief) -> float:
    """The share of E|X - X'| / 2 by which a sample's CRPS is too high, for being finite.

    It is 1 / (N - 1), where N is the effective sample size. N counts as at least 2, or collapsed
    weights would be credited with the spread of members that weigh nothing.
    """
    if (members := len(belief.ensemble)) == 1:
        return 0.0
    size = members if belief.log_weights is None else 1 / float(belief.weights @ belief.weights)
    return 1 / (max(size, 2) - 1)


def mean_and_sd(belief: Belief, columns: slice) -> tuple[Array, Array]:
    """The belief's first two moments, each (columns,)."""
    values = belief.gathered.ensemble[:, columns]
    mean = belief.weights @ values
    variance = belief.weights @ (values - mean) ** 2
    if belief.variance is not None:
        variance += belief.variance[columns]
    return mean, np.sqrt(abs(variance))


def as_sample(belief: Belief, model: Model, rng: Generator, valid: bool = True) -> Belief:
    """The belief itself; or for one of moments, a normal sample that has them."""
    if belief.variance is None:
        return belief
    white = rng.standard_normal((_NORMAL_PAIRS, len(belief.variance)))
    # Opposite pairs have the mean exactly.
    spread = np.concatenate([white, -white]) * np.sqrt(abs(belief.variance))
    members = np.repeat(belief.ensemble, len(spread), axis=0)
    members[:, model.space.updated] += spread[:, model.space.updated]
    return Belief(model.constrain(members) if valid else members)


def equally_weighted(belief: Belief, most: int, rng: Generator) -> Array:
    """At most `most` members that stand for the belief without weights."""
    if belief.log_weights is None and len(belief.ensemble) <= most:
        return belief.ensemble
    return belief.ensemble[rng.choice(len(belief.ensemble), most, p=belief.weights)]


@cache
def _equal_weights(members: int) -> tuple[Array, Array]:
    return _with_spacing(np.full((1, members), 1 / members))


def _with_spacing(weights: Array) -> tuple[Array, Array]:
    """The weights of sorted values, and those that give E|X - X'| / 2 from the same values."""
    spacing = weights * (2 * weights.cumsum(axis=1) - weights - 1)
    return weights.astype(np.float32), spacing.astype(np.float32)


def _normal_scores(mean: Array, variance: Array, truth: Array) -> Array:
    """The closed form of Gneiting and Raftery (2007)."""
    from scipy.special import ndtr

    sd = np.sqrt(np.maximum(variance, 1e-200))
    z = (truth - mean) / sd
    below = ndtr(z)
    crps = sd * (z * (2 * below - 1) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi))
    return np.array([mean, variance, crps, below, np.zeros_like(mean), crps])
