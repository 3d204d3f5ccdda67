"""One job's runs as a Dataset. docs/results.md describes this layout, which later releases read."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.protocols import Mapped
from ..core.provenance import package_versions
from ..scenarios.base import Scenario
from ..scores.run import RunResult

FORMAT_VERSION = 1


def job_dataset(
    scenario: Scenario,
    runs: Sequence[RunResult],
    config: Mapping[str, Any],
    overrides: Mapping[str, Any],
    swept: Sequence[str],
    context: Mapping[str, Any],
    code: str = "",
) -> xr.Dataset:
    """The result of a job. With no runs it is the record of a failure."""
    variables = {}
    for name in dict.fromkeys(name for run in runs for name in run):
        first = next(run[name] for run in runs if name in run)
        if first.kept:
            values = [run[name].values for run in runs if name in run]
        else:
            gap = np.full(np.shape(first.values), np.nan)
            values = [run[name].values if name in run else gap for run in runs]
        dims = ("kept_run" if first.kept else "run", *first.dims)
        attrs = {"units": first.units, "long_name": first.description}
        attrs |= {"heading": first.heading} if first.heading else {}
        variables[name] = xr.Variable(dims, np.array(values), attrs)

    diverged = any(run["diverged"].values for run in runs)
    as_json = {
        "config": config,
        "overrides": overrides,
        "swept": list(swept),
        "context": {**context, **_scenery(scenario)},
        "versions": package_versions(),
    }
    dataset = xr.Dataset(variables, _coordinates(scenario) if runs else {})
    dataset.attrs = {
        "format_version": FORMAT_VERSION,
        "scenario": config["scenario"]["name"],
        "filter": config["filter"]["name"],
        "seed": config["seed"],
        "status": "failed" if not runs else "diverged" if diverged else "ok",
        "code": code,
    } | {key: json.dumps(value) for key, value in as_json.items()}
    for variable in runs[0].values() if runs else ():
        dataset.coords.update({dim: list(labels) for dim, labels in variable.labels})
    counted = [dim for dim in ("run", "kept_run") if dim in dataset.dims]
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in counted})


def _coordinates(scenario: Scenario) -> dict[str, Any]:
    model, steps = scenario.model, np.arange(scenario.steps + 1)
    target = model.space.target
    cells = np.arange(target.size)
    placed = target.positions is not None
    return {
        "step": steps,
        "time": ("step", model.time(steps), {"units": model.time_units}),
        "cell": cells,
        "position": (
            "cell",
            target.positions if placed else cells.astype(float),
            {"units": model.space.geometry.units if placed else "index"},
        ),
    }


def _scenery(scenario: Scenario) -> dict[str, Any]:
    """What the report needs to know of the scenario."""
    positions = scenario.observation.positions
    return {
        "field": scenario.model.space.target.name,
        "burn_in": scenario.burn_in,
        "notes": scenario.notes(),
        "sensors": np.unique(positions[np.isfinite(positions)]).tolist(),
        "landmarks": scenario.model.landmarks() if isinstance(scenario.model, Mapped) else {},
    }
