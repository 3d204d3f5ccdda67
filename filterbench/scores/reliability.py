"""Whether one-step forecasts of a 0/1 field come true as often as they say."""

import numpy as np
from numpy.random import Generator

from ..core.interfaces import Belief, Model
from ..scenarios.base import Trial
from .base import Collector, Variable
from .marginals import equally_weighted

BINS = 10
_FORECAST_MEMBERS = 200


class Reliability(Collector):
    def __init__(self, model: Model, trial: Trial, rng: Generator) -> None:
        self._model, self._truth, self._rng = model, trial.truth, rng
        self._sums = np.zeros((3, BINS))  # Cases, forecast probabilities, outcomes.

    def __call__(self, t: int, belief: Belief) -> None:
        # A belief of moments alone is no state that the model could step.
        if belief.variance is not None or t + 1 == len(self._truth):
            return
        sample = equally_weighted(belief, _FORECAST_MEMBERS, self._rng)
        outcome = self._truth[t + 1]
        forecast = self._model.step(sample, t + 1, self._rng)[:, : len(outcome)].mean(axis=0)
        bins = np.minimum((forecast * BINS).astype(int), BINS - 1)
        self._sums += [np.bincount(bins, weights, BINS) for weights in (None, forecast, outcome)]

    def results(self) -> dict[str, Variable]:
        cases, forecasts, outcomes = self._sums
        with np.errstate(invalid="ignore"):
            parts = {"cases": cases, "forecast": forecasts / cases, "outcome": outcomes / cases}
        return {
            f"reliability_{name}": Variable(("forecast_bin",), values, "1", f"{name} by bin", True)
            for name, values in parts.items()
        }
