"""Everything of an ensemble Kalman filter but its analysis step."""

from abc import abstractmethod
from dataclasses import field

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.errors import Refusal
from filterbench.core.gaussian import NEEDS_ADDITIVE_ERRORS, GaussianObservation
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.core.settings import Positive, Probability

from .ensemble import EnsembleFilter
from .inflation import relaxation_factors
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

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        forecast = self.model.step(belief.ensemble, t, rng)
        predicted, memory = self.observation.predict(forecast, t), belief.memory
        if self.quality_check:
            reading, memory = screen(self.observation, predicted, reading, t, memory)
        if prior := self._prior(forecast, predicted, reading, t):
            forecast = self._posterior(forecast, prior, self.analyse(prior, rng), rng)
        return Belief(forecast, memory=memory, diagnostics=screening_diagnostics(memory))

    def _prior(self, forecast: Array, predicted: Array, reading: Array, t: int) -> Prior | None:
        """What `analyse` works from; None if every sensor is silent."""
        sensors, noise = self.observation.noise(reading, t)
        if not len(sensors):
            return None
        if len(sensors) < len(reading):
            predicted, reading = predicted[:, sensors], reading[sensors]
        return Prior(forecast[:, self.model.space.updated], predicted, reading, noise, sensors)

    def _posterior(self, forecast: Array, prior: Prior, analysis: Array, rng: Generator) -> Array:
        """The whole valid ensemble after an analysis. `forecast` is used up."""
        if np.shape(analysis) != prior.ensemble.shape:
            shapes = f"{prior.ensemble.shape}, not {np.shape(analysis)}"
            raise TypeError(f"{type(self).__name__}.analyse must return the shape {shapes}")
        if self.inflation != 1 or self.relaxation or self.rotate:
            analysis = self._respread(analysis, prior, rng)
        forecast[:, self.model.space.updated] = analysis
        return self.model.constrain(forecast)

    def _respread(self, analysis: Array, prior: Prior, rng: Generator) -> Array:
        mean, anomalies = centred(analysis)
        if self.relaxation:
            anomalies *= relaxation_factors(anomalies, prior.anomalies, self.relaxation)
        if self.rotate:
            rotate(anomalies, rng)
        anomalies *= self.inflation
        anomalies += mean
        return anomalies
