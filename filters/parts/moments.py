"""What the filters that carry a mean and a covariance share. filterpy does their algebra."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import field
from typing import Any

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.errors import Refusal
from filterbench.core.gaussian import NEEDS_ADDITIVE_ERRORS, GaussianObservation, Noise
from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.core.protocols import Drifting, LinearGaussian
from filterbench.core.settings import NonNegative, Positive

Batch = Callable[[Array], Array]  # From states (k, n) to states or readings (k, ...).
MOST_VARIABLES = 2000
_SAMPLE = 200


class MomentFilter(Filter):
    """A normal belief about the columns that may move; parameters stay at their means.

    Where the model does not state its moments, the first ones, and each step's noise covariance
    Q, are those of a sample. Q gains `extra_noise` I, and `inflation` multiplies the analysis sd.
    """

    extra_noise: NonNegative = 0.0
    inflation: Positive = 1.0

    model: Any = field(init=False, repr=False)
    observation: Any = field(init=False, repr=False)

    advice = "Try more extra_noise or inflation, or an ensemble filter."

    @abstractmethod
    def predict(self, x: Array, P: Array, f: Batch, Q: Array) -> tuple[Array, Array]:
        """The forecast's mean (n,) and covariance (n, n)."""

    @abstractmethod
    def update(self, x: Array, P: Array, h: Batch, R: Array, y: Array) -> Any:
        """The filterpy filter after its update."""

    def check(self, model: Model, observation: Observation) -> None:
        if not isinstance(model, Drifting):
            raise Refusal("a mean and a covariance need a continuous state with a noise-free step")
        if not isinstance(observation, GaussianObservation):
            raise Refusal(NEEDS_ADDITIVE_ERRORS)
        if (n := len(model.space.positions[model.space.updated])) > MOST_VARIABLES:
            raise Refusal(
                f"its covariance is {n} × {n}, and it takes {MOST_VARIABLES} variables at most"
            )

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        self.model, self.observation = model, observation
        if isinstance(model, LinearGaussian):
            form = model.linear_form()
            return self._belief(form.mean[None], form.mean, form.covariance)
        sample = model.initial(max(_SAMPLE, 5 * model.space.target.size), rng)
        moving = sample[:, model.space.updated]
        return self._belief(sample[:_SAMPLE], moving.mean(axis=0), _covariance(moving))

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        columns, sample = self.model.space.updated, belief.memory["sample"].copy()
        x = belief.ensemble[0, columns]

        def whole(points: Array) -> Array:
            states = np.repeat(belief.ensemble, len(points), axis=0)
            states[:, columns] = points
            return states

        if isinstance(self.model, LinearGaussian):
            Q = self.model.linear_form().noise
        else:
            sample[:, columns] = x
            sample = self.model.step(sample, t, rng)
            Q = _covariance(sample[:, columns])
        Q = Q + self.extra_noise * np.eye(len(x))
        x, P = self.predict(
            x, belief.memory["covariance"], lambda p: self.model.drift(whole(p), t)[:, columns], Q
        )
        if not np.isfinite(P).all():
            raise FloatingPointError("the covariance is not finite")
        present, noise = self.observation.noise(reading, t)
        if not len(present):
            return self._belief(sample, x, P)

        def h(points: Array) -> Array:
            predicted: Array = self.observation.predict(whole(points), t)[:, present]
            return predicted

        updated = self.update(x, P, h, noise.matrix, reading[present])
        evidence = float(Noise(updated.S).log_terms(updated.y).sum())
        return self._belief(sample, updated.x, self.inflation**2 * updated.P, log_evidence=evidence)

    def _belief(self, sample: Array, x: Array, P: Array, **diagnostics: float) -> Belief:
        columns, state, variance = self.model.space.updated, sample.mean(axis=0), sample.var(axis=0)
        state[columns], variance[columns] = x, np.diag(P)
        memory = {"covariance": (P + P.T) / 2, "sample": sample}
        return Belief(self.model.constrain(state[None]), None, variance, memory, diagnostics)


def _covariance(sample: Array) -> Array:
    return np.atleast_2d(np.cov(sample, rowvar=False))
