"""Everything of an ensemble Kalman filter but its analysis step."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import field
from functools import cached_property
from typing import Literal, NamedTuple

from numpy.random import Generator

from filterbench.core.arrays import Array, Indices, shaped
from filterbench.core.belief import sample_belief
from filterbench.core.errors import Refusal
from filterbench.core.gaussian import (
    NEEDS_ADDITIVE_ERRORS,
    GaussianObservation,
    normal_error_caveats,
)
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.core.registry import is_built_in
from filterbench.core.settings import Positive, Probability

from .ensemble import EnsembleFilter, failure_diagnostics
from .inflation import adapted_inflation, relaxation_factors
from .innovations import ensemble_innovations
from .kernels.centring import centred, inflated
from .kernels.rotation import rotate
from .prior import Prior, SharedPrior
from .quality import screen, screening_diagnostics


class Forecast(NamedTuple):
    """A cycle, as far as its analysis. There is no `prior` if every sensor is silent.

    `reading` is what passed the quality check, `inflation` is this cycle's factor, and `failed`
    lists the members whose step failed.
    """

    ensemble: Array
    failed: Indices
    reading: Array
    prior: Prior | None
    inflation: float
    memory: Mapping[str, Array]
    diagnostics: Mapping[str, float]

    def belief(self, analysis: Array) -> Belief:
        forecast = sample_belief(self.ensemble)
        return sample_belief(
            analysis, memory=self.memory, diagnostics=self.diagnostics, forecast=forecast
        )


class EnsembleKalmanFilter(EnsembleFilter):
    """Forecasts, drops missing readings, inflates and constrains. A variant writes `analyse`.

    After each analysis its anomalies are relaxed, mixed and inflated, as its settings say.
    """

    #: Multiplies the analysis anomalies, so the covariance grows by its square. With `adaptive`, it
    #: is learnt from the innovations.
    inflation: Positive | Literal["adaptive"] = 1.0
    #: The share of the spread lost in an analysis that is given back (relaxation to prior spread).
    relaxation: Probability = 0.0
    #: Whether to mix the members at random after each analysis, keeping their mean and covariance.
    rotate: bool = False
    #: Whether to leave out sensors that seem stuck or biased.
    quality_check: bool = False

    observation: GaussianObservation = field(init=False, repr=False)

    advice = "Try more members, more inflation, or a localized filter."

    @abstractmethod
    def analyse(self, prior: Prior, rng: Generator) -> Array:
        """The analysis (posterior) ensemble, of the shape of `prior.ensemble`.

        `prior` is a `Prior`. This is not called in a cycle in which every sensor is silent.
        """

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        if not isinstance(observation, GaussianObservation):
            raise Refusal(NEEDS_ADDITIVE_ERRORS)

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        return normal_error_caveats(observation)

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        forecast, failed = self._stepped(belief.ensemble, t, rng)
        predicted, memory = self.observation.predict(forecast, t), belief.memory
        if self.quality_check:
            reading, memory = screen(self.observation, predicted, reading, t, memory)
        diagnostics, inflation = failure_diagnostics(failed), 1.0
        if memory:
            diagnostics |= screening_diagnostics(memory)
        if prior := self._prior(forecast, predicted, reading, t):
            inflation, memory = self._appraised(prior, memory, diagnostics)
        ahead = Forecast(forecast, failed, reading, prior, inflation, memory, diagnostics)
        return self._concluded(belief, ahead, t, rng)

    def _concluded(self, last: Belief, forecast: Forecast, t: int, rng: Generator) -> Belief:
        """The rest of the cycle, which a smoother does in its own way."""
        ensemble, prior = forecast.ensemble, forecast.prior
        if prior:
            analysis = self._analysis(prior, rng)
            ensemble = self._posterior(ensemble, prior, analysis, forecast.inflation, rng)
        return forecast.belief(ensemble)

    def _appraised(
        self, prior: Prior, memory: Mapping[str, Array], diagnostics: dict[str, float]
    ) -> tuple[float, Mapping[str, Array]]:
        """This cycle's inflation and the new memory. It adds the innovations to `diagnostics`."""
        diagnostics |= ensemble_innovations(prior)
        if self.inflation != "adaptive":
            return self.inflation, memory
        diagnostics["inflation"], state = adapted_inflation(prior, memory.get("inflation"))
        return diagnostics["inflation"], {**memory, "inflation": state}

    def _prior(self, forecast: Array, predicted: Array, reading: Array, t: int) -> Prior | None:
        """What `analyse` works from; None if every sensor is silent."""
        aligned, space = self.observation.align(predicted, reading, t), self.model.space
        if not len(aligned.sensors):
            return None
        return self._kind_of_prior(space.wrapping.gathered(forecast)[:, space.updated], *aligned)

    @cached_property
    def _kind_of_prior(self) -> type[Prior]:
        """A subclass may change the prior in other methods than `analyse`."""
        return SharedPrior if is_built_in(type(self)) else Prior

    @cached_property
    def _has_our_analysis(self) -> bool:
        return is_built_in(self.analyse)

    def _analysis(self, prior: Prior, rng: Generator) -> Array:
        if self._has_our_analysis:
            return self.analyse(prior, rng)
        # A plugin may work in place, on a prior of its own.
        what = f"the result of {type(self).__name__}.analyse"
        return shaped(self.analyse(prior.copy(), rng), prior.ensemble.shape, what, "members, n")

    def _posterior(
        self, forecast: Array, prior: Prior, analysis: Array, inflation: float, rng: Generator
    ) -> Array:
        """The whole valid ensemble: the analysis, with the forecast's columns that stay."""
        if self.relaxation or self.rotate:
            analysis = self._respread(analysis, prior.anomalies, inflation, rng)
        elif inflation != 1:
            analysis = inflated(analysis, inflation)
        return self._whole(forecast, analysis)

    def _whole(self, states: Array, analysis: Array) -> Array:
        """The valid ensemble that has the analysis in the columns that may move."""
        if self._may_fail:  # A plugin's model has only its `constrain`.
            return Model._with_analysis(self.model, states, analysis)
        return self.model._with_analysis(states, analysis)

    def _respread(self, analysis: Array, before: Array, inflation: float, rng: Generator) -> Array:
        """`before` (N, n) holds the prior's anomalies. Columns past the n-th are only rotated."""
        if inflation == 1 and not self.relaxation and not self.rotate:
            return analysis
        mean, anomalies = centred(analysis)
        own = anomalies[:, : before.shape[1]]
        if self.relaxation:
            own *= relaxation_factors(own, before, self.relaxation)
        if self.rotate:
            rotate(anomalies, rng)
        own *= inflation
        anomalies += mean
        return anomalies
