"""What the filters that carry a mean and a covariance share. filterpy does their algebra."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import field, replace
from typing import Annotated, Protocol

import numpy as np
from numpy.random import Generator

from filterbench.core.belief import Prediction
from filterbench.core.gaussian import (
    NEEDS_ADDITIVE_ERRORS,
    GaussianObservation,
    normal_error_caveats,
)
from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.core.protocols import AdditiveNoise, Drifting, LinearGaussian, NormalStart
from filterbench.errors import Refusal
from filterbench.filters.parts.drift import require_true_statements
from filterbench.numerics.arrays import Array
from filterbench.plugins.boundary import replace_failed
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.settings import NonNegative
from filterbench.plugins.tunable import Tuning

from .inflation import Inflation
from .prior import normal_innovations

Batch = Callable[[Array], Array]  # From states (k, n) to states or readings (k, ...).
MOST_VARIABLES = 2000
_SAMPLE = 200


class Updated(Protocol):
    """A filterpy filter after its update: the analysis, the innovation and its covariance."""

    x: Array
    P: Array
    y: Array
    S: Array


@well_behaved
class MomentFilter(Filter):
    """A normal belief about the columns that may move; parameters stay at their means.

    Where the model does not state its moments, the first ones, and each step's noise covariance
    Q, are those of a sample. Q gains `extra_noise` I, and `inflation` multiplies the analysis sd.
    """

    #: A variance that is added to the diagonal of the model's noise covariance Q.
    extra_noise: Annotated[NonNegative, Tuning((0.001, 0.03, 1.0), purpose="spread")] = 0.0
    #: Multiplies the analysis sd, so the covariance grows by its square.
    inflation: Inflation = 1.0

    model: Model = field(init=False, repr=False)
    observation: GaussianObservation = field(init=False, repr=False)
    _drift: Callable[[Array, int], Array] = field(init=False, repr=False)
    _stated_noise: Array | None = field(init=False, repr=False)

    _uses_matrices = False
    advice = "Try more extra_noise or inflation, or an ensemble filter."

    @abstractmethod
    def predict(self, x: Array, P: Array, f: Batch, Q: Array) -> tuple[Array, Array]:
        """The forecast's mean (n,) and covariance (n, n)."""

    @abstractmethod
    def update(self, x: Array, P: Array, h: Batch, R: Array, y: Array) -> Updated:
        """The filterpy filter after its update."""

    def check(self, model: Model, observation: Observation) -> None:
        if not isinstance(model, Drifting):
            raise Refusal(
                "a mean and a covariance need a continuous state with a noise-free step: add "
                "drift(ensemble, t) to the model, which is its step without the noise"
            )
        if not isinstance(observation, GaussianObservation):
            raise Refusal(NEEDS_ADDITIVE_ERRORS)
        if (n := len(model.space.positions[model.space.updated])) > MOST_VARIABLES:
            raise Refusal(
                f"its covariance is {n} × {n}, and it takes {MOST_VARIABLES} variables at most"
            )
        require_true_statements(model, observation, self._uses_matrices)

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        return normal_error_caveats(observation)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        assert isinstance(model, Drifting)
        assert isinstance(observation, GaussianObservation)
        self.model, self.observation, self._drift = model, observation, model.drift
        columns, self._stated_noise = model.space.updated, None
        if isinstance(model, LinearGaussian):
            mean, covariance, _, self._stated_noise = (
                np.asarray(m, float) for m in model.linear_form()
            )
            return self._belief(mean[None], mean, covariance)
        if isinstance(model, AdditiveNoise):
            Q = np.asarray(model.additive_noise_covariance(), float)
            self._stated_noise = np.diag(Q[columns]) if Q.ndim == 1 else Q[columns][:, columns]
        if isinstance(model, NormalStart) and (moments := model.initial_moments()):
            return self._belief(
                model.initial(_SAMPLE, rng), moments[0][columns], moments[1][columns][:, columns]
            )
        sample = model.initial(max(_SAMPLE, 5 * model.space.target.size), rng)
        moving = model.space.wrapping.gathered(sample)[:, columns]
        return self._belief(sample[:_SAMPLE], moving.mean(axis=0), _covariance(moving))

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        space, sample, Q = self.model.space, belief.memory["sample"].copy(), self._stated_noise
        columns = space.updated
        x = belief.ensemble[0, columns]

        def whole(points: Array) -> Array:
            states = np.repeat(belief.ensemble, len(points), axis=0)
            states[:, columns] = points
            return states

        def f(points: Array) -> Array:
            return space.wrapping.gathered(self._drift(whole(points), t))[:, columns]

        if Q is None:
            sample[:, columns] = x
            sample = replace_failed(self.model.step(sample, t, rng))[0]
            Q = _covariance(space.wrapping.gathered(sample)[:, columns])
        x, P = self.predict(
            x, belief.memory["covariance"], f, Q + self.extra_noise * np.eye(len(x))
        )
        if not np.isfinite(P).all():
            raise FloatingPointError("the covariance is not finite")
        forecast = self._belief(sample, x, P)
        if np.isnan(reading).all():
            return forecast

        def predicted(points: Array) -> Array:
            return self.observation.predict(whole(points), t)

        return replace(self._analysed(sample, x, P, predicted, reading, t), forecast=forecast)

    def belief_covariance(self, belief: Belief) -> Array | None:
        """(size, size). A column that may not move is uncorrelated with the others."""
        P: Array | None = belief.memory.get("covariance")
        if P is None or belief.variance is None or len(P) == len(belief.variance):
            return P
        whole, moving = np.diag(belief.variance), np.arange(len(belief.variance))
        moving = moving[self.model.space.updated]
        whole[np.ix_(moving, moving)] = P
        return whole

    def _analysed(
        self, sample: Array, x: Array, P: Array, predicted: Batch, reading: Array, t: int
    ) -> Belief:
        points = x[None]
        if not self.observation.has_normal_errors:  # The law's variance may depend on the spread.
            points = x + np.sqrt(len(x)) * np.concatenate([root := covariance_root(P), -root])
        expected, y, noise, present = self.observation.align(predicted(points), reading, t)
        wrapping, centre = self.observation.reading_wrapping.of(present), expected.mean(axis=0)
        # In units of their own errors, readings of any scale invert alike.
        sd = np.sqrt(noise.variances)

        def h(points: Array) -> Array:
            scaled: Array = wrapping.near(predicted(points)[:, present], centre) / sd
            return scaled

        updated = self.update(x, P, h, noise.matrix / np.outer(sd, sd), y / sd)
        mean, variance = np.full((2, len(reading)), np.nan)
        mean[present], variance[present] = y - updated.y * sd, np.diag(updated.S) * sd**2
        return replace(
            self._belief(sample, updated.x, self.inflation**2 * updated.P),
            diagnostics=normal_innovations(updated.y, updated.S, sd),
            prediction=Prediction(mean, variance),
        )

    def _belief(self, sample: Array, x: Array, P: Array) -> Belief:
        space = self.model.space
        gathered = space.wrapping.gathered(sample)
        state, variance = gathered.mean(axis=0), gathered.var(axis=0)
        state[space.updated], variance[space.updated] = x, np.diag(P)
        memory = {"covariance": (P + P.T) / 2, "sample": sample}
        return Belief(self.model.constrain(state[None]), None, variance, memory)


def covariance_root(P: Array) -> Array:
    """U with Uᵀ U = P. Unlike Cholesky's, it survives a singular covariance.

    It is taken of the correlations, so that it does not depend on the variables' units.
    """
    sd = np.sqrt(abs(np.diag(P)))
    scale = np.where(sd > 0, sd, 1)
    eigenvalues, V = np.linalg.eigh(P / np.outer(scale, scale))
    root: Array = (V * np.sqrt(np.maximum(eigenvalues, 0))) @ V.T * sd
    return root


def _covariance(sample: Array) -> Array:
    return np.atleast_2d(np.cov(sample, rowvar=False))
