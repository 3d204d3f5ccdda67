"""Between a bridge's damage and the share of its normal capacity that it can carry."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array

from .gaps import LOSSES, SHARE_STEP
from .stations import soft
from .verdict import CLOSED_BELOW

#: The chain's losses, and then the shares that it takes together as intact.
SHARES = np.arange(round(1.3 / SHARE_STEP) + 1) * SHARE_STEP
_INTACT_SD, _EDGE_DOUBT = (
    0.08,
    0.01,
)  # Of a sound bridge's share, and of the edge of a state's band.
_NORMAL_CAPACITY_SD = 0.03  # Of the fitted one, as a share.
_LEAST = 1e-9
_LEVELS = (0.5, 0.05, 0.95)


class Evidence(NamedTuple):
    """What the gaps' posterior says of each bridge."""

    shares: Array  # (bridges, losses + 1): the law of its gap's share; NaN if it is in no gap.
    blame: Array  # (bridges,): the probability that the gap's loss is this bridge's.
    carried: Array  # (bridges,): the share that now crosses it.


class ShareLaws:
    """The law of the share in each damage state, whose usual shares are `factors` (bridges, 4).

    With the chance `other_causes`, a loss at a bridge has had another cause than damage.
    """

    def __init__(self, factors: Array, other_causes: float) -> None:
        self._damaged = _state_laws(factors)
        narrowed = _normalised(1.0 * (factors[..., None] >= SHARES))
        self._when_lost = (1 - other_causes) * self._damaged + max(other_causes, _LEAST) * narrowed

    def losses(self, states: Array) -> Array:
        """The chance of each loss (bridges, losses), from those of the states (bridges, 4)."""
        return np.asarray(
            np.einsum("bd,bds->bs", states[:, 1:], self._damaged[:, 1:, : len(LOSSES)])
        )

    def posterior(self, prior: Array, evidence: Evidence) -> Array:
        """The joint probabilities (bridges, 4, shares) of the damage state and the share.

        A gap passes the least that any part of it does. So a bridge has the gap's share if it is
        to blame, and else its `prior` (bridges, 4), cut off below that share.
        """
        unseen = prior[..., None] * self._damaged
        count, (shares, blame, carried) = len(LOSSES), evidence
        own, other = shares[:, :-1] * blame[:, None], shares[:, :-1] * (1 - blame[:, None])
        other[:, -1] += shares[:, -1]
        allowed = soft(SHARES - carried[:, None], _NORMAL_CAPACITY_SD) + _LEAST
        bounded = (unseen + _LEAST * prior[..., None] * self._when_lost) * allowed[:, None] + 1e-30
        above = bounded.sum(axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1][:, 1 : count + 1]
        weights = np.zeros((len(prior), len(SHARES)))
        weights[:, 1 : count + 1] = other / above
        joint = bounded * weights.cumsum(axis=1)[:, None]
        lost = prior[..., None] * self._when_lost[..., :count] + 1e-30
        joint[..., :count] += _normalised(lost, 1) * own[:, None]
        return np.where(np.isnan(joint), unseen, joint)


def _state_laws(factors: Array) -> Array:
    """Each state's law of the share, (bridges, 4, shares): even, half-way to the next states."""
    own, others = factors[:, :, None], factors[:, None, :]
    lower = np.where(others < own, others, 0).max(axis=2, keepdims=True)
    higher = np.where(others > own, others, 1).min(axis=2, keepdims=True)
    low = np.where(lower > 0, (lower + own) / 2, np.minimum(CLOSED_BELOW, own / 2))
    band = soft(SHARES - low, _EDGE_DOUBT) * soft((own + higher) / 2 - SHARES, _EDGE_DOUBT)
    ends = [1.0 * (SHARES == 0), np.exp(-(((SHARES - 1) / _INTACT_SD) ** 2) / 2)]
    return _normalised(np.select([own <= 0, own >= 1], ends, band))


def quantiles(law: Array) -> Array:
    """The median and 90% interval of a law over the first of `SHARES`, spread over its steps."""
    edges = (np.arange(len(law) + 1) - 0.5).clip(0) * SHARE_STEP
    return np.asarray(np.interp(np.multiply(_LEVELS, law.sum()), np.append(0, law.cumsum()), edges))


def _normalised(weights: Array, axis: int = -1) -> Array:
    return np.asarray(weights / weights.sum(axis=axis, keepdims=True))
