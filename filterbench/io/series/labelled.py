"""Series from netCDF files and xarray objects."""

import io
import math
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from filterbench.errors import InputError, SettingError, unknown

from ..integrity import check_intact
from .arrays import as_text, fill_column, from_array
from .grid import LIKELY_TIMES, Grid, Source, kind_of
from .options import SECTION

#: What the netCDF library leaves in floats that were never written (NC_FILL_DOUBLE).
DEFAULT_FILL = 9.969209968386869e36


def read_netcdf(content: bytes, source: Source) -> Grid:
    if content.startswith(b"CDF\x05"):
        raise InputError(f"{source.name} is netCDF's CDF-5 format; convert it with nccopy -k nc4")
    check_intact(content, source.name)
    try:
        how: dict[str, Any] = {"engine": "h5netcdf", "phony_dims": "sort"}
        how = {"engine": "scipy"} if content.startswith(b"CDF") else how
        file = io.BytesIO(content)
        with xr.open_dataset(file, decode_cf=False, create_default_indexes=False, **how) as dataset:
            # Decoding unpacks every coordinate, before the variable's own size is checked.
            source.check_size(1, max((each.size for each in dataset.coords.values()), default=0))
            return from_xarray(dataset, source)
    except InputError:
        raise
    except Exception as error:  # A damaged file raises almost anything.
        raise InputError(f"{source.name} cannot be read as netCDF: {error}") from None


def from_xarray(data: xr.DataArray | xr.Dataset, source: Source) -> Grid:
    if isinstance(data, xr.Dataset):
        variables = _choose(_decoded(data), source)
    else:
        # A DataArray may share its name with one of its coordinates.
        variables = [_decoded(data.to_dataset(name="\0"))["\0"].rename(data.name)]
    first = variables[0]
    along = _time_dimension(first, source) or _first_dimension(first, source)
    if (asked := source.options.time_dimension) not in (None, along):
        source.note(f"there is no dimension {asked}, and time runs along {along}")
    others = [dimension for dimension in first.dims if dimension != along]
    width = len(variables) * math.prod(first.sizes[dimension] for dimension in others)
    source.check_size(first.sizes[along], width)
    if others:
        values = first.transpose(along, *others).to_numpy()
        names = _sensor_names(first, others)
        if len(others) > 1:
            source.note(f"each step's values run over ({', '.join(map(str, others))})")
    else:
        kind = None if all(v.dtype.kind in "biuf" for v in variables) else object
        values = np.stack([np.asarray(v.to_numpy(), kind) for v in variables], axis=1)
        names = [str(v.name) for v in variables if v.name is not None]
    grid = from_array(values, source)
    if names:
        grid.names, grid.named = names, True
    if (unwritten := grid.values == DEFAULT_FILL).any():
        grid.values[unwritten] = np.nan
        source.note(f"netCDF's default fill value counts as missing ({unwritten.sum():,} times)")
    if (labels := _labels(first, along)) is not None:
        _prepend(grid, labels)
    return grid


def _decoded(dataset: xr.Dataset) -> xr.Dataset:
    """With fill values masked, scale factors applied, and steps and times as coordinates."""
    # xarray cannot decode pandas' own types, such as times with a zone, and they need no decoding.
    kept = {n: c.variable for n, c in dataset.coords.items() if not isinstance(c.dtype, np.dtype)}
    dataset = dataset.drop_vars(list(kept))
    with warnings.catch_warnings(action="ignore"):
        try:
            dataset = xr.decode_cf(dataset, decode_timedelta=False)
        except (ValueError, OverflowError, ImportError):
            # A model's calendar, such as 360_day, has no dates. Its numbers serve as well.
            dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    labels = [name for name, v in dataset.data_vars.items() if v.ndim == 1 and kind_of(name)]
    return dataset.assign_coords(kept).set_coords(labels)


