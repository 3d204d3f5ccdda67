"""One stored job, and its scores over runs."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..numerics.arrays import Array
from ..plugins.registry import registered
from ..plugins.settings import MISSING, select
from ..scores.posterior import POSTERIOR_SCORES
from ..scores.statistics import GeometricMean, Sample, geometric_mean, mean_of

# The frame's scores that only some jobs have. One with no heading is in summary.csv alone.
_HEADINGS = {
    "rmse_forecast": "",
    "rmse_analysis": "",
    "rmse_smoothed": "smoothed RMSE",
    "brier": "Brier",
    "ess": "ESS",
    "max_weight": "",
    "collapsed": "",
    "log_evidence": "log evidence",
    "innovation_mean": "",
    "innovation_variance_ratio": "",
    "failed_members": "",
    "rms_error": "RMS error",
    "fair_crps": "fair CRPS",
    "nees": "NEES",
    "nees_is_joint": "",
    "nees_marginal": "",
    "posterior_error": "posterior error",
    "posterior_spread": "posterior spread",
    "posterior_reference_error": "",
    "innovation_whiteness_p": "whiteness p",
    "innovation_autocorrelation": "",
}


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(eq=False)
class Result:
    """One job. `dataset` holds its scores by run, and `result[name]` is one variable's values."""

    dataset: xr.Dataset

    def _parsed(self, name: str) -> Any:
        return json.loads(self.dataset.attrs[name])

    @cached_property
    def config(self) -> dict[str, Any]:
        return dict(self._parsed("config"))

    @cached_property
    def overrides(self) -> dict[str, Any]:
        return dict(self._parsed("overrides"))

    @cached_property
    def swept(self) -> list[str]:
        return list(self._parsed("swept"))

    @cached_property
    def context(self) -> dict[str, Any]:
        return dict(self._parsed("context"))

    @property
    def versions(self) -> str:
        return ", ".join(f"{name} {version}" for name, version in self._parsed("versions").items())

    @property
    def scenario(self) -> str:
        return str(self.dataset.attrs["scenario"])

    @property
    def filter(self) -> str:
        return str(self.dataset.attrs["filter"])

    @property
    def status(self) -> str:
        return str(self.dataset.attrs["status"])

    def __contains__(self, name: object) -> bool:
        return name in self.dataset.variables

    def __getitem__(self, name: str) -> Array:
        values: Array = self.dataset.variables[name].values
        return values

    def units(self, name: str) -> str:
        return str(self.dataset.variables[name].attrs["units"])

    @cached_property
    def headings(self) -> dict[str, str]:
        """The scores that it has beyond the common ones, each with the heading of its column."""
        found = {}
        for name, variable in self.dataset.data_vars.items():
            if str(name).startswith("p_true_"):
                found[str(name)] = f"P(true {str(name).removeprefix('p_true_')})"
            if variable.dims == ("run",) and "heading" in variable.attrs:
                found[str(name)] = str(variable.attrs["heading"])
        for score in registered("score").values():  # Not every file holds its headings.
            found = {name: text for name, text in score.headings.items() if name in self} | found
        if "rmse_smoothed" in self:  # It covers reading times only, as `rmse_analysis` does.
            found["rmse_analysis"] = "analysis RMSE"
        return found | {n: text for n, text in _HEADINGS.items() if n in self and n not in found}

    def value(self, key: str) -> Any:
        """This job's value of an override key; `MISSING` where the key does not apply."""
        if key == "code":
            return self.dataset.attrs["code"]
        if key == "inputs":
            return self.context.get("inputs", "")
        return self.overrides[key] if key in self.overrides else select(self.config, key)

    @property
    def is_recorded(self) -> bool:
        """Whether all its runs had the same readings. Not every file says so itself."""
        is_twin = self.config["scenario"].get("kind", "twin") == "twin"
        return bool(self.context.get("is_recorded", not is_twin and "trial" in self))

    def sample(self, name: str) -> Sample:
        return sample_of(self.dataset, name, self.is_recorded)

    def estimate(self, name: str) -> Estimate:
        """A score over the runs, with its 95% interval."""
        if name not in self._estimates:
            mean = mean_of(self.sample(name))
            levels = np.array([mean.value, *mean.interval])
            with np.errstate(over="ignore"):
                levels = np.exp(levels) if name == "beeq" else levels
            self._estimates[name] = Estimate(*levels.tolist())
        return self._estimates[name]

    @cached_property
    def _estimates(self) -> dict[str, Estimate]:
        return {}

    @cached_property
    def beeq(self) -> GeometricMean:
        by_runs = geometric_mean(self["beeq"] if "beeq" in self else np.array([np.nan]))
        return GeometricMean(*self.estimate("beeq"), np.nan) if self.is_recorded else by_runs

    def mean(self, name: str) -> float:
        """A score's mean over runs; NaN where the job has none."""
        return float(self[name].mean()) if name in self else np.nan

    @property
    def log_evidence_error(self) -> float:
        """The Monte Carlo sd of the mean log evidence; NaN if it has none, or none is known.

        Runs on the same readings show it too, by their scatter, and the greater of the two counts.
        """
        if "log_evidence" not in self:
            return np.nan
        runs = self["log_evidence"]
        own = np.mean(self["log_evidence_error"] ** 2) if "log_evidence_error" in self else np.nan
        scatter = runs.var(ddof=1) if self.is_recorded and np.ptp(runs) > 0 else np.nan
        return float(np.sqrt(np.fmax(own, scatter) / len(runs)))

    @property
    def diverged_runs(self) -> int:
        return int(np.count_nonzero(self["diverged"])) if "diverged" in self else 0


