"""What a bridge can carry, as a share of its normal capacity, and the damage that this implies."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array

from .stations import soft
from .verdicts import CLOSED_BELOW

SHARES = np.linspace(0, 1.3, 131)
# An intact bridge's share has this sd, and a fallen one's this mean.
_INTACT_SD, _FALLEN_MEAN, _EDGE_DOUBT = 0.08, 0.02, 0.01
_NORMAL_CAPACITY_SD = 0.06  # Of the fitted one, as a share.
_LEAST_LIKELIHOOD = 1e-9


class Evidence(NamedTuple):
    """What the readings show of each bridge, in shares of its normal capacity: (bridges,)."""

    carried: Array  # The most that has crossed since the last shock or bottleneck.
    measured: Array  # What left it when it last held the traffic up, and the sd of that.
    measured_sd: Array
    weight: Array  # The probability that this measurement is of this bridge, and still holds.

    @classmethod
    def none(cls, bridges: int) -> "Evidence":
        return cls(np.zeros(bridges), np.ones(bridges), np.ones(bridges), np.zeros(bridges))


class ShareLaws:
    """The law of the share in each damage state, whose usual shares are `factors` (bridges, 4).

    With the chance `other_causes`, a queue at a bridge has had another cause than damage.
    """

    def __init__(self, factors: Array, other_causes: float) -> None:
        self._damaged = _state_shapes(factors)
        narrowed = _normalised(1.0 * (factors[..., None] >= SHARES))
        other = max(other_causes, _LEAST_LIKELIHOOD) * narrowed
        self._when_held = (1 - other_causes) * self._damaged + other

    def posterior(self, prior: Array, evidence: Evidence) -> Array:
        """The joint probabilities (bridges, 4, shares) of the damage state and the share.

        `prior` is (bridges, 4). A flow that has crossed is a lower bound, and one that left a queue
        at the bridge is a measurement.
        """
        carried, measured, sd, weight = (each[:, None, None] for each in evidence)
        allowed = soft(SHARES - carried, _NORMAL_CAPACITY_SD / 2) + _LEAST_LIKELIHOOD
        bounded = prior[..., None] * self._damaged * np.where(carried > 0, allowed, 1)
        doubt = np.hypot(sd, np.maximum(_NORMAL_CAPACITY_SD * measured, 0.01))
        fits = _bell(SHARES - measured, doubt) + _LEAST_LIKELIHOOD**2
        held = prior[..., None] * self._when_held * fits
        joint: Array = weight * _normalised(held, (1, 2)) + (1 - weight) * _normalised(
            bounded, (1, 2)
        )
        return joint


def _state_shapes(factors: Array) -> Array:
    """Each state's law of the share, (bridges, 4, shares): even, half-way to the next states."""
    own, others = factors[:, :, None], factors[:, None, :]
    lower = np.where(others < own, others, 0).max(axis=2, keepdims=True)
    higher = np.where(others > own, others, 1).min(axis=2, keepdims=True)
    low = np.where(lower > 0, (lower + own) / 2, np.minimum(CLOSED_BELOW, own / 2))
    band = soft(SHARES - low, _EDGE_DOUBT) * soft((own + higher) / 2 - SHARES, _EDGE_DOUBT)
    ends = [np.exp(-SHARES / _FALLEN_MEAN), _bell(SHARES - 1, np.array(_INTACT_SD))]
    return _normalised(np.select([own <= 0, own >= 1], ends, band))


def quantiles(joint: Array) -> Array:
    """The share's median and 90% interval, (3, bridges)."""
    below = joint.sum(axis=1).cumsum(axis=1)
    return np.array([SHARES[(below < level).sum(axis=1)] for level in (0.5, 0.05, 0.95)])


def _bell(offset: Array, sd: Array) -> Array:
    return np.asarray(np.exp(-((offset / sd) ** 2) / 2))


def _normalised(weights: Array, axes: int | tuple[int, int] = -1) -> Array:
    return np.asarray(weights / weights.sum(axis=axes, keepdims=True))
