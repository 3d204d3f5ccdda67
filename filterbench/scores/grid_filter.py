"""The posterior of one variable with normal noise, by quadrature on a grid (Kitagawa 1987)."""

from typing import Any, NamedTuple

import numpy as np

from ..core.interfaces import Model, Observation
from ..core.linear import stated_start
from ..core.protocols import Drifting, stated_noise
from ..numerics.arrays import Array
from ..plugins.declarations import is_written_for

_POINTS = (150, 300, 600, 1200)
_SETTLED = 1e-4  # In posterior sds: two grids that differ by less have converged.
_REACH_SDS = 8.0  # Beyond this, a normal has under 1e-15 of its mass.
_NEGLIGIBLE = 1e-14  # Of the greatest weight.


class OnGrid(NamedTuple):
    mean: Array  # (steps + 1, 1)
    sd: Array
    log_evidence: float


def has_grid(model: Model) -> bool:
    """Whether its one variable starts as a normal, and moves by a drift plus normal noise."""
    if model.space.size != 1 or model.space.is_bounded or not isinstance(model, Drifting):
        return False
    start, noise = stated_start(model), stated_noise(model, 1)
    statement = "noise_covariance_at" if hasattr(model, "noise_covariance_at") else "drift"
    if not start or np.isinf(start[1]).any() or noise is None:
        return False
    return is_written_for(model, statement, "step") and _starts_normal(model, *start)


def _starts_normal(model: Model, mean: Array, variance: Array) -> bool:
    """A model may state the moments of a start that is not normal."""
    from scipy.stats import kstest

    draws = model.initial(20_000, np.random.default_rng(0))[:, 0] - mean.item()
    if not variance.item():
        return not draws.any()
    return bool(kstest(draws / np.sqrt(variance.item()), "norm").pvalue > 1e-4)


def grid_posterior(
    model: Model, observation: Observation, readings: Array
) -> tuple[Array, Array, float]:
    """The mean and sd (steps + 1, 1), and their error in sds, from finer grids until two agree."""
    found, error = on_grid(model, observation, readings, _POINTS[0]), np.inf
    for points in _POINTS[1:]:
        coarse, found = found, on_grid(model, observation, readings, points)
        gaps = np.hypot(found.mean - coarse.mean, found.sd - coarse.sd)[1:] / found.sd[1:]
        if (error := float(np.nan_to_num(np.sqrt(np.mean(gaps**2)), nan=np.inf))) < _SETTLED:
            break
    return found.mean, found.sd, error


def on_grid(model: Any, observation: Observation, readings: Array, points: int) -> OnGrid:
    """Each step's grid covers all that its forecast can reach."""
    mean, variance = (each.item() for each in stated_start(model) or ())
    z = np.linspace(-_REACH_SDS, _REACH_SDS, points)
    x, weights = mean + np.sqrt(variance) * z, np.exp(-z * z / 2)
    weights /= weights.sum()
    moments, evidence = [(mean, variance)], 0.0
    for t, reading in enumerate(readings, 1):
        counts = weights > _NEGLIGIBLE * weights.max()
        moved, noise = model.drift(x[counts, None], t)[:, 0], stated_noise(model, t)
        assert noise is not None
        if not counts.any() or not (sd := np.sqrt(noise.item())) > 0:
            unknown = np.full((len(readings) + 1, 1), np.nan)
            return OnGrid(unknown, unknown, np.nan)
        x = np.linspace(moved.min() - _REACH_SDS * sd, moved.max() + _REACH_SDS * sd, points)
        weights = np.exp(np.square((x[:, None] - moved) / sd) * -0.5) @ weights[counts]
        weights /= weights.sum()
        if not np.isnan(reading).all():
            logs = np.fmax(observation.log_likelihood(x[:, None], reading.copy(), t), -np.inf)
            weights *= np.exp(logs - logs.max())
            evidence += logs.max() + np.log(weights.sum())
            weights /= weights.sum()
        moments.append((mean := weights @ x, weights @ (x - mean) ** 2))
    means, variances = np.transpose(moments)[..., None]
    return OnGrid(means, np.sqrt(variances), float(evidence))