def _choose(dataset: xr.Dataset, source: Source) -> list[xr.DataArray]:
    """One variable, or several that are one sensor each."""
    every = {str(name): variable for name, variable in dataset.data_vars.items()}
    key = source.key("variable")
    if source.variable is not None:
        if source.variable not in every:
            raise SettingError(key, f"{source.name}: {unknown('variable', source.variable, every)}")
        return [every[source.variable]]
    if source.columns and all(name in every and every[name].ndim == 1 for name in source.columns):
        every = {name: every[name] for name in source.columns}
    bounds = {v.attrs.get("bounds") for v in dataset.variables.values()}
    numeric = [
        v for name, v in every.items() if v.ndim and v.dtype.kind in "biufc" and name not in bounds
    ]
    found = [v for v in numeric if _time_dimensions(v, source)] or numeric
    if not found:
        raise InputError(f"{source.name} has no variable of numbers, outside any group")
    names = ", ".join(str(v.name) for v in found)
    if len(found) > 1 and any(v.ndim > 1 or v.dims != found[0].dims for v in found):
        raise SettingError(key, f"{source.name} has several variables: set it to one of {names}")
    source.note(f"the values are those of {names:.200}")
    return found


def _is_time(coordinate: xr.DataArray) -> bool:
    attributes = coordinate.attrs
    return (
        coordinate.dtype.kind in "mM"
        or attributes.get("axis") == "T"
        or attributes.get("standard_name") == "time"
        or " since " in str(attributes.get("units", ""))
    )


def _time_dimensions(variable: xr.DataArray, source: Source) -> list[Hashable]:
    """The likeliest time dimensions: by the setting, else by name, else by coordinate."""
    dimensions = variable.dims
    marked = {c.dims for name, c in variable.coords.items() if kind_of(name) or _is_time(c)}
    return (
        [d for d in dimensions if d == source.options.time_dimension]
        or [d for d in dimensions if kind_of(d)]
        or [d for d in dimensions if (d,) in marked]
        or [d for d in dimensions if d in LIKELY_TIMES]
    )


def _time_dimension(variable: xr.DataArray, source: Source) -> Hashable | None:
    found = _time_dimensions(variable, source)
    return found[0] if len(found) == 1 else None


def _first_dimension(variable: xr.DataArray, source: Source) -> Hashable:
    """Time comes first, as in an array, only where the dimensions have no names of their own."""
    names = [str(dimension) for dimension in variable.dims]
    if not names:
        raise InputError(f"{source.name} is a single value, and needs one for each step")
    anonymous = len(names) == 1 or all(n.startswith(("dim_", "phony_dim_")) for n in names)
    if not anonymous:
        raise SettingError(
            f"{SECTION}.time_dimension",
            f"it is not clear along which dimension of {source.name} time runs: "
            f"set it to one of {', '.join(names)}",
        )
    source.note(f"time is taken to run along {names[0]}")
    return variable.dims[0]


def _sensor_names(variable: xr.DataArray, others: list[Hashable]) -> list[str]:
    if len(others) > 1:
        return []
    along = [c for c in variable.coords.values() if c.dims == (others[0],)]
    usable = [c for c in along if c.name == others[0]] or [
        c for c in along if c.dtype.kind in "OSU"
    ]
    return [as_text(name) for name in usable[0].to_numpy()] if usable else []


def _labels(variable: xr.DataArray, along: Hashable) -> xr.DataArray | None:
    """The coordinate that places the rows: steps if there are any, or else times."""
    coordinates = [c for c in variable.coords.values() if c.dims == (along,)]
    found = (
        [c for c in coordinates if kind_of(c.name) == "step"]
        or [c for c in coordinates if kind_of(c.name) or _is_time(c)]
        or [c for c in coordinates if c.name == along]
    )
    return found[0] if found else None


def _prepend(grid: Grid, labels: xr.DataArray) -> None:
    is_step = kind_of(labels.name) == "step" and labels.dtype.kind not in "mM"
    grid.values = np.insert(grid.values, 0, np.nan, axis=1)
    grid.names = ["step" if is_step else "time", *grid.names]
    grid.faults = {column + 1: fault for column, fault in grid.faults.items()}
    grid.texts = {}
    # netCDF's dates are in UTC, and xarray drops the zone.
    is_bare_date = isinstance(labels.dtype, np.dtype) and labels.dtype.kind == "M"
    grid.time_unit = "UTC" if is_bare_date else labels.attrs.get("units")
    fill_column(grid, 0, labels.to_numpy())
