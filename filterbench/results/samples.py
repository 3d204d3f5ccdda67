"""A stored score as a sample, on the scale on which it is averaged and compared."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..scores.uncertainty import Sample

_SERIES = {
    "spread": "spread_series",
    "rmse_analysis": "error_series",
    "rmse_forecast": "error_forecast_series",
    "rmse_smoothed": "error_smoothed_series",
}
_UNKNOWN = np.empty((0, 0))


def sample_of(dataset: xr.Dataset, name: str, is_recorded: bool) -> Sample:
    """BEEQ's is of its logarithms, since its mean is geometric."""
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


def _shares(variables: Mapping[str, xr.Variable], name: str, value: float) -> Array:
    count, squared, reference, crps = variables["block_sums"].values.mean(axis=0)
    is_read = np.ix_(count.any(axis=1), count.any(axis=0))

    def relative(top: Array, bottom: Array) -> Array:
        return np.asarray((top / top.sum() - bottom / bottom.sum())[is_read])

    if name == "beeq":
        return relative(squared, reference) / 2
    if name in ("rmse", "rmse_analysis"):
        return value * relative(squared, count) / 2
    if name in ("crps", "brier"):
        return value * relative(crps, count)
    if (series := variables.get(_SERIES.get(name, f"{name}_series"))) is None:
        return _UNKNOWN
    values, blocks = series.values.mean(axis=0), variables["block_of_step"].values[0]
    if not (known := np.isfinite(values) & (blocks >= 0)).any():
        return _UNKNOWN
    blocks = np.unique(blocks[known], return_inverse=True)[1]
    sums = np.bincount(blocks, values[known] - values[known].mean())
    return np.asarray(sums[:, None] / (1 if name == "log_evidence" else known.sum()))
