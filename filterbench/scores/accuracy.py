"""The scores that every run gets: BEEQ, RMSE, spread, CRPS and the rank histogram."""

import numpy as np

from ..core.arrays import Array
from ..core.interfaces import Belief
from ..scenarios.base import Scenario
from .base import Collector, Variable
from .blocks import Blocks
from .marginals import BELOW, CRPS, EQUAL, MEAN, VARIANCE, marginal_scores
from .targets import Target

RANK_BINS = 10
_BATCH_VALUES = 8192  # Steps are summed in batches of about this many values, to save calls.
_GOLDEN_RATIO = (5**0.5 - 1) / 2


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
        self._batch: list[Array] = []
        self._batch_size = max(1, _BATCH_VALUES // max(target.truth.shape[1], 1))
        self._done = 0
        self._ranks = np.zeros(RANK_BINS)
        self._rank_share = 0.0
        # Means over the known columns at each time: squared error, variance and CRPS.
        self._means = np.full((3, len(target.truth)), np.nan)
        misfit = target.wrapping.near(reference, self._truth) - self._truth
        misfit[~self._known] = 0
        self.reference_error = np.sqrt(self._spatial_mean(misfit**2, slice(None)))
        self._blocks = Blocks(scenario, self._known) if scenario.is_recorded else None
        if self._blocks:
            self._blocks.add("reference_squared_error", slice(None), misfit**2)

    def __call__(self, t: int, belief: Belief) -> None:
        belief, target = self._target.view(t, belief), self._target
        scores = marginal_scores(belief, target.columns, self._truth[t], target.is_binary)
        if not scores[MEAN] @ scores[MEAN] < 1e60:
            raise BlowUp("the estimate is not finite")
        if t == 0 and self._initial is not None:
            scores[MEAN] = self._initial
        # A sample of N leaves N + 1 places for the truth.
        self._rank_share = 0 if belief.variance is not None else 1 / (len(belief.ensemble) + 1)
        self._batch.append(scores)
        if len(self._batch) == self._batch_size:
            self._sum_batch()

    def _spatial_mean(self, values: Array, times: slice) -> Array:
        with np.errstate(invalid="ignore"):
            mean: Array = (values * self._known[times]).sum(axis=-1) / self._counts[times]
        return mean

    def _sum_batch(self) -> None:
        if not self._batch:
            return
        scores = np.stack(self._batch, axis=1)
        times = slice(self._done, self._done + len(self._batch))
        scores[MEAN] = (scores[MEAN] - self._truth[times]) ** 2
        self._means[:, times] = self._spatial_mean(scores[[MEAN, VARIANCE, CRPS]], times)
        if self._blocks:
            self._blocks.add("squared_error", times, scores[MEAN])
            self._blocks.add("crps", times, scores[CRPS])

        # Ties, and the width of a rank, are shared out by an evenly spread sequence.
        steps = np.arange(times.start, times.stop)[:, None]
        share = steps * _GOLDEN_RATIO + np.arange(scores.shape[2]) * 2**0.5
        share -= np.floor(share)
        level = scores[BELOW] + share * scores[EQUAL]
        level += self._rank_share * (share - level)
        counted = level[self._known[times] & (steps >= max(self._scenario.burn_in, 1))]
        bins = np.clip((counted * RANK_BINS).astype(int), 0, RANK_BINS - 1)
        self._ranks += np.bincount(bins, minlength=RANK_BINS)
        self._done, self._batch = times.stop, []

    def results(self) -> dict[str, Variable]:
        self._sum_batch()
        squared, variance, crps = self._means
        error, spread = np.sqrt(squared), np.sqrt(abs(variance))
        counted = self._counts > 0
        counted[: self._scenario.burn_in] = False
        finished = self._done == len(counted)

        def time_mean(series: Array, weighted: bool = False) -> float:
            if not finished:
                return np.inf
            weights = (self._counts if weighted else counted) * counted
            return float(np.nansum(series * weights) / weights.sum()) if counted.any() else np.nan

        with np.errstate(divide="ignore", invalid="ignore"):
            reference = time_mean(self.reference_error**2, True) if finished else 1.0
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
