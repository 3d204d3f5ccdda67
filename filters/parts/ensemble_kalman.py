"""Everything of an ensemble Kalman filter but its analysis step."""

from abc import abstractmethod
from dataclasses import field

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, shaped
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
from .inflation import relaxation_factors
from .innovations import ensemble_innovations
from .kernels.centring import centred
from .kernels.rotation import rotate
from .prior import Prior
from .quality import screen, screening_diagnostics


class EnsembleKalmanFilter(EnsembleFilter):
    """Forecasts, drops missing readings, inflates and constrains. A variant writes `analyse`.

    After each analysis its anomalies are relaxed toward the prior's spread by the share
    `relaxation`, multiplied by `inflation`, and with `rotate` mixed at random.
    `quality_check` leaves out sensors that seem stuck or biased.
    """

    inflation: Positive = 1.0
    relaxation: Probability = 0.0
    rotate: bool = False
    quality_check: bool = False

    observation: GaussianObservation = field(init=False, repr=False)

    advice = "Try more members, more inflation, or a localized filter."

    @abstractmethod
    def analyse(self, prior: Prior, rng: Generator) -> Array:
        """The analysis ensemble, of the shape of `prior.ensemble`."""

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
        analysis, diagnostics = (
            forecast,
            failure_diagnostics(failed) | screening_diagnostics(memory),
        )
        if prior := self._prior(forecast, predicted, reading, t):
            diagnostics |= ensemble_innovations(prior)
            analysis = self._posterior(forecast, prior, self._analysis(prior, rng), rng)
        return Belief(analysis, memory=memory, diagnostics=diagnostics, forecast=Belief(forecast))

    def _prior(self, forecast: Array, predicted: Array, reading: Array, t: int) -> Prior | None:
        """What `analyse` works from; None if every sensor is silent."""
        aligned, space = self.observation.align(predicted, reading, t), self.model.space
        if not len(aligned.sensors):
            return None
        return Prior(space.wrapping.gathered(forecast)[:, space.updated], *aligned)

    def _analysis(self, prior: Prior, rng: Generator) -> Array:
        if is_built_in(self.analyse):
            return self.analyse(prior, rng)
        # A plugin may work in place, on a prior of its own.
        what = f"the result of {type(self).__name__}.analyse"
        return shaped(self.analyse(prior.copy(), rng), prior.ensemble.shape, what, "members, n")

    def _posterior(self, forecast: Array, prior: Prior, analysis: Array, rng: Generator) -> Array:
        """The whole valid ensemble: the analysis, with the forecast's columns that stay."""
        if self.inflation != 1 or self.relaxation or self.rotate:
            analysis = self._respread(analysis, prior, rng)
        if analysis.shape == forecast.shape:
            return self.model.constrain(np.ascontiguousarray(analysis))
        whole = forecast.copy()
        whole[:, self.model.space.updated] = analysis
        return self.model.constrain(whole)

    def _respread(self, analysis: Array, prior: Prior, rng: Generator) -> Array:
        mean, anomalies = centred(analysis)
        if self.relaxation:
            anomalies *= relaxation_factors(anomalies, prior.anomalies, self.relaxation)
        if self.rotate:
            rotate(anomalies, rng)
        anomalies *= self.inflation
        anomalies += mean
        return anomalies
