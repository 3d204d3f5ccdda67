"""Maximum likelihood, with standard errors from the observed information."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..numerics.arrays import Array
from .likelihood import Likelihood, curvature_steps
from .parameters import Parameters
from .workers import Memory, Share

_ROUNDS = 8
_DIFFERENCE = 1e-5  # Of a coordinate's scale, for the gradient.
_FALL = 1e-3  # Nats. Differences for the Hessian go this far down, where it is still quadratic.
_SETTLED = 1e-6  # Nats: what a further step may still gain.
# A logarithm is flat towards its bound, where an optimiser can stall. These moves, in scales of
# each coordinate, find a way off.
_SCAN = np.outer([0.1, 1, 3, 8, 20], [1, -1]).ravel()
_LEAST_EIGENVALUE = 1e-4  # Of the information with a unit diagonal: a smaller one is rounding.


class Maximum(NamedTuple):
    free: Array
    log_likelihood: float
    covariance: Array  # Of the coordinates; NaN for one that the readings do not settle.
    has_converged: bool


class Evaluations:
    """The log likelihood at points (k, parameters). A resumed search replays those it has had."""

    def __init__(self, share: Share, memory: Memory, advance: Callable[[int], None]) -> None:
        self._share, self._memory, self._advance = share, memory, advance
        self._known = {tuple(row[1:]): row[0] for row in memory.arrays.get("evaluations", ())}

    def __call__(self, points: Array) -> Array:
        new = list(dict.fromkeys(p for p in map(tuple, points) if p not in self._known))
        values = self._share(Likelihood.__call__, [(np.array(point), 0) for point in new])
        self._known |= zip(new, values, strict=True)
        self._advance(len(new))
        if self._memory.is_due():
            self.save()
        return np.array([self._known[point] for point in map(tuple, points)])

    def save(self) -> None:
        self._memory.arrays["evaluations"] = np.array([[v, *p] for p, v in self._known.items()])
        self._memory.save()


def maximum(parameters: Parameters, evaluate: Evaluations) -> Maximum:
    """BFGS; and Nelder and Mead's simplex where that stops short, as at a wall or a kink."""
    free = parameters.free(parameters.start)
    for attempt in range(_ROUNDS):
        free = _climbed(evaluate, free, parameters.scales(free), by_simplex=attempt % 2 == 1)
        peak, scales = evaluate(free[None])[0], parameters.scales(free)
        others = (free + _SCAN[:, None, None] * np.diag(scales)).reshape(-1, len(free))
        if (values := evaluate(others)).max() > peak + _SETTLED:
            free = others[values.argmax()]
            continue
        covariance, step, gain = _newton(evaluate, free, scales)
        if evaluate((free + step)[None])[0] > peak:
            free = free + step
        if gain < _SETTLED * 100:
            return Maximum(free, evaluate(free[None])[0], covariance, True)
    covariance = _newton(evaluate, free, parameters.scales(free))[0]
    return Maximum(free, evaluate(free[None])[0], covariance, False)


def _climbed(evaluate: Evaluations, free: Array, scales: Array, by_simplex: bool) -> Array:
    # A line search cannot back away from an infinite value, but can from a poor one.
    first = evaluate(free[None])[0]
    floor, nudges = first - 10 * (1 + abs(first)), _DIFFERENCE * np.eye(len(free))

    def costs(moves: Array) -> Array:
        return -evaluate(free + moves * scales).clip(float(floor))

    def with_gradient(move: Array) -> tuple[float, Array]:
        found = costs(move + np.vstack([0 * move, nudges, -nudges]))
        above, below = found[1:].reshape(2, -1)
        return found[0], (above - below) / (2 * _DIFFERENCE)

    origin = np.zeros(len(free))
    if by_simplex:
        options = {"initial_simplex": np.vstack([origin, np.eye(len(free)) / 2]), "adaptive": True}
        options |= {"xatol": 1e-5, "fatol": _SETTLED / 100}
        found = minimize(lambda x: costs(x[None])[0], origin, method="Nelder-Mead", options=options)
    else:
        found = minimize(with_gradient, origin, jac=True, method="BFGS", options={"gtol": 1e-4})
    return np.asarray(free + found.x * scales) if found.fun <= -first else free


def _newton(evaluate: Evaluations, free: Array, scales: Array) -> tuple[Array, Array, float]:
    """The inverse of the observed information; and Newton's step, with the nats it would gain."""
    steps, sds = curvature_steps(evaluate, free, scales / 4, _FALL)
    moves, peak = np.diag(steps), evaluate(free[None])[0]
    above, below = evaluate(free + moves), evaluate(free - moves)
    # At a bound the likelihood falls to one side only, and no normal describes it.
    with np.errstate(invalid="ignore"):
        own = np.flatnonzero(
            np.isfinite(sds) & (np.minimum(peak - above, peak - below) > -_FALL / 10)
        )
        is_level = np.isnan(sds) | (np.fmax(above, below) < peak + 100 * _SETTLED)
    information = np.diag((2 * peak - above - below)[own])
    for (a, i), (b, j) in combinations(enumerate(own), 2):
        corners = evaluate(free + np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]]) @ moves[[i, j]])
        information[a, b] = information[b, a] = corners @ [-1, -1, 1, 1] / 4
    covariance, step = np.full((len(free), len(free)), np.nan), np.zeros(len(free))
    gradient, unit = (above - below)[own] / 2, np.sqrt(information.diagonal())
    gain = 0.0 if np.delete(is_level, own).all() else np.inf
    if not len(own) or not np.isfinite(information).all():
        return covariance, step, gain
    eigenvalues, vectors = np.linalg.eigh(information / np.outer(unit, unit))
    is_curved = eigenvalues > _LEAST_EIGENVALUE
    inverse = (
        (vectors[:, is_curved] / eigenvalues[is_curved])
        @ vectors[:, is_curved].T
        / np.outer(unit, unit)
    )
    step[own] = steps[own] * (inverse @ gradient)
    covariance[np.ix_(own, own)] = inverse * np.outer(steps[own], steps[own])
    on_a_ridge = own[(abs(vectors[:, ~is_curved]) > 0.05).any(axis=1)]
    covariance[on_a_ridge], covariance[:, on_a_ridge] = np.nan, np.nan
    return covariance, step, gain + float(gradient @ inverse @ gradient) / 2
