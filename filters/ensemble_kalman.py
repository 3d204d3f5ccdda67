"""Everything of an ensemble Kalman filter but its analysis step."""

from abc import abstractmethod
from dataclasses import field

from numpy.random import Generator

from filterbench.arrays import Array
from filterbench.errors import Refusal
from filterbench.gaussian import GaussianObservation
from filterbench.interfaces import Belief, Model, Observation
from filterbench.settings import Positive

from .ensemble import EnsembleFilter
from .prior import Prior


class EnsembleKalmanFilter(EnsembleFilter):
    """Forecasts, drops missing readings, inflates and constrains. A variant writes `analyse`."""

    inflation: Positive = 1.0

    observation: GaussianObservation = field(init=False, repr=False)

    advice = "Try more members, more inflation, or a localized filter."

    @abstractmethod
    def analyse(self, prior: Prior, rng: Generator) -> Array:
        """The analysis ensemble, of the shape of `prior.ensemble`."""

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        if not isinstance(observation, GaussianObservation):
            raise Refusal(
                "a Kalman update needs readings with an additive error of known covariance"
            )

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        forecast = self.model.step(belief.ensemble, t, rng)
        sensors, noise = self.observation.noise(reading, t)
        if not len(sensors):
            return Belief(forecast)
        predicted = self.observation.predict(forecast, t)
        if len(sensors) < len(reading):
            predicted, reading = predicted[:, sensors], reading[sensors]
        columns = self.model.space.updated
        prior = Prior(forecast[:, columns], predicted, reading, noise, sensors)
        analysis = self.analyse(prior, rng)
        if self.inflation != 1:
            mean = analysis.mean(axis=0)
            analysis = mean + self.inflation * (analysis - mean)
        forecast[:, columns] = analysis
        return Belief(self.model.constrain(forecast))
