"""Collectors that keep what a filter believed, rather than how good it was."""

import numpy as np

from ..arrays import Array
from ..interfaces import Belief
from ..scenario import Scenario, Trial
from .collector import Collector, Variable


class Fields(Collector):
    """The time-space pictures of one run."""

    def __init__(self, scenario: Scenario, trial: Trial) -> None:
        self._scenario, self._trial = scenario, trial
        self._size = scenario.model.space.target.size
        self._mean, self._sd = np.full((2, scenario.steps + 1, self._size), np.nan, np.float32)

    def __call__(self, t: int, belief: Belief) -> None:
        values, weights = belief.ensemble[:, : self._size], belief.weights
        self._mean[t] = mean = weights @ values
        variance = weights @ (values - mean) ** 2
        if belief.variance is not None:
            variance += belief.variance[: self._size]
        self._sd[t] = np.sqrt(abs(variance))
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
            "reference": (self._trial.reference, f"{target.name} of the reference open loop"),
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
        self._members[t], self._weights[t] = belief.ensemble, belief.weights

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
        self._series: dict[str, Array] = {}

    def __call__(self, t: int, belief: Belief) -> None:
        for name, value in belief.diagnostics.items():
            if name not in self._series:
                self._series[name] = np.full(self._steps + 1, np.nan)
            self._series[name][t] = value

    def results(self) -> dict[str, Variable]:
        return {
            f"{name}_series": Variable(("step",), series, "1", f"the filter's {name} in each cycle")
            for name, series in self._series.items()
        }
