"""Many jobs as one Dataset, with the swept keys as dimensions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..plugins.settings import MISSING, spelled
from .layout import FORMAT_VERSION, with_dates
from .result import Result, varying_keys


def combine(results: Sequence[Result]) -> xr.Dataset:
    """These jobs as one Dataset; where their sizes differ, the smaller are padded with NaN."""
    labels = {key: _labels([r.value(key) for r in results]) for key in varying_keys(results)}
    labels = {key: own for key, own in labels.items() if any(v is not MISSING for v in own)}
    axes = {key: _axis(own) for key, own in labels.items()}
    # Jobs that stand at every value go first, so that they never hide a more specific one.
    order = sorted(
        range(len(results)), key=lambda j: -sum(v[j] is MISSING for v in labels.values())
    )
    places = [
        tuple(slice(None) if v[j] is MISSING else axes[k].index(v[j]) for k, v in labels.items())
        for j in order
    ]
    datasets = _on_shared_labels([_with_text(results[j]) for j in order])
    names = dict.fromkeys(name for dataset in datasets for name in dataset.variables)
    sizes: dict[Any, int] = {}
    for dataset in datasets:
        sizes |= {dim: max(size, sizes.get(dim, 0)) for dim, size in dataset.sizes.items()}

    variables: dict[Any, xr.Variable] = {}
    coordinates: dict[Any, Any] = dict(axes)
    for name in names:
        held = [(p, d.variables[name]) for p, d in zip(places, datasets, strict=True) if name in d]
        first = held[0][1]
        is_coordinate = any(name in dataset.coords for dataset in datasets)
        if name in sizes:
            coordinates[name] = first if _is_text(first) else np.arange(sizes[name])
        elif is_coordinate and _is_shared(name, first, datasets):
            coordinates[name] = first
        else:
            (coordinates if is_coordinate else variables)[name] = _stacked(held, axes, sizes)
    return with_dates(xr.Dataset(variables, coordinates, {"format_version": FORMAT_VERSION}))


def _is_text(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "OUST"


def _on_shared_labels(datasets: list[xr.Dataset]) -> list[xr.Dataset]:
    """Give each dimension of names, such as sites', all the names that any job has on it."""
    labels: dict[Any, dict[str, None]] = {}
    for dataset in datasets:
        for dim in dataset.sizes.keys() & dataset.coords.keys():
            if _is_text(dataset.variables[dim]):
                labels.setdefault(dim, {}).update(dict.fromkeys(dataset.indexes[dim]))
    return [
        d.reindex({dim: list(v) for dim, v in labels.items() if dim in d.dims}) for d in datasets
    ]


def _is_shared(name: object, first: xr.Variable, datasets: list[xr.Dataset]) -> bool:
    """Whether all the jobs that have its dimensions have this very coordinate."""
    return all(
        name in each.variables and _same(first, each.variables[name])
        for each in datasets
        if each.sizes.keys() & set(first.dims)
    )


def _same(first: xr.Variable, second: xr.Variable) -> bool:
    return first.attrs == second.attrs and np.array_equal(first.values, second.values)


def _with_text(result: Result) -> xr.Dataset:
    text = {name: result.dataset.attrs[name] for name in ("status", "config", "versions")}
    return result.dataset.assign(text | {"reason": result.context.get("reason", "")})


def _labels(values: list[Any]) -> list[Any]:
    """Each job's place on an axis: its value if all are of one simple kind, else its spelling."""
    kinds = {float if type(v) is int else type(v) for v in values if v is not MISSING}
    if len(kinds) == 1 and kinds <= {bool, float, str}:
        return values
    return [value if value is MISSING else spelled(value) for value in values]


def _axis(labels: list[Any]) -> list[Any]:
    distinct = list(dict.fromkeys(label for label in labels if label is not MISSING))
    return distinct if isinstance(distinct[0], str) else sorted(distinct)


def _stacked(
    held: list[tuple[tuple[Any, ...], xr.Variable]],
    axes: dict[str, list[Any]],
    sizes: dict[Any, int],
) -> xr.Variable:
    first = held[0][1]
    shape = [*map(len, axes.values()), *(sizes[dim] for dim in first.dims)]
    if _is_text(first):
        values = np.full(shape, "", object)
    else:
        values = np.full(shape, np.nan, np.float32 if first.dtype == np.float32 else float)
    for place, variable in held:
        values[(*place, *map(slice, variable.shape))] = (
            variable.values.astype(object) if _is_text(variable) else variable.values
        )[()]
    attrs = {
        key: " or ".join(dict.fromkeys(str(v.attrs[key]) for _, v in held if key in v.attrs))
        for key in first.attrs
    }
    return xr.Variable((*axes, *first.dims), values, attrs)
