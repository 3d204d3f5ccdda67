"""The scores that every run gets: BEEQ, errors, spread, CRPS and the rank histogram."""

import numpy as np
from numpy.random import Generator

from ..core.interfaces import Belief, Model
from ..numerics.arrays import Array, Indices
from ..numerics.compiled import helper
from ..scenarios.base import Scenario, Trial
from .base import Collector, Target, Variable
from .marginals import equally_weighted, fill_marginal_scores
from .plain_sample import BELOW, CRPS, EQUAL, FAIR_CRPS, MEAN, ROWS, VARIANCE

RANK_BINS = 10
_BATCH_VALUES = 2048  # Steps are summed in batches of about this many values, to save calls.
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_ROUNDING = 1e-12  # An error or an sd under this share of the truth is none.


class BlowUp(FloatingPointError):
    """The estimate is no longer finite."""


class Accuracy(Collector):
    """Compares each belief with the target's truth, wherever that is known."""

    def __init__(
        self, scenario: Scenario, target: Target, reference: Array, initial: float | None
    ) -> None:
        """`reference` is the blind forecast. `initial`, if given, counts at time 0."""
        self._initial = initial
        self._scenario, self._target = scenario, target
        self._known = np.isfinite(target.truth)
        self._truth = np.where(self._known, target.truth, 0.0)
        self._counts = self._known.sum(axis=1)
        columns = target.truth.shape[1]
        self._batch = np.empty((max(1, _BATCH_VALUES // max(columns, 1)), ROWS, columns))
        self._slots, self._done, self._waiting = list(self._batch), 0, 0
        self._ranks = np.zeros(RANK_BINS)
        self._members = 0
        # Means over the known columns at each time: squared error, variance and CRPS.
        self._means = np.full((3, len(target.truth)), np.nan)
        #: The same means of the fair CRPS, and of the squared error over the variance.
        self.fair_crps, self.marginal_nees = np.full((2, len(target.truth)), np.nan)
        misfit = target.wrapping.near(reference, self._truth) - self._truth
        misfit[~self._known] = 0
        self.reference_error = np.sqrt(self._spatial_mean(misfit**2, slice(None)))
        self._blocks = Blocks(scenario, self._known) if scenario.is_recorded else None
        if self._blocks:
            self._blocks.add("reference_squared_error", slice(None), misfit**2)

    def __call__(self, t: int, belief: Belief) -> None:
        target, scores = self._target, self._slots[self._waiting]
        belief = target.view(t, belief)
        size = fill_marginal_scores(
            belief, target.columns, self._truth[t], target.is_binary, scores
        )
        if not size < 1e60:
            raise BlowUp("the estimate is not finite")
        if t == 0 and self._initial is not None:
            scores[MEAN] = self._initial
        self._members = len(belief.ensemble) if belief.variance is None else 0
        self._waiting += 1
        if self._waiting == len(self._slots):
            self._sum_batch()

    def _spatial_mean(self, values: Array, times: slice) -> Array:
        with np.errstate(invalid="ignore"):
            mean: Array = (values * self._known[times]).sum(axis=-1) / self._counts[times]
        return mean

    def _sum_batch(self) -> None:
        scores, first = self._batch[: self._waiting], self._done
        times = slice(first, first + len(scores))
        truth, known = self._truth[times], self._known[times]
        _average(scores, truth, known, first, self._means)
        _average_calibration(scores, truth, known, self.fair_crps[times], self.marginal_nees[times])
        # A sample of N leaves N + 1 places for the truth.
        width = 1 / (self._members + 1) if self._members else 0.0
        _count_ranks(scores, known, first, max(self._scenario.burn_in, 1), width, self._ranks)
        if self._blocks:
            self._blocks.add("squared_error", times, (scores[:, MEAN] - truth) ** 2)
            self._blocks.add("crps", times, scores[:, CRPS])
        self._done, self._waiting = times.stop, 0

    @property
    def finished(self) -> bool:
        """Whether it has seen every step."""
        return self._done + self._waiting == len(self._counts)

    def _time_mean(self, series: Array, weighted: bool = False) -> float:
        """Over the scored steps, each `weighted` by its known values or not. A blow-up gives ∞."""
        if not self.finished:
            return np.inf
        counted = self._counts > 0
        counted[: self._scenario.burn_in] = False
        weights = (self._counts if weighted else counted) * counted
        return float(np.nansum(series * weights) / weights.sum()) if counted.any() else np.nan

    def further_results(self) -> dict[str, Variable]:
        """`rms_error` and `fair_crps`, whose names a user's results may have taken."""
        self._sum_batch()
        rms, fair = np.sqrt(self._time_mean(self._means[0], True)), self._time_mean(self.fair_crps)
        units = self._target.units
        return {
            "rms_error": Variable((), rms, units, "RMS error over all steps and variables"),
            "fair_crps": Variable((), fair, units, "CRPS, corrected for the number of members"),
        }

    def results(self) -> dict[str, Variable]:
        self._sum_batch()
        squared, variance, crps = self._means
        error, spread = np.sqrt(squared), np.sqrt(abs(variance))
        time_mean = self._time_mean
        with np.errstate(divide="ignore", invalid="ignore"):
            reference = time_mean(self.reference_error**2, True) if self.finished else 1.0
            beeq = np.sqrt(np.float64(time_mean(squared, True)) / reference)
        units, by_step = self._target.units, ("step",)
        results = {
            "beeq": Variable((), beeq, "1", "error norm over the reference's"),
            "rmse": Variable((), time_mean(error), units, "time mean of the spatial RMS error"),
            "spread": Variable((), time_mean(spread), units, "time mean of the RMS sd"),
            "crps": Variable((), time_mean(crps), units, "continuous ranked probability score"),
            "error_series": Variable(by_step, error, units, "spatial RMS error"),
            "spread_series": Variable(by_step, spread, units, "spatial RMS sd"),
            "reference_error_series": Variable(
                by_step, self.reference_error, units, "spatial RMS error of the reference"
            ),
            "rank_histogram": Variable(
                ("rank_bin",), self._ranks, "1", "how often the truth fell in each tenth"
            ),
        }
        if self._target.is_binary:
            results["brier"] = Variable((), time_mean(squared), "1", "Brier score")
        return results | (self._blocks.results() if self._blocks else {})


@helper
def _average(scores: Array, truth: Array, known: Array, first: int, means: Array) -> None:
    """Fill `means` (3, times), from step `first` on, with those of `scores` (steps, 6, columns)."""
    for step in range(len(scores)):
        squared = variance = crps = count = 0.0
        for column in range(scores.shape[2]):
            counts = 1.0 if known[step, column] else 0.0
            squared += counts * (scores[step, MEAN, column] - truth[step, column]) ** 2
            variance += counts * scores[step, VARIANCE, column]
            crps, count = crps + counts * scores[step, CRPS, column], count + counts
        t = first + step
        means[0, t], means[1, t], means[2, t] = squared / count, variance / count, crps / count


@helper
def _average_calibration(
    scores: Array, truth: Array, known: Array, fair_crps: Array, nees: Array
) -> None:
    """Fill `fair_crps` and the marginal `nees`, each (steps,), from `scores` (steps, 6, columns).

    A variable that the belief is sure of, and right about, has no part in the NEES.
    """
    for step in range(len(scores)):
        fair = count = ratios = uncertain = 0.0
        for column in range(scores.shape[2]):
            true, variance = truth[step, column], abs(scores[step, VARIANCE, column])
            squared = (scores[step, MEAN, column] - true) ** 2
            counts = known[step, column] & (squared + variance > (_ROUNDING * true) ** 2)
            ratios += squared / variance if counts else 0.0
            uncertain += 1.0 if counts else 0.0
            fair += scores[step, FAIR_CRPS, column] if known[step, column] else 0.0
            count += 1.0 if known[step, column] else 0.0
        fair_crps[step], nees[step] = fair / count, ratios / uncertain


@helper
def _count_ranks(
    scores: Array, known: Array, first: int, since: int, width: float, ranks: Array
) -> None:
    """Add to the rank histogram.

    A low-discrepancy sequence breaks ties, and spreads each rank over its `width`.
    """
    for step in range(max(since - first, 0), len(scores)):
        for column in range(scores.shape[2]):
            share = (first + step) * _GOLDEN_RATIO + column * 2**0.5
            share -= np.floor(share)
            level = scores[step, BELOW, column] + share * scores[step, EQUAL, column]
            level = (level + width * (share - level)) * RANK_BINS
            ranks[min(int(level), RANK_BINS - 1) if level > 0 else 0] += known[step, column]


class FieldAccuracy(Collector):
    """The RMSE, spread and CRPS of another field than the first."""

    def __init__(self, scenario: Scenario, target: Target, name: str) -> None:
        self._name = name
        self._accuracy = Accuracy(scenario, target, np.zeros_like(target.truth), None)

    def __call__(self, t: int, belief: Belief) -> None:
        self._accuracy(t, belief)

    def results(self) -> dict[str, Variable]:
        found, name = self._accuracy.results(), self._name
        headings = {
            "rmse": f"{name} RMSE",
            "spread": "",
            "crps": f"{name} CRPS",
            "error_series": "",
        }
        return {
            f"{name}_{key}": found[key]._replace(heading=text) for key, text in headings.items()
        }


# Errors by block of time and by sensor, from which recorded data get their uncertainty.

_BLOCKS, _FEWEST_CYCLES = 48, 4
#: What is summed in each block, along the dimension `block_term`.
TERMS = ("count", "squared_error", "reference_squared_error", "crps")


def block_of_steps(scenario: Scenario, counted: Array) -> Indices:
    """Each time's block, or -1 if it is not `counted`. They are whole days, if there are enough."""
    steps, blocks = np.flatnonzero(counted), np.full(len(counted), -1)
    order = np.arange(len(steps)) * min(_BLOCKS, len(steps)) // max(len(steps), 1)
    if scenario.cycle_steps and len(steps) >= _FEWEST_CYCLES * scenario.cycle_steps:
        order = np.unique((steps - steps[0]) // scenario.cycle_steps, return_inverse=True)[1]
    blocks[steps] = order
    return blocks


class Blocks:
    """`known` (steps + 1, columns) is where there is a truth. Only sensors' columns stay apart."""

    def __init__(self, scenario: Scenario, known: Array) -> None:
        is_scored = np.arange(len(known)) >= max(scenario.burn_in, 1)
        self._of_step, self._known = block_of_steps(scenario, is_scored), known
        self._is_by_sensor = scenario.scores_sensors
        columns = known.shape[1] if self._is_by_sensor else 1
        self._sums = np.zeros((len(TERMS), self._of_step.max() + 1, columns))
        self.add("count", slice(None), np.ones(known.shape))

    def add(self, term: str, times: slice, values: Array) -> None:
        values, blocks = np.where(self._known[times], values, 0), self._of_step[times]
        values = values if self._is_by_sensor else values.sum(axis=1, keepdims=True)
        np.add.at(self._sums[TERMS.index(term)], blocks[blocks >= 0], values[blocks >= 0])

    def results(self) -> dict[str, Variable]:
        dims, labels = ("block_term", "block", "block_sensor"), [("block_term", TERMS)]
        return {
            "block_sums": Variable(dims, self._sums, "", "sums by block of time", labels=labels),
            "block_of_step": Variable(("step",), self._of_step, "1", "-1: not scored"),
        }


# Whether one-step forecasts of a 0/1 field come true as often as they say.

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
