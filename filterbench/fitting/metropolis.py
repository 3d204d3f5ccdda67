"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

The chains go on in rounds. Between the rounds of the warm-up, one proposal is fitted to all their
draws so far (Haario, Saksman and Tamminen 2001). After it the proposal stays, so the chains are
exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from ..numerics.arrays import Array
from .likelihood import Likelihood, curvature_steps
from .workers import Memory, Share

_ROUND = 25  # Draws of each chain.
_WALK = 2.38  # Over the root of the dimension, the best step in sds (Roberts and Rosenthal 2001).
# After the warm-up this share of the proposals ignores where the chain is, and is Student's t about
# the warm-up's draws. Where the posterior is near that, a few steps give an independent draw.
_INDEPENDENT_SHARE, _DEGREES, _WIDER = 0.6, 5, 1.15
_FIRST_WEIGHT = 5  # The first guess of the covariance counts as this many moves.
_FEWEST_ACCEPTED = 0.05  # Under this share of a round's proposals, the next are shorter.


class Chains(NamedTuple):
    """Draws are of the free coordinates. The first of each chain is its start."""

    draws: Array  # (chains, draws, parameters)
    log_likelihood: Array  # (chains, draws)
    log_prior: Array


class Proposal(NamedTuple):
    centre: Array
    root: Array  # Lower triangular, of the posterior's covariance.
    independent_share: float

    def drawn(self, present: Array, rng: Generator) -> tuple[Array, float]:
        """A candidate, and the log of the ratio of the reverse move's density to this one's."""
        step = self.root @ rng.standard_normal(len(present))
        if rng.random() >= self.independent_share:
            return present + _WALK / np.sqrt(len(present)) * step, 0.0
        candidate = self.centre + _WIDER * step / np.sqrt(rng.chisquare(_DEGREES) / _DEGREES)
        return candidate, self._log_density(present) - self._log_density(candidate)

    def _log_density(self, point: Array) -> float:
        white = np.linalg.solve(self.root, point - self.centre) / _WIDER
        return float(-(_DEGREES + len(point)) / 2 * np.log1p(white @ white / _DEGREES))


def _stream(seed: int, *key: int) -> Generator:
    return Generator(SFC64(SeedSequence(seed, spawn_key=key)))


def _weighed(likelihood: Likelihood, point: Array, seed: int) -> Array:
    """The point, then its log likelihood and its log prior."""
    prior = likelihood.parameters.log_prior(point)
    is_allowed = np.isfinite(prior)
    return np.append(point, [likelihood(point, seed), prior] if is_allowed else [-np.inf, -np.inf])


def _round(likelihood: Likelihood, last: Array, proposal: Proposal, rng: Generator) -> Array:
    """Further rows of `_weighed`. A draw keeps its likelihood's estimate, which makes it exact."""
    rows = []
    for _ in range(_ROUND):
        point, correction = proposal.drawn(last[:-2], rng)
        tried = _weighed(likelihood, point, int(rng.integers(2**63)))
        if -rng.exponential() < tried[-2:].sum() - last[-2:].sum() + correction:
            last = tried
        rows.append(last)
    return np.array(rows)


def _starts(
    likelihood: Likelihood, share: Share, chains: int, noise: float, seed: int
) -> dict[str, Array]:
    """A first guess of the posterior's sds, and starts that lie so far apart."""
    parameters, rng = likelihood.parameters, _stream(seed)
    free = parameters.free(parameters.start)

    def rows(points: Array) -> Array:
        return np.array(share(_weighed, [(p, int(rng.integers(2**63))) for p in points]))

    scales = parameters.scales(free)
    sds = curvature_steps(lambda p: rows(p)[:, -2:].sum(axis=1), free, scales, 2 + 3 * noise)[1]
    sds = np.where(np.isnan(sds), scales / 2, sds)
    first = np.full((chains, len(free) + 2), -np.inf)
    for spread in [2, 1, 0.5] + [0] * 30:
        if len(lacking := np.flatnonzero(np.isinf(first[:, -2]))):
            first[lacking] = rows(
                free + spread * sds * rng.standard_normal((len(lacking), len(free)))
            )
    return {"sds": sds, "rows": first[:, None]}


def _proposal(rows: Array, sds: Array, is_warm: bool) -> Proposal:
    """From the later half of the draws, which has forgotten the start."""
    draws = rows[:, rows.shape[1] // 2 :, :-2]
    moves = np.diff(draws, axis=1).any(axis=2)
    # Chains that have not met yet differ by more than any step should.
    centred = draws - (draws.mean(axis=(0, 1)) if is_warm else draws.mean(axis=1, keepdims=True))
    flat = centred.reshape(-1, len(sds))
    scatter, weight = flat.T @ flat / len(flat), moves.sum()
    # A first guess that was far too wide would go on being refused.
    guess = np.diag(sds**2) * (
        0.5 ** (rows.shape[1] // _ROUND) if moves.size and moves.mean() < _FEWEST_ACCEPTED else 1
    )
    if weight > 10 * _FIRST_WEIGHT * len(sds):
        guess = np.diag(scatter.diagonal()) / 10
    covariance = (weight * scatter + _FIRST_WEIGHT * guess) / (weight + _FIRST_WEIGHT)
    return Proposal(
        draws.mean(axis=(0, 1)), np.linalg.cholesky(covariance), _INDEPENDENT_SHARE * is_warm
    )


def in_whole_rounds(draws: int) -> int:
    return -(-draws // _ROUND) * _ROUND


def sampled(
    likelihood: Likelihood,
    share: Share,
    memory: Memory,
    advance: Callable[[int], None],
    *,
    chains: int,
    warmup: int,
    draws: int,
    noise: float,
    seed: int,
) -> Chains:
    """`warmup` is in whole rounds, and `noise` is the sd of the log likelihood at the start."""
    state = memory.arrays
    state |= {} if state else _starts(likelihood, share, chains, noise, seed)
    while (done := state["rows"].shape[1] - 1) < warmup + draws:
        proposal = _proposal(state["rows"][:, : warmup + 1], state["sds"], done >= warmup)
        tasks = [(own[-1], proposal, _stream(seed, k, done)) for k, own in enumerate(state["rows"])]
        state["rows"] = np.concatenate([state["rows"], share(_round, tasks)], axis=1)
        advance(chains * min(_ROUND, warmup + draws - done))
        if memory.is_due():
            memory.save()
    rows = state["rows"][:, : 1 + warmup + draws]
    return Chains(rows[..., :-2], rows[..., -2], rows[..., -1])
