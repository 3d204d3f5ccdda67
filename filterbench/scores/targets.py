"""What a filter's estimates are judged against: the truth, or with none the coming readings."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator

from ..core.arrays import Array, Indices
from ..core.belief import Prediction
from ..core.gaussian import GaussianObservation
from ..core.interfaces import Belief
from ..core.wrapping import Wrapping
from ..scenarios.base import Scenario, Trial
from .marginals import as_sample, mean_and_sd

_ERROR_SAMPLE = 20


class Target(ABC):
    """`truth` (steps + 1, k) is NaN where it is unknown. `view` gives what is compared with it."""

    truth: Array
    units: str
    #: Where those k values stand in a view. A slice starts at 0.
    columns: slice | Indices
    wrapping: Wrapping
    is_binary: bool = False

    @abstractmethod
    def view(self, t: int, belief: Belief) -> Belief:
        """The belief about the judged values, in which plain differences from the truth hold."""

    def _toward_truth(self, t: int, belief: Belief) -> Belief:
        """The belief with its angles turned, by whole periods, to where the truth is nearest."""
        if not self.wrapping:
            return belief
        gathered = belief.gathered
        ensemble, mean = gathered.ensemble.copy(), gathered.mean[self.columns]
        ensemble[:, self.columns] += self.wrapping.near(mean, self.truth[t]) - mean
        return Belief(ensemble, belief.log_weights, belief.variance)


class FieldTarget(Target):
    """The true values of one field; of the first, at the columns that the scenario scores."""

    def __init__(self, scenario: Scenario, trial: Trial, name: str) -> None:
        space = scenario.model.space
        field = space.fields[name]
        if field is space.target:
            self.columns, self.truth = scenario.scored, trial.truth
        else:
            self.columns = np.arange(space.size)[space[name]]
            self.truth = trial.states[:, self.columns]
        self.units, self.is_binary = field.units, len(field.states) == 2
        self.wrapping = space.wrapping.of(self.columns)

        self._wraps = bool(self.wrapping)

    def view(self, t: int, belief: Belief) -> Belief:
        return self._toward_truth(t, belief) if self._wraps else belief


class ReadingTarget(Target):
    """Each reading, against what the forecast expected of it before the filter saw it."""

    def __init__(self, trial: Trial, rng: Generator) -> None:
        self._trial, self._rng, sensors = trial, rng, trial.readings.shape[1]
        self.truth = np.vstack([np.full(sensors, np.nan), trial.readings])
        self.units, self.columns = "", slice(0, sensors)
        self.wrapping = trial.observation.reading_wrapping
        self._blank = Belief(np.zeros((1, sensors)), variance=np.ones(sensors))
        self._last = (0, self._blank)
        #: Whether some forecast had variances alone, so that its correlations were not known.
        self.lacked_correlations = False

    def view(self, t: int, belief: Belief) -> Belief:
        if np.isnan(self.truth[t]).all():
            return self._blank
        if self._last[0] != t:  # Several scores ask for the same step.
            mean, variance = belief.prediction or self._predicted(t, belief)
            silent = np.isnan(self.truth[t])
            expected = Belief(np.where(silent, 0, mean)[None], None, np.where(silent, 1, variance))
            self._last = t, self._toward_truth(t, expected)
        return self._last[1]

    def _predicted(self, t: int, belief: Belief) -> Prediction:
        assert belief.forecast is not None
        sensors = self._trial.observation
        self.lacked_correlations |= belief.variance is not None
        forecast = as_sample(belief.forecast, self._trial.model, self._rng, valid=False)
        predicted = sensors.predict(forecast.ensemble, t)
        expected = Belief(predicted, forecast.log_weights, wrapping=self.wrapping or None)
        mean, sd = mean_and_sd(expected, slice(None))
        variance = sd**2
        if isinstance(sensors, GaussianObservation):
            aligned = sensors.align(predicted, self.truth[t], t)
            variance[aligned.sensors] += aligned.noise.variances
        else:  # What the sensors add to a few members shows their error.
            some = forecast.ensemble[np.arange(_ERROR_SAMPLE) % len(predicted)]
            read = np.array([sensors.sample(state, t, self._rng) for state in some])
            errors = np.ma.masked_invalid(
                self.wrapping.near(read, exact := sensors.predict(some, t)) - exact
            )
            variance += (errors**2).mean(axis=0).filled(0)
        return Prediction(mean, variance)
