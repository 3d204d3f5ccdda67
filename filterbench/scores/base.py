"""What a score is to the loop."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from ..core.arrays import Array
from ..core.declarations import well_behaved
from ..core.errors import InputError
from ..core.interfaces import Belief, Filter, Model
from ..scenarios.base import Scenario, Trial, stream
from .targets import Target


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
    #: A number with a heading gets a column in the ranking and in summary.csv.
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

    Each of its results that is a single number gets a column in the ranking and in summary.csv.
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
