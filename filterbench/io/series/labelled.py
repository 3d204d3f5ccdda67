"""Series from netCDF files and xarray objects."""

import io
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from filterbench.errors import InputError, SettingError, unknown
from filterbench.numerics.arrays import Array

from ..integrity import check_intact
from . import cf
from .arrays import as_text, fill_column, from_array
from .grid import LIKELY_TIMES, Grid, Source, kind_of
from .options import SECTION

_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600}
_SECONDS |= {"hour": 3600, "d": 86_400, "day": 86_400, "month": 2_629_800, "year": 31_557_600}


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
        dataset = cf.decoded(data)
        variables = _choose(dataset, source)
    else:
        # A DataArray may share its name with one of its coordinates.
        dataset = cf.decoded(data.to_dataset(name="\0"))
        variables = [dataset["\0"].rename(data.name)]
    source.check_size(1, sum(each.size for each in variables))
    variables = [
        cf.on_one_time_axis(cf.masked(v, dataset, source), dataset, source) for v in variables
    ]
    if len(variables) > 1 and variables[0].ndim > 1:
        raise _several(variables, source)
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
    grid.axes = {str(each): _axis(first, each) for each in others}
    if (labels := _labels(first, along)) is not None:
        _prepend(grid, labels)
    return grid


def _choose(dataset: xr.Dataset, source: Source) -> list[xr.DataArray]:
    """One variable, or several that are one sensor each."""
    every = {str(name): variable for name, variable in dataset.data_vars.items()}
    key = source.key("variable")
    if source.variable is not None:
        if source.variable not in every:
            raise SettingError(key, f"{source.name}: {unknown('variable', source.variable, every)}")
        return [every[source.variable]]
    # One station's file may have its place as dimensions of one point.
    single = {
        n: v.squeeze(
            [d for d in v.dims if v.sizes[d] == 1 and d not in _time_dimensions(v, source)]
        )
        for n, v in every.items()
        if v.size > 1
    }
    if source.columns and all(name in single and single[name].ndim == 1 for name in source.columns):
        numeric = [single[name] for name in source.columns]
    else:
        numeric = [v for v in every.values() if v.ndim and v.dtype.kind in "biufcm"]
        numeric = [v for v in numeric if v.name not in cf.ancillaries(dataset)] or numeric
    found = [v for v in numeric if _time_dimensions(v, source) or _has_own_times(v)] or numeric
    if not found:
        raise InputError(f"{source.name} has no variable of numbers, outside any group")
    if len(found) > 1:
        found = [single.get(str(v.name), v) for v in found]
        if any(v.ndim > 1 or v.dims != found[0].dims for v in found):
            raise _several(found, source)
    source.note(f"the values are those of {', '.join(str(v.name) for v in found):.200}")
    return found


def _several(variables: list[xr.DataArray], source: Source) -> SettingError:
    names = ", ".join(str(v.name) for v in variables)
    return SettingError(
        source.key("variable"), f"{source.name} has several variables: set it to one of {names}"
    )


def _has_own_times(variable: xr.DataArray) -> bool:
    return any(c.ndim > 1 and cf.is_time(c) for c in variable.coords.values())


def _unit_seconds(units: object) -> int | None:
    """Of a unit such as "hours" or "days since 1980-01-01"."""
    word = str(units).lower().partition(" ")[0]
    return _SECONDS.get(word) or _SECONDS.get(word.removesuffix("s") if len(word) > 2 else "")


def _is_duration(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind == "m" or bool(_unit_seconds(coordinate.attrs.get("units")))


def _time_dimensions(variable: xr.DataArray, source: Source) -> list[Hashable]:
    """The likeliest time dimensions: by the setting, else by name, else by coordinate."""
    dimensions = variable.dims
    marked = {c.dims for name, c in variable.coords.items() if kind_of(name) or cf.is_time(c)}
    # A duration may be a wave's period or a forecast's lead, so it counts last.
    lasting = {c.dims for c in variable.coords.values() if _is_duration(c)}
    return (
        [d for d in dimensions if d == source.options.time_dimension]
        or [d for d in dimensions if kind_of(d)]
        or [d for d in dimensions if (d,) in marked]
        or [d for d in dimensions if d in LIKELY_TIMES]
        or [d for d in dimensions if (d,) in lasting]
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


def _axis(variable: xr.DataArray, dimension: Hashable) -> Array | int:
    """What labels a dimension: its stations' names, or its coordinate. With neither, its size."""
    along = [c for c in variable.coords.values() if c.dims == (dimension,)]
    usable = (
        [c for c in along if "cf_role" in c.attrs]
        or [c for c in along if c.name == dimension]
        or [c for c in along if c.dtype.kind in "OSU"]
    )
    return usable[0].to_numpy() if usable else variable.sizes[dimension]


def _sensor_names(variable: xr.DataArray, others: list[Hashable]) -> list[str]:
    labels = _axis(variable, others[0])
    return [] if len(others) > 1 or isinstance(labels, int) else list(map(as_text, labels))


def _labels(variable: xr.DataArray, along: Hashable) -> xr.DataArray | None:
    """The coordinate that places the rows: steps if there are any, or else times."""
    coordinates = [c for c in variable.coords.values() if c.dims == (along,)]
    found = (
        [c for c in coordinates if kind_of(c.name) == "step"]
        or [c for c in coordinates if kind_of(c.name) or cf.is_time(c)]
        or [c for c in coordinates if c.name == along]
        or [c for c in coordinates if _is_duration(c)]
    )
    return found[0] if found else None


def _prepend(grid: Grid, labels: xr.DataArray) -> None:
    is_step = kind_of(labels.name) == "step" and labels.dtype.kind not in "mM"
    grid.values = np.insert(grid.values, 0, np.nan, axis=1)
    grid.names = ["step" if is_step else "time", *grid.names]
    grid.faults = {column + 1: fault for column, fault in grid.faults.items()}
    grid.words = {column + 1: words for column, words in grid.words.items()}
    grid.texts = {}
    # netCDF's dates are in UTC, and xarray drops the zone.
    is_bare_date = isinstance(labels.dtype, np.dtype) and labels.dtype.kind == "M"
    grid.time_unit = "UTC" if is_bare_date else labels.attrs.get("units")
    fill_column(grid, 0, cells := labels.to_numpy())
    units = str(labels.encoding.get("units", ""))
    if (
        cells.dtype.kind in "mM"
        and labels.encoding.get("dtype") == np.float32
        and pd.notna(cells).any()
    ):
        origin = (
            xr.decode_cf(xr.Dataset({"t": ((), 0, {"units": units})})).t.values
            if is_bare_date
            else np.timedelta64(0)
        )
        seconds, unit = (
            np.nanmax(abs(cells - origin) / np.timedelta64(1, "s")),
            _unit_seconds(units) or 1,
        )
        grid.time_resolution = float(np.spacing(np.float32(seconds / unit))) * unit
