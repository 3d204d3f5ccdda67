"""The scores of a scenario's folds as one, as if all their held-out sensors were scored at once."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..scenarios.base import Scenario, Trial
from .panel import RunResult

# Each is a root of a mean over sensors, and gives the time mean that is named beside it.
_ROOT_SERIES = {
    "error_series": "rmse",
    "spread_series": "spread",
    "reference_error_series": "",
    "error_forecast_series": "",
    "error_smoothed_series": "",
}


def pooled(folds: Sequence[tuple[Scenario, Trial, RunResult]]) -> RunResult:
    scenarios, trials, results = zip(*folds, strict=True)
    counts = np.array([np.isfinite(trial.truth).sum(axis=1) for trial in trials])
    weights = counts * (np.arange(counts.shape[1]) >= scenarios[0].burn_in)
    found: RunResult = {}
    for name, first in results[0].items():
        if not all(name in each for each in results) or name == "block_of_step":
            continue
        parts = [np.asarray(each[name].values) for each in results]
        if name == "block_sums":
            cells = np.arange(scenarios[0].model.space.target.size)
            order = np.concatenate([cells[each.scored] for each in scenarios]).argsort()
            found[name] = first._replace(values=np.concatenate(parts, axis=-1)[..., order])
        elif name == "rank_histogram":
            found[name] = first._replace(values=sum(parts))
        elif name in _ROOT_SERIES:
            found[name] = first._replace(values=np.sqrt(_mean(np.square(parts), counts)))
        elif first.dims in ((), ("step",)) and parts[0].dtype.kind == "f":
            shares = counts if first.dims else weights.sum(axis=1)
            found[name] = first._replace(values=_mean(np.array(parts), shares))
    if np.isfinite(found["rmse"].values):
        found |= _time_means(found, weights.sum(axis=0))
    return found


def _mean(values: Array, weights: Array) -> Array:
    weights = weights * ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values * weights, axis=0) / weights.sum(axis=0))


def _time_means(found: RunResult, counts: Array) -> RunResult:
    series = {name: found[name].values[counts > 0] for name in list(_ROOT_SERIES)[:3]}
    means = {_ROOT_SERIES[name]: series[name].mean() for name in ("error_series", "spread_series")}
    error, reference = (
        counts[counts > 0] @ series[name] ** 2
        for name in ("error_series", "reference_error_series")
    )
    means["beeq"] = np.sqrt(error / reference)
    return {name: found[name]._replace(values=value) for name, value in means.items()}
