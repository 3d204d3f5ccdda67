"""The forecast, the analysis and the smoothed estimate, scored at the times of readings."""

from dataclasses import replace

import numpy as np

from ..core.belief import Belief
from ..core.protocols import Forecasting
from ..numerics.arrays import Array
from ..numerics.memory_order import by_column, is_members_last
from ..plugins.boundary import mended
from ..plugins.declarations import declared
from ..scenarios.base import stream
from . import plain_sample
from .base import Run, Target, Variable
from .marginals import as_sample, equally_weighted, mean_and_sd
from .sample_kernel import error_and_variance

_MOST_STEPPED = 20_000


def reading_times(readings: Array) -> Array:
    """Whether some sensor reports at each time, (steps + 1,)."""
    return np.append(False, ~np.isnan(readings).all(axis=1))


class Forecaster:
    """Gives each belief at a reading time its forecast, where the filter has not."""

    def __init__(self, run: Run) -> None:
        own = run.method.model if isinstance(run.method, Forecasting) else None
        self._model = own if isinstance(own, type(run.model)) else run.model
        self._is_read = reading_times(run.trial.readings)
        self._rng = stream(run.seed, run.number, "forecasts")
        self._copies = "keeps_arguments" not in declared(run.method)
        self._last: Belief | None = None

    def completed(self, t: int, belief: Belief) -> Belief:
        last = self._last
        # The filter's next cycle may write to this ensemble.
        self._last = replace(belief, ensemble=belief.ensemble.copy()) if self._copies else belief
        if belief.forecast is not None or last is None or not self._is_read[t]:
            return belief
        sample = as_sample(last, self._model, self._rng)
        if len(sample.ensemble) > _MOST_STEPPED:
            sample = Belief(equally_weighted(sample, _MOST_STEPPED, self._rng))
        moved = mended(self._model, self._model.step(sample.ensemble, t, self._rng))[0]
        return replace(belief, forecast=Belief(moved, sample.log_weights, wrapping=belief.wrapping))


class Stage:
    """The squared error and the variance, as means over the known columns, at each time."""

    def __init__(self, target: Target) -> None:
        self._target, self._truth = target, np.ascontiguousarray(target.truth, float)
        self.is_known = np.isfinite(self._truth).any(axis=1)
        self._has_truth = self.is_known.tolist()
        self.squares = np.full((len(self._truth), 2), np.nan)

    def take(self, t: int, belief: Belief) -> None:
        if not self._has_truth[t]:
            return
        target = self._target
        belief, truth, columns = target.view(t, belief), self._truth[t], target.columns
        if belief.variance is not None:
            known = np.isfinite(truth)
            errors = belief.ensemble[0, columns][known] - truth[known]
            self.squares[t] = np.mean(errors**2), belief.variance[columns][known].mean()
            return
        sample = belief.ensemble if isinstance(columns, slice) else belief.ensemble[:, columns]
        if belief.log_weights is None and not target.is_binary and is_members_last(sample):
            plain_sample.error_and_variance(by_column(sample), truth, self.squares, t)
            return
        error, variance = error_and_variance(np.ascontiguousarray(sample), belief.weights, truth)
        # As for `spread`: a plain sample's variance is the unbiased one.
        is_sample = belief.log_weights is None and not target.is_binary and len(sample) > 1
        self.squares[t] = error, variance * (len(sample) / (len(sample) - 1) if is_sample else 1)


class Stages:
    """A time that a smoother never revises keeps its analysis as its smoothed estimate."""

    def __init__(self, run: Run, target: Target) -> None:
        self._run, self._units = run, target.units
        self._forecast, self._smoothed = Stage(target), Stage(target)
        self._is_read = reading_times(run.trial.readings)
        self._is_revised = np.zeros(len(self._is_read), bool)
        #: Revisions are scored once the filter has stopped making new ones of their time.
        self._pending: dict[int, Belief] = {}
        self._pictures: Array | None = None

    def __call__(self, t: int, belief: Belief) -> None:
        if self._is_read[t] and belief.forecast is not None:
            self._forecast.take(t, belief.forecast)
        if belief.revised:
            self._settle(self._pending.keys() - belief.revised.keys())
            self._pending |= belief.revised

    def _settle(self, times: set[int]) -> None:
        run, size = self._run, self._run.model.space.target.size
        for t in times:
            belief, self._is_revised[t] = self._pending.pop(t), True
            self._smoothed.take(t, belief)
            if run.kept:
                if self._pictures is None:
                    self._pictures = np.full((2, len(self._is_read), size), np.nan, np.float32)
                self._pictures[:, t] = mean_and_sd(belief, slice(0, size))

    def results(self, common: dict[str, Variable]) -> dict[str, Variable]:
        """The results, given the common ones, which hold the analysis."""
        self._settle(set(self._pending))
        results = self._smoothed_pictures(common)
        counted = self._is_read & self._forecast.is_known
        counted[: self._run.scenario.burn_in] = False
        if not self._run.scenario.has_truth or not counted.any():
            return results
        analysis = np.column_stack([common[f"{n}_series"].values for n in ("error", "spread")])
        stages = {"forecast": np.sqrt(abs(self._forecast.squares)), "analysis": analysis}
        if self._is_revised.any():
            smoothed = np.sqrt(abs(self._smoothed.squares))
            stages["smoothed"] = np.where(self._is_revised[:, None], smoothed, analysis)
        for name, series in stages.items():
            is_whole = np.isfinite(common["rmse"].values)
            rmse, spread = series[counted].mean(axis=0) if is_whole else (np.inf, np.inf)
            about = f"of the {name} estimate, at the times of readings"
            results[f"rmse_{name}"] = Variable((), rmse, self._units, f"RMSE {about}")
            results[f"spread_{name}"] = Variable((), spread, self._units, f"spread {about}")
            if name != "analysis":
                text = f"spatial RMS error of the {name} estimate"
                results[f"error_{name}_series"] = Variable(
                    ("step",), series[:, 0], self._units, text
                )
        return results

    def _smoothed_pictures(self, common: dict[str, Variable]) -> dict[str, Variable]:
        if self._pictures is None:
            return {}
        names = {"estimate": "estimate_smoothed", "estimate_sd": "estimate_smoothed_sd"}
        return {
            new: common[old]._replace(
                values=np.where(self._is_revised[:, None], values, common[old].values),
                description=f"{common[old].description}, smoothed",
            )
            for (old, new), values in zip(names.items(), self._pictures, strict=True)
        }
