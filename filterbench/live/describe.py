"""A belief as plain data, for JSON."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.interfaces import Belief, Filter, Model
from ..core.protocols import Summarising, Switching
from ..scores.marginals import mean_and_sd
from ..scores.modes import ModeReader
from ..scores.summaries import LEVELS, quantiles

_NORMAL_95 = 1.6449


def _listed(values: Array, digits: int = 2) -> list[float | None]:
    """JSON has no infinity, so that is null."""
    return [v if np.isfinite(v) else None for v in np.round(values.astype(float), digits).tolist()]


def describe(model: Model, belief: Belief, t: int, method: Filter | None = None) -> dict[str, Any]:
    """With the filter that holds the belief, the positions and any modes are given too."""
    target = model.space.target
    mean, sd = mean_and_sd(belief, slice(0, target.size))
    if belief.variance is None:
        low, _, high = quantiles(belief.ensemble[:, : target.size], belief)
    else:
        low, high = (
            (mean + z * sd).clip(target.lower, target.upper) for z in (-_NORMAL_95, _NORMAL_95)
        )
    field = {
        "units": target.units,
        "mean": _listed(mean),
        "low": _listed(low),
        "high": _listed(high),
    }
    found: dict[str, Any] = {target.name: field}
    if method and target.positions is not None:
        found = {"position": _listed(target.positions, 3)} | found
    if method and isinstance(model, Switching):
        sites = model.space.fields[model.mode_field]
        found[sites.name] = {
            site: dict(zip(sites.states, _listed(row, 4), strict=True))
            for site, row in zip(sites.labels, ModeReader(model, method)(belief, t), strict=False)
        }
    for name, summary in (
        model.summaries(belief.ensemble) if isinstance(model, Summarising) else {}
    ).items():
        parts = zip(summary.labels, quantiles(summary.values, belief).T, strict=True)
        found[name] = {
            label: {"units": summary.units, **dict(zip(LEVELS, _listed(levels), strict=True))}
            for label, levels in parts
        }
    return found
