"""Collectors that keep what a filter believed, rather than how good it was."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from ..core.arrays import Array
from ..core.interfaces import Belief
from ..scenarios.base import Scenario, Trial
from .base import Collector, Run, Variable
from .marginals import mean_and_sd
from .targets import ReadingTarget

#: Weights have collapsed when their effective sample size is under this.
COLLAPSED_BELOW = 2.0
_SUMMED = {
    "log_evidence": "log density of all the readings",
    "failed_members": "how often the model's step gave no finite state",
}


class Fields(Collector):
    """The time-space pictures of one run."""

    def __init__(self, scenario: Scenario, trial: Trial) -> None:
        self._scenario, self._trial = scenario, trial
        self._size = scenario.model.space.target.size
        self._mean, self._sd = np.full((2, scenario.steps + 1, self._size), np.nan, np.float32)

    def __call__(self, t: int, belief: Belief) -> None:
        self._mean[t], self._sd[t] = mean_and_sd(belief, slice(0, self._size))
        if t == 0 and self._scenario.initial_estimate is not None:
            self._mean[t] = self._scenario.initial_estimate

    def results(self) -> dict[str, Variable]:
        target = self._scenario.model.space.target
        truth = np.full_like(self._mean, np.nan)
        truth[:, self._scenario.scored] = self._trial.truth
        pictures = {
            "estimate": (self._mean, f"estimated {target.name}"),
            "estimate_sd": (self._sd, f"sd of the estimated {target.name}"),
            "truth": (truth, f"true {target.name}"),
            "reference": (self._trial.reference, f"{target.name} of the blind forecast"),
        }
        return {
            name: Variable(("step", "cell"), values.astype(np.float32), target.units, text, True)
            for name, (values, text) in pictures.items()
        }


class Ensembles(Collector):
    """Every member at every time."""

    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._members: Array = np.empty(0)
        self._weights: Array = np.empty(0)

    def __call__(self, t: int, belief: Belief) -> None:
        if t == 0:
            self._members = np.full((self._steps + 1, *belief.ensemble.shape), np.nan, np.float32)
            self._weights = np.full(self._members.shape[:2], np.nan)
        if (more := len(belief.ensemble) - self._members.shape[1]) > 0:  # An ensemble may grow.
            self._members = np.pad(
                self._members, ((0, 0), (0, more), (0, 0)), constant_values=np.nan
            )
            self._weights = np.pad(self._weights, ((0, 0), (0, more)), constant_values=np.nan)
        rows = t, slice(len(belief.ensemble))
        self._members[rows], self._weights[rows] = belief.ensemble, belief.weights

    def results(self) -> dict[str, Variable]:
        dims = ("step", "member", "column")
        return {
            "ensemble": Variable(dims, self._members, "by field", "every member's state", True),
            "weight": Variable(dims[:2], self._weights, "1", "every member's weight", True),
        }


class Diagnostics(Collector):
    """The numbers that a filter gives about its own cycles, as time series."""

    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._given: list[Mapping[str, float]] = []

    def __call__(self, t: int, belief: Belief) -> None:
        self._given.append(belief.diagnostics)

    def results(self) -> dict[str, Variable]:
        results = {}
        for name in dict.fromkeys(chain.from_iterable(self._given)):
            series = np.full(self._steps + 1, np.nan)
            series[: len(self._given)] = [each.get(name, np.nan) for each in self._given]
            if not len(known := series[~np.isnan(series)]):
                continue
            results[f"{name}_series"] = Variable(("step",), series, "1", f"{name} in each cycle")
            if name in _SUMMED:
                results[name] = Variable((), known.sum(), "1", _SUMMED[name])
            else:
                results[name] = Variable((), known.mean(), "1", f"time mean of {name}")
            if name == "ess":
                share = np.mean(known < COLLAPSED_BELOW)
                results["collapsed"] = Variable((), share, "1", "share of cycles that collapsed")
        return results


class Parameters(Collector):
    """The parameters that a filter estimates, beside their true values."""

    def __init__(self, scenario: Scenario, trial: Trial, names: Sequence[str], kept: bool) -> None:
        self._space, self._states, self._kept = trial.model.space, trial.states, kept
        self._moments = {
            name: np.full((2, scenario.steps + 1, self._space.fields[name].size), np.nan)
            for name in names
        }

    def __call__(self, t: int, belief: Belief) -> None:
        for name, moments in self._moments.items():
            if self._kept or t == moments.shape[1] - 1:
                moments[:, t] = mean_and_sd(belief, self._space[name])

    def results(self) -> dict[str, Variable]:
        results = {}
        for name, (mean, sd) in self._moments.items():
            units, dims = self._space.fields[name].units, ("step", f"{name}_index")
            results[f"{name}_final"] = Variable(
                dims[1:], mean[-1], units, f"last estimate of {name}"
            )
            series = {"estimate": mean, "sd": sd, "truth": self._states[:, self._space[name]]}
            for part, values in series.items():
                if self._kept and (part != "truth" or np.isfinite(values).any()):
                    results[f"{name}_{part}"] = Variable(
                        dims, values, units, f"{name}: {part}", True
                    )
        return results


class Predictions(Collector):
    """With no truth: the readings, beside what the filter expected of each."""

    def __init__(self, run: Run, target: ReadingTarget) -> None:
        self._run, self._target = run, target
        self._expected = np.full(target.truth.shape, np.nan, np.float32)

    def __call__(self, t: int, belief: Belief) -> None:
        self._expected[t] = self._target.view(t, belief).mean

    def results(self) -> dict[str, Variable]:
        found, readings = {}, self._target.truth.astype(np.float32)
        if self._target.lacked_correlations and not self._run.method.baseline:
            found["lacked_correlations"] = Variable(
                (), 1, "1", "its spread is from variances alone"
            )
        if self._run.kept:
            expected, dims = (
                np.where(np.isnan(readings), np.nan, self._expected),
                ("step", "sensor"),
            )
            found["reading"] = Variable(dims, readings, "", "what was read", True)
            found["predicted_reading"] = Variable(dims, expected, "", "its forecast", True)
        return found
