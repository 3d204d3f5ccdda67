"""The exact proposal of a model with additive normal noise, read by linear sensors."""

from typing import Protocol

import numpy as np
from numpy.random import Generator

from ..errors import Refusal
from ..numerics.arrays import Array, Indices
from ..numerics.covariance import Noise
from .gaussian import GaussianObservation
from .interfaces import Observation
from .protocols import Drifting, LinearSensors, stated_noise

_LEAST_LOG_TERM = -1e300


class _Dynamics(Drifting, Protocol):
    def step(self, ensemble: Array, t: int, rng: Generator) -> Array: ...


class NormalProposal:
    """Given x(t - 1), the reading is N(H f(x), H Q Hᵀ + R), and x(t) follows by a Kalman update.

    Doucet, Godsill and Andrieu (2000).
    """

    def __init__(self, model: _Dynamics, observation: Observation) -> None:
        H = observation.linear_operator() if isinstance(observation, LinearSensors) else None
        if (
            H is None
            or not isinstance(observation, GaussianObservation)
            or not observation.has_normal_errors
            or observation.reading_wrapping
        ):
            raise Refusal("the exact proposal needs linear readings with normal errors")
        self._model, self._observation, self._H = model, observation, H

    def _parts(self, reading: Array, t: int) -> tuple[Indices, Array, Array, Noise, Noise]:
        """The sensors that are present, their H and H Q, and the covariances R and H Q Hᵀ + R."""
        present, noise = self._observation.noise(reading, t)
        H, Q = self._H[present], stated_noise(self._model, t)
        assert Q is not None
        HQ = H * Q if Q.ndim == 1 else H @ Q
        return present, H, HQ, noise, Noise(HQ @ H.T + noise.matrix)

    def log_predictive(self, ensemble: Array, reading: Array, t: int, block_of: Indices) -> Array:
        present, H, _, _, total = self._parts(reading, t)
        terms = total.log_terms(reading[present] - self._model.drift(ensemble, t) @ H.T)
        in_block = np.equal.outer(block_of[abs(H).argmax(axis=1)], np.arange(block_of.max() + 1))
        # An impossible reading times 0 would be NaN in every other block.
        shares: Array = np.maximum(terms, _LEAST_LOG_TERM) @ in_block
        return shares

    def propose(self, ensemble: Array, reading: Array, t: int, rng: Generator) -> Array:
        present, H, HQ, noise, total = self._parts(reading, t)
        moved = self._model.step(ensemble, t, rng)
        errors = noise.colour(rng.standard_normal((len(moved), len(present))))
        moved += (reading[present] + errors - moved @ H.T) @ (total.precision @ HQ)
        return moved
