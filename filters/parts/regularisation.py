"""Noise that parts the copies of a particle, and scales with the ensemble's own covariance."""

import numpy as np
from numpy.random import Generator

from filterbench.core.interfaces import Model
from filterbench.core.space import StateSpace
from filterbench.numerics.arrays import Array, Indices

_PROBED_MEMBERS = 200
_COLLAPSED_BELOW = 1e-10  # Of 1 - Σ w², the chance that two draws are different particles.
# Found on Lorenz-63. The share spares small ensembles, whose bandwidth is wide already.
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
