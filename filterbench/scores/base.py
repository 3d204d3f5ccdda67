"""The base classes of scores, and the targets that they judge a filter against."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from ..core.belief import Prediction
from ..core.gaussian import GaussianObservation
from ..core.interfaces import Belief, Filter, Model
from ..errors import InputError
from ..numerics.arrays import Array, Indices
from ..numerics.wrapping import Wrapping
from ..plugins.declarations import well_behaved
from ..scenarios.base import Scenario, Trial, stream
from .marginals import as_sample, mean_and_sd

# What a filter's estimates are judged against: the truth, or with none the coming readings.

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
        """The belief about the scored values, with any angles unwrapped toward the truth."""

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
        else:  # The error's variance is estimated from simulated readings of a few members.
            some = forecast.ensemble[np.arange(_ERROR_SAMPLE) % len(predicted)]
            read = np.array([sensors.sample(state, t, self._rng) for state in some])
            errors = np.ma.masked_invalid(
                self.wrapping.near(read, exact := sensors.predict(some, t)) - exact
            )
            variance += (errors**2).mean(axis=0).filled(0)
        return Prediction(mean, variance)


# Scores, and what they are given.


class Variable(NamedTuple):
    """One result of one run, with its dimensions and units, as a `Score` may give it."""

    #: The names of its dimensions: `()` for one number, and `("step",)` for a series in time.
    dims: tuple[str, ...]
    #: The number, or an array with those dimensions.
    values: Any
    #: The unit of the values.
    units: str
    #: What it is, in a few words.
    description: str
    #: Whether it is large, and so is stored only for the first `keep.runs` runs.
    kept: bool = False
    #: For some of its dimensions, the name of each entry.
    labels: Sequence[tuple[str, Sequence[str]]] = ()
    #: A number with a heading gets a column in the report and in summary.csv.
    heading: str = ""


@dataclass(frozen=True, eq=False)
class Run:
    """One filter on one trial, as a `Score` sees it."""

    #: The experiment.
    scenario: Scenario
    #: This run's truth and readings.
    trial: Trial
    #: The model that the filter is given.
    model: Model
    #: The filter.
    method: Filter
    #: The job's seed.
    seed: int
    #: Which run of that seed it is, from 0.
    number: int
    #: Whether this run's fields are stored.
    kept: bool
    #: What the common scores judge, and against what.
    target: Target

    def rng(self) -> Generator:
        """A new generator for a score's own draws, which is the same for every filter."""
        return stream(self.seed, self.number, "scores")


@well_behaved
class Collector(ABC):
    """Watches one run, and then gives its results."""

    @abstractmethod
    def __call__(self, t: int, belief: Belief) -> None:
        """Take note of the belief at time `t`."""

    @abstractmethod
    def results(self) -> Mapping[str, Variable]:
        """The results by name. Times that the run never reached hold NaN."""


@well_behaved
class Score(ABC):
    """A plugin's score. One is made for each run, and is called at time 0 and after each cycle.

    Each of its results that is a single number gets a column in the report and in summary.csv.
    """

    #: Column headings by result, where they are not the results' names.
    headings: ClassVar[Mapping[str, str]] = {}

    #: Whether it judges against the truth, so that it is taken at held-out sensors, if any.
    held_out: ClassVar[bool] = True

    def __init__(self, run: Run) -> None:
        #: The `Run` that it scores.
        self.run = run

    @classmethod
    def applies(cls, run: Run) -> bool:
        """Whether this run is to have the score."""
        return True

    @abstractmethod
    def __call__(self, t: int, belief: Belief) -> None:
        """Take note of the belief at time `t`. At a reading's time it has its `forecast`."""

    @abstractmethod
    def results(self) -> Mapping[str, Variable | Array | float]:
        """By name: a number, an array with a value for each time, or a `Variable`."""


ScoreFunction = Callable[[Belief, Array], float]


class _FunctionScore(Score):
    """The time mean of a function of the belief and the truth, over the scored steps."""

    name: ClassVar[str]
    function: ClassVar[ScoreFunction]

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._series = np.full(run.scenario.steps + 1, np.nan)
        self._counted = np.isfinite(run.target.truth).sum(axis=1) > 0
        self._counted[: run.scenario.burn_in] = False
        self._reached = 0

    def __call__(self, t: int, belief: Belief) -> None:
        truth, self._reached = self.run.target.truth[t], t
        if not len(known := np.flatnonzero(np.isfinite(truth))):
            return
        belief = self.run.target.view(t, belief)
        columns = np.arange(belief.ensemble.shape[1])[self.run.target.columns][known]
        variance = None if belief.variance is None else belief.variance[columns]
        part = Belief(belief.ensemble[:, columns], copy.copy(belief.log_weights), variance)
        value = type(self).function(part, truth[known])
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"the score {self.name} must return one number, not {value!r:.60}")
        self._series[t] = np.ma.filled(np.ma.asarray(value, float), np.nan).item()

    def results(self) -> dict[str, Variable]:
        scored = self._series[self._counted]
        is_whole = self._reached == len(self._series) - 1 and len(scored)
        mean, name = scored.mean() if is_whole else np.nan, self.name
        return {
            name: Variable((), mean, "", f"time mean of {name}", heading=name),
            f"{name}_series": Variable(("step",), self._series, "", name),
        }


def as_score(given: type[Score] | ScoreFunction, name: str) -> type[Score]:
    """A `Score` class as it is, or one that calls a function."""
    if isinstance(given, type) and issubclass(given, Score):
        return given
    if isinstance(given, type) or not callable(given):
        raise InputError(f"the score {name} must be a function (belief, truth), or a Score class")
    members = {"name": name, "function": staticmethod(given)}
    members["__module__"] = getattr(given, "__module__", None) or "__main__"
    return type(getattr(given, "__name__", name), (_FunctionScore,), members)
