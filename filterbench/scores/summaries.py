"""A model's derived quantities, with intervals."""

import numpy as np

from ..core.arrays import Array
from ..core.declarations import is_guarded
from ..core.interfaces import Belief
from ..core.protocols import Summarising, Summary
from .base import Collector, Variable

LEVELS = {"low": 0.05, "median": 0.5, "high": 0.95}


def quantiles(values: Array, belief: Belief) -> Array:
    """The `LEVELS` of the members' values (members, parts): (3, parts). Infinities are kept."""
    order = values.argsort(axis=0)
    below = belief.weights[order].cumsum(axis=0)
    rows = (below < np.array(list(LEVELS.values()))[:, None, None] - 1e-12).sum(axis=1)
    found = np.take_along_axis(values, np.take_along_axis(order, rows, 0), 0)
    if belief.variance is not None:  # A mean alone gives a value, but no interval.
        found[[0, 2]] = np.nan
    return found


def first_read(readings: Array) -> int:
    """The first step that has any of the readings (steps, sensors)."""
    return 1 + int(np.argmax(np.isfinite(readings).any(axis=1)))


class Summaries(Collector):
    """Before the step `first`, the belief is a guess, and gives none."""

    def __init__(self, model: Summarising, steps: int, states: Array, first: int = 0) -> None:
        self._model, self._steps, self._states, self._first = model, steps, states, first
        self._copies = is_guarded(model)
        self._series: dict[str, tuple[Summary, Array]] = {}

    def __call__(self, t: int, belief: Belief) -> None:
        for name, summary in self._model.summaries(
            belief.ensemble.copy() if self._copies else belief.ensemble
        ).items():
            if name not in self._series:
                shape = (self._steps + 1, len(LEVELS), len(summary.labels))
                self._series[name] = summary, np.full(shape, np.nan)
            if t >= self._first:
                # The interval of step 1 begins at time 0, which it then speaks for too.
                since = 0 if t == self._first == 1 else t
                self._series[name][1][since : t + 1] = quantiles(summary.values, belief)

    def results(self) -> dict[str, Variable]:
        results = {}
        truths = self._model.summaries(self._states.copy()) if len(self._states) else {}
        for name, (summary, series) in self._series.items():
            part, units = f"{name}_of", summary.units
            labels = (("level", tuple(LEVELS)), (part, summary.labels))
            about = "5%, 50% and 95% quantiles"
            results[name] = Variable(("step", "level", part), series, units, about, True, labels)
            if truths:
                true = truths[name].values
                results[f"true_{name}"] = Variable(("step", part), true, units, "truth", True)
        return results
