"""One job's runs as a Dataset, with real dates and positions where the scenario has them.

docs/results.md describes this layout, which later releases read.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from ..core.geometry import is_placed
from ..core.interfaces import Model, sensor_positions, sensors_move
from ..core.protocols import Mapped
from ..numerics.arrays import Array
from ..plugins.provenance import package_versions
from ..scenarios.base import Scenario
from ..scores.panel import RunResult

FORMAT_VERSION = 1
_LONG_NAMES: dict[object, str] = {
    "run": "the number of the run",
    "kept_run": "the number of a run whose estimates are stored",
    "step": "the cycle, with 0 for the start",
    "cell": "the index of a variable in the scored field",
    "position": "the index of the variable, which has no position",
}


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
    real = real_coordinates(scenario) if runs else {}
    sizes = {dim: size for each in real.values() for dim, size in each.sizes.items()}

    def free(dim: str, size: int) -> str:
        """A score's dimension is renamed where the scenario has another of its name."""
        return dim if sizes.get(dim, size) == size else f"score_{dim}"

    for name in dict.fromkeys(name for run in runs for name in run):
        first = next(run[name] for run in runs if name in run)
        if first.kept:
            values = [run[name].values for run in runs if name in run]
        else:
            gap = np.full(np.shape(first.values), "" if _is_text(first.values) else np.nan)
            values = [run[name].values if name in run else gap for run in runs]
        dims = ("kept_run" if first.kept else "run", *map(free, first.dims, np.shape(first.values)))
        attrs = {"units": storable_text(first.units), "long_name": storable_text(first.description)}
        attrs |= {"heading": storable_text(first.heading)} if first.heading else {}
        variables[name] = xr.Variable(dims, _storable(stacked(values)), attrs)

    diverged = any(run["diverged"].values for run in runs)
    as_json = {
        "config": config,
        "overrides": overrides,
        "swept": list(swept),
        "context": {**context, **_report_context(scenario)},
        "versions": package_versions(),
    }
    dataset = xr.Dataset(variables, _coordinates(scenario) if runs else {})
    dataset.attrs = {
        **global_attributes(config, context),
        "format_version": FORMAT_VERSION,
        "scenario": storable_text(config["scenario"]["name"]),
        "filter": storable_text(config["filter"]["name"]),
        "seed": config["seed"],
        "status": "failed" if not runs else "diverged" if diverged else "ok",
        "code": code,
    } | {key: json.dumps(value) for key, value in as_json.items()}
    for variable in runs[0].values() if runs else ():
        dataset.coords.update(
            {
                free(dim, len(labels)): list(map(storable_text, labels))
                for dim, labels in variable.labels
            }
        )
    dataset.coords.update({name: each for name, each in real.items() if name not in dataset})
    counted = [dim for dim in ("run", "kept_run") if dim in dataset.dims]
    dataset = dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in counted})
    for name in map(str, dataset.coords):
        if not name.endswith("_bounds"):  # By CF, bounds have their coordinate's attributes.
            long_name = _LONG_NAMES.get(name, name.replace("_", " "))
            dataset[name].attrs.setdefault("long_name", long_name)
    return dataset


def stacked(values: Sequence[Any]) -> Array:
    """Runs' values of one variable. Where their sizes differ, the smaller get NaN, or no text."""
    shapes = {np.shape(each) for each in values}
    if len(shapes) == 1:
        return np.array(values)
    shape, is_text = (len(values), *np.max(list(shapes), axis=0)), _is_text(values[0])
    whole = np.full(shape, "", object) if is_text else np.full(shape, np.nan)
    for run, each in enumerate(values):
        whole[run, ...][tuple(map(slice, np.shape(each)))] = each
    return whole.astype(str) if is_text else whole


def _is_text(values: Any) -> bool:
    return np.asarray(values).dtype.kind == "U"


def _storable(values: Array) -> Array:
    if not _is_text(values):
        return values
    return np.array(list(map(storable_text, values.flat)), str).reshape(values.shape)


def _coordinates(scenario: Scenario) -> dict[str, Any]:
    model, steps = scenario.model, np.arange(scenario.steps + 1)
    target = model.space.target
    cells = np.arange(target.size)
    clock = {"units": model.time_units, "long_name": "the model's time"}
    coordinates: dict[str, Any] = {
        "step": steps,
        "time": ("step", np.asarray(model.time(steps)), clock),
        "cell": cells,
        "position": ("cell", cells.astype(float), {"units": "index"}),
    }
    if target.positions is not None:
        units = {"units": model.space.geometry.units, "long_name": "the model's position"}
        if target.positions.ndim == 1:
            coordinates["position"] = ("cell", target.positions, units)
        else:
            coordinates["location"] = (("cell", "axis"), target.positions, units)
    return coordinates


