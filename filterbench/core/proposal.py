"""The exact proposal of a model with additive normal noise, read by linear sensors."""

from typing import Protocol

import numpy as np
from numpy.random import Generator

from ..errors import Refusal
from ..numerics.arrays import Array, Indices
from ..numerics.covariance import Noise
from .gaussian import GaussianObservation
from .interfaces import Observation
from .protocols import AdditiveNoise, Drifting, LinearSensors


class _Dynamics(Drifting, AdditiveNoise, Protocol):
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
        Q = model.additive_noise_covariance()
        self._model, self._observation = model, observation
        self._H, self._HQ = H, H * Q if Q.ndim == 1 else H @ Q

    def _parts(self, reading: Array, t: int) -> tuple[Indices, Array, Noise, Noise]:
        present, noise = self._observation.noise(reading, t)
        H = self._H[present]
        return present, H, noise, Noise(self._HQ[present] @ H.T + noise.matrix)

    def log_predictive(self, ensemble: Array, reading: Array, t: int, block_of: Indices) -> Array:
        present, H, _, total = self._parts(reading, t)
        terms = total.log_terms(reading[present] - self._model.drift(ensemble, t) @ H.T)
        in_block = np.equal.outer(block_of[abs(H).argmax(axis=1)], np.arange(block_of.max() + 1))
        shares: Array = terms @ in_block
        return shares

    def propose(self, ensemble: Array, reading: Array, t: int, rng: Generator) -> Array:
        present, H, noise, total = self._parts(reading, t)
        moved = self._model.step(ensemble, t, rng)
        errors = noise.colour(rng.standard_normal((len(moved), len(present))))
        moved += (reading[present] + errors - moved @ H.T) @ (total.precision @ self._HQ[present])
        return moved
