"""Rank histograms: the law that puts the mass 1 / (N + 1) between neighbouring members."""

from functools import lru_cache

import numpy as np

from filterbench.core.interfaces import Model
from filterbench.core.protocols import Capped
from filterbench.numerics.arrays import Array

from .kernels.rank_histogram import fill_probits, fill_values

#: Where a tail is evaluated, in sds beyond the outermost member: close at first, and out to 18.
TAIL = 0.1 * np.arange(1, 21) + 0.002 * np.arange(1, 21) ** 3


@lru_cache(maxsize=8)
def levels(members: int) -> Array:
    """The standard normal's quantiles k / (N + 1), (N,)."""
    from scipy.special import ndtri

    quantiles: Array = ndtri(np.arange(1, members + 1) / (members + 1))
    return quantiles


@lru_cache(maxsize=8)
def interval_densities(members: int) -> Array:
    """Density times width, in units of 1 / (N + 1), at both ends of each interval: (2, intervals).

    The intervals are those of the lower tail, those between members, and those of the upper tail.
    A tail is half of a normal, with the members' sd, about the outermost member. Anderson's (2010)
    starts on the normal's flank and is thinner, so a filter that has lost the truth finds it later.
    """
    z = np.append(0, TAIL)
    density = np.exp(-(z**2) / 2)
    tail = np.array([density[:-1], density[1:]]) * np.diff(z)
    tail /= tail.sum() / 2
    return np.ascontiguousarray(np.hstack([tail[::-1, ::-1], np.ones((2, members - 1)), tail]))


class BoundedHistograms:
    """The change of variables in which bounded quantities are standard normal (Anderson 2023).

    `members` is (quantities, N), and the bounds are (quantities,). Beyond the outermost members
    the tails are normal, with the members' sd, and bend so that they never pass a bound.
    """

    def __init__(self, members: Array, lower: Array, upper: Array) -> None:
        self._members = np.ascontiguousarray(members)
        self._ranked, self._levels = np.sort(self._members), levels(members.shape[1])
        self._tails = np.column_stack([lower, upper, self._members.std(axis=1, ddof=1)])

    def probits(self) -> Array:
        """The members in the new variables, (quantities, N)."""
        probits = np.empty(self._ranked.shape)
        fill_probits(probits, self._ranked, self._members.argsort(), self._levels)
        return probits

    def values(self, probits: Array, quantities: slice = slice(None)) -> Array:
        """Any probits (quantities, k) in the old variables, and so within their bounds."""
        values, probits = np.empty(probits.shape), np.ascontiguousarray(probits)
        ranked, tails = self._ranked[quantities], self._tails[quantities]
        fill_values(values, probits, ranked, self._levels, tails)
        return values


class ProbitSpace:
    """A forecast's states, with probits for each bounded column that an analysis may move."""

    def __init__(self, model: Model, forecast: Array) -> None:
        space, self._model, self._forecast = model.space, model, forecast
        is_bounded = np.isfinite([space.lower, space.upper]).any(axis=0)
        moving = np.arange(space.size)[space.updated]
        self._columns = columns = moving[(is_bounded & (space.wrapping.periods == 0))[moving]]
        self._histograms = BoundedHistograms(
            forecast.T[columns], space.lower[columns], space.upper[columns]
        )

    def forecast(self) -> Array:
        """The forecast in this space, (members, size)."""
        transformed = self._forecast.copy()
        transformed[:, self._columns] = self._histograms.probits().T
        return transformed

    def states(self, transformed: Array) -> Array:
        """The model's states for the same members (members, size), moved in this space."""
        states = transformed.copy()
        states[:, self._columns] = self._histograms.values(transformed.T[self._columns]).T
        if isinstance(self._model, Capped):
            target, ceilings = slice(self._model.space.target.size), self._model.ceilings(states)
            states[:, target] = _bent(self._forecast[:, target], states[:, target], ceilings)
        return states


def _bent(before: Array, after: Array, ceilings: Array) -> Array:
    """`after`, where each rise from `before` bends under its ceiling as a bounded tail does."""
    room = np.maximum(ceilings - before, 0)
    share = np.tanh(np.divide(after - before, room, out=np.zeros_like(room), where=room > 0))
    bent: Array = np.minimum(after, ceilings - room * (1 - np.maximum(share, 0)))
    return bent
