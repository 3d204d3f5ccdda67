"""Results under names that can be stored, and of which none hides another."""

import re
from collections.abc import Mapping

import numpy as np

from ..core.arrays import as_floats
from ..core.errors import BrokenContract
from .base import Score, Variable

#: What a stored job or its summary has beside the collectors' results.
_TAKEN = frozenset(
    [
        "step",
        "time",
        "cell",
        "position",
        "location",
        "axis",
        "run",
        "kept_run",
        "member",
        "column",
        "rank_bin",
        "site",
        "state",
        "level",
        "forecast_bin",
        "status",
        "config",
        "versions",
        "reason",
        "scenario",
        "filter",
        "members",
        "runs",
        "seed",
        "steps",
        "code",
        "inputs",
        "cpu_seconds",
        "diverged",
        "diverged_at",
        "diverged_reason",
        "diverged_runs",
        "trial",
        "beeq_low",
        "beeq_high",
        "beeq_gsd",
    ]
)


def storable(name: str) -> str:
    """A name that netCDF takes. What it does not take is written as in a web address."""
    escaped = re.sub(
        r"[/%\x00-\x1f\x7f\ud800-\udfff]|^[\s._]|\s$", lambda found: f"%{ord(found[0]):02X}", name
    )
    return escaped or "%"


def add_results(results: dict[str, Variable], more: Mapping[str, Variable], prefix: str) -> None:
    """Add a collector's results. One whose name is in use gets `prefix` before it."""
    for given, variable in more.items():
        name = storable(given)
        while name in results or name in _TAKEN:
            name = f"{prefix}_{name}"
        results[name] = variable._replace(
            dims=tuple(map(storable, variable.dims)),
            labels=[(storable(dim), names) for dim, names in variable.labels],
            heading=name if variable.heading and name != storable(given) else variable.heading,
        )


def score_results(score: Score, steps: int) -> dict[str, Variable]:
    """A plugin's results as `Variable`s. Each single number gets a column."""
    headings = score.headings if isinstance(score, Score) else {}
    who, given, results = type(score).__name__, score.results(), {}
    if not isinstance(given, Mapping):
        raise BrokenContract(f"{who}.results must return a dict, not {type(given).__name__}")
    for name, value in given.items():
        variable = value if isinstance(value, Variable) else Variable((), value, "", str(name))
        values = variable.values
        if not isinstance(values, np.ndarray) or values.dtype.kind != "U":
            values = as_floats(values, f"the result {name!r} of {who}")
        dims = tuple(variable.dims)
        if not dims and values.shape == (steps + 1,):
            dims = ("step",)
        sizes = dict(zip(dims, values.shape, strict=False))
        if values.ndim != len(dims) or sizes.get("step", steps + 1) != steps + 1:
            raise BrokenContract(
                f"the result {name!r} of {who} has the shape {values.shape}: give one number, one "
                f"for each of the {steps + 1} times, or a Variable that names each dimension"
            )
        is_number = not dims and values.dtype.kind != "U"
        heading = variable.heading or headings.get(name, str(name) * is_number)
        results[str(name)] = variable._replace(dims=dims, values=values, heading=heading)
    return results