def _report_context(scenario: Scenario) -> dict[str, Any]:
    """What the report needs to know of the scenario."""
    positions = sensor_positions(scenario.observation, scenario.model.space, scenario.steps)
    # On a line, sensors are marked along the whole run; on a map, at its last step.
    is_marked = is_placed(positions) & (
        positions.ndim > 1 or not sensors_move(scenario.observation)
    )
    context = {
        "field": scenario.model.space.target.name,
        "labels": list(scenario.model.space.target.labels),
        "burn_in": scenario.burn_in,
        "notes": scenario.notes(),
        "sensors": np.unique(positions[is_marked], axis=0).tolist(),
        "knows_start": scenario.knows_start,
        "has_truth": scenario.has_truth,
        "is_recorded": scenario.is_recorded,
        "scores_given_readings": scenario.scores_given_readings and not scenario.folds(),
        "independent_scores": list(scenario.independent_scores),
        "usual_rank_by": scenario.rank_by,
        "periods": np.unique(
            scenario.model.space.wrapping.periods[: scenario.model.space.target.size]
        ).tolist(),
        "landmarks": scenario.model.landmarks() if isinstance(scenario.model, Mapped) else {},
    }
    if isinstance(scenario, HasAxisLabels):
        context["signposts"] = scenario.axis_labels().plain()
    return context


# Real dates and positions in results, by the Climate and Forecast (CF) conventions.

CONVENTIONS = "CF-1.11"
# One epoch for all files lets jobs of different days be joined.
_DATES = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
#: Its dimensions, values and attributes.
Coordinate = tuple[tuple[str, ...], Array, dict[str, str]]


class AxisLabels(Protocol):
    """The dates, positions and names that came with recorded readings."""

    def dates(self, model: Model, steps: int) -> tuple[Array, str]:
        """Each time (steps + 1,) in seconds since 1970, and the name of the readings' clock.

        They are UTC; or if that name is empty, by a local clock of an unknown zone.
        """

    def places(self, model: Model) -> Mapping[str, Coordinate]:
        """Further coordinates by name. The dimension `bound` is of a cell's two ends."""

    def plain(self) -> dict[str, Any]:
        """What pictures need of it, which results keep as `signposts` in their context."""


@runtime_checkable
class HasAxisLabels(Protocol):
    """A scenario whose readings came with dates, positions and names of their own."""

    def axis_labels(self) -> AxisLabels: ...


def storable_text(text: object) -> str:
    """A user's text, with what HDF5 cannot hold spelled out."""
    return str(text).encode(errors="backslashreplace").decode().replace("\0", "\\0")


def global_attributes(config: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, str]:
    return {
        "Conventions": CONVENTIONS,
        "title": storable_text(f"{config['filter']['name']} on {config['scenario']['name']}"),
        "source": "filterbench",
        "history": storable_text(context.get("command", "made in Python")),
    }


def real_coordinates(scenario: Scenario) -> dict[str, xr.Variable]:
    if not isinstance(scenario, HasAxisLabels):
        return {}
    labels = scenario.axis_labels()
    ends, clock = labels.dates(scenario.model, scenario.steps)
    about = {"standard_name": "time", "long_name": "end of the interval", "axis": "T"}
    about |= {"bounds": "datetime_bounds", "time_zone": "UTC" if clock else "local, unknown"}
    about |= {"readings_time_zone": clock} if clock else {}
    bounds = np.column_stack([np.append(ends[0], ends[:-1]), ends])
    found = {
        "datetime": xr.Variable("step", ends, _DATES | about),
        "datetime_bounds": xr.Variable(("step", "bound"), bounds),
    }
    for name, (dims, values, attrs) in labels.places(scenario.model).items():
        is_text = values.dtype.kind == "U"
        found[name] = xr.Variable(dims, [*map(storable_text, values)] if is_text else values, attrs)
    return found


def with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """With its dates as datetime64. Nothing else is decoded, so durations stay numbers."""
    if "datetime" not in dataset.coords:
        return dataset
    stored = {name: dataset.variables[name] for name in ("datetime", "datetime_bounds")}
    return dataset.assign_coords(xr.decode_cf(xr.Dataset(stored)).load().variables)


def with_our_epoch(dataset: xr.Dataset) -> xr.Dataset:
    """With its dates in our units. xarray changes those when a user saves a result again."""
    if "datetime" not in dataset.coords or dataset["datetime"].attrs["units"] == _DATES["units"]:
        return dataset
    dated = with_dates(dataset)
    found = {}
    for name, units in ("datetime", _DATES), ("datetime_bounds", {}):
        dates = dated.variables[name]
        seconds = (dates.values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        found[name] = xr.Variable(dates.dims, seconds, units | dates.attrs)
    return dataset.assign_coords(found)