def varying_keys(results: Sequence[Result]) -> list[str]:
    """The keys that were swept, and any others that are needed to tell these jobs apart."""
    keys = list(dict.fromkeys(key for result in results for key in result.swept))
    given = ["scenario", "filter", *(key for result in results for key in result.overrides)]
    keys += [key for key in dict.fromkeys(given) if key not in keys and differs(results, key)]

    # A filter's own file is among the inputs too, but changes no trial.
    inputs: dict[str, dict[str | None, str]] = {}
    for result in results:
        experiment = repr({key: v for key, v in result.config.items() if key != "filter"})
        inputs.setdefault(experiment, {})[result.context.get("trial_key")] = result.value("inputs")
    keys += ["inputs"] * any(len(set(found.values())) > 1 for found in inputs.values())

    def distinct(keys: Sequence[str]) -> int:
        return len({repr([result.value(key) for key in keys]) for result in results})

    # Jobs from edited files, or from other versions, differ in what no override names.
    known = distinct(keys)
    leaves = (leaf for result in results for leaf in _leaves(result.config))
    for key in [*dict.fromkeys(leaves), "inputs", "code"] if known < len(results) else ():
        if known < len(results) and (more := distinct([*keys, key])) > known:
            keys, known = [*keys, key], more
    return keys


def differs(results: Sequence[Result], key: str) -> bool:
    """Whether a key has more than one value among the jobs that it applies to."""
    values = [result.value(key) for result in results]
    applying = [value for value in values if value is not MISSING]
    return any(value != applying[0] for value in applying)


def _leaves(section: dict[str, Any], prefix: str = "") -> list[str]:
    return [
        leaf
        for key, value in section.items()
        for leaf in (
            _leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]
        )
    ]


# A stored score as a sample, on the scale on which it is averaged and compared.

_SERIES = {
    "spread": "spread_series",
    "rmse_analysis": "error_series",
    "rmse_forecast": "error_forecast_series",
    "rmse_smoothed": "error_smoothed_series",
}
_UNKNOWN = np.empty((0, 0))


def sample_of(dataset: xr.Dataset, name: str, is_recorded: bool) -> Sample:
    """A score's value in each run. For BEEQ it is the logarithm, since its mean is geometric."""
    variables = dataset.variables
    runs = variables[name].values.astype(float) if name in variables else np.array([np.nan])
    with np.errstate(divide="ignore", invalid="ignore"):
        runs = np.log(runs) if name == "beeq" else runs
        if not is_recorded:
            return Sample(runs)
        if "block_sums" not in variables or name not in variables:
            return Sample(runs, _UNKNOWN)
        own = {str(key): variable for key, variable in variables.items()}
        return Sample(runs, _shares(own, name, float(runs.mean())))


def _is_from_block_sums(score: xr.Variable) -> bool:
    """False for a user's score, which has a heading, and for the mean of a filter's diagnostic."""
    return "heading" not in score.attrs and not score.attrs["long_name"].startswith("time mean of")


def _shares(variables: Mapping[str, xr.Variable], name: str, value: float) -> Array:
    count, squared, reference, crps = variables["block_sums"].values.mean(axis=0)
    is_read = np.ix_(count.any(axis=1), count.any(axis=0))

    def relative(top: Array, bottom: Array) -> Array:
        return np.asarray((top / top.sum() - bottom / bottom.sum())[is_read])

    if name == "beeq":
        return relative(squared, reference) / 2
    own = name if _is_from_block_sums(variables[name]) else ""
    if name in ("rmse", "rmse_analysis") or own == "rms_error":
        return value * relative(squared, count) / 2
    if name in ("crps", "brier") or own == "fair_crps":
        return value * relative(crps, count)
    if (series := variables.get(_SERIES.get(name, f"{name}_series"))) is None:
        return _UNKNOWN
    values, blocks = series.values.mean(axis=0), variables["block_of_step"].values[0]
    if own in POSTERIOR_SCORES:  # The root of a mean of squares.
        values = (series.values**2).mean(axis=0) / (2 * value or 1)
    if not (known := np.isfinite(values) & (blocks >= 0)).any():
        return _UNKNOWN
    blocks = np.unique(blocks[known], return_inverse=True)[1]
    sums = np.bincount(blocks, values[known] - values[known].mean())
    return np.asarray(sums[:, None] / (1 if name == "log_evidence" else known.sum()))
