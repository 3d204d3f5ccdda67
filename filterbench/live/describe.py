"""A belief as plain data, for JSON."""

import copy
import json
from collections.abc import Container
from typing import Any, NamedTuple, cast

import numpy as np

from ..core.interfaces import Belief, Filter, Model, Observation
from ..core.protocols import Monitor, Summarising, Switching
from ..errors import where_raised
from ..numerics.arrays import Array
from ..plugins.registry import registered
from ..scores.fields import LEVELS, ModeReader, quantiles
from ..scores.marginals import mean_and_sd

_NORMAL_95 = 1.6449
_SMALL_SD = 0.01
_OWN_KEYS = ("step", "ahead", "position", "revised", "time", "forecast", "format_version")


def _listed(values: Array, digits: int | Array = 2) -> list[float | None]:
    """JSON has no infinity, so that is null."""
    scale = 10.0**digits
    rounded = np.rint(values.astype(float) * scale) / scale
    return [value if np.isfinite(value) else None for value in rounded.tolist()]


def _decimals(sd: Array) -> Array:
    """Two, or as many more as show a variable in small units."""
    usable = (sd > 0) & (sd < _SMALL_SD)
    return np.where(usable, 2 - np.floor(np.log10(np.where(usable, sd, 1))), 2).clip(2, 290)


class Moment(NamedTuple):
    """What a plugin's live output is made from: the `belief` of the filter `method` at step `t`."""

    model: Model
    observation: Observation
    method: Filter
    belief: Belief
    t: int
    #: That step's reading; all NaN until one is taken.
    reading: Array
    #: The time of step 0 in seconds since 1970 (UTC), if it is known.
    start: float | None


def output_monitor(model: Model, observation: Observation, method: Filter) -> Monitor | None:
    """The monitor of a live output that needs every reading, and not just the last.

    Such an output has an attribute `monitor_for`, which takes these arguments and may give None.
    """
    for function in registered("live output").values():
        monitor_for = getattr(function, "monitor_for", None)
        if monitor_for and (monitor := monitor_for(model, observation, method)):
            return cast(Monitor, monitor)
    return None


def added_output(now: Moment, taken: Container[str]) -> dict[str, Any]:
    """What plugins add to an estimate. One that fails says so in its place, and stops nothing."""
    found = {}
    for name, function in registered("live output").items():
        try:
            own = now._replace(belief=copy.deepcopy(now.belief))
            text = json.dumps(function(own), default=lambda value: value.tolist())
            value = json.loads(text, parse_constant=lambda _: None)
        except Exception as error:
            value = {"error": where_raised(error)}
        if value is not None:
            found[f"plugin_{name}" if name in taken or name in _OWN_KEYS else name] = value
    return found


def describe(model: Model, belief: Belief, t: int, method: Filter | None = None) -> dict[str, Any]:
    """With the filter that holds the belief, the positions and any modes are given too."""
    target = model.space.target
    mean, sd = mean_and_sd(belief, slice(0, target.size))
    if belief.variance is None:
        low, _, high = quantiles(belief.gathered.ensemble[:, : target.size], belief)
    else:
        low, high = (mean + z * sd for z in (-_NORMAL_95, _NORMAL_95))
        if target.period is None:
            low, high = (each.clip(target.lower, target.upper) for each in (low, high))
    digits = _decimals(np.where(sd > 1e-9 * abs(mean), sd, abs(mean)))
    levels = {"mean": mean, "low": low, "high": high}
    field = {"units": target.units} | {key: _listed(v, digits) for key, v in levels.items()}
    name = f"field_{target.name}" if target.name in _OWN_KEYS else target.name
    found: dict[str, Any] = {name: field}
    if method and target.positions is not None:
        found = {"position": np.ma.masked_invalid(target.positions.round(3)).tolist()} | found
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
