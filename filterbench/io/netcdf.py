"""A Dataset as a netCDF-4 file and back, straight through HDF5.

The files are the same as xarray makes with h5netcdf, but that looks up every dimension again for
each variable. With it, a sweep of many small jobs takes over half as much CPU time again, and so
does a report of them. This module is worth keeping only while that cost is over a fifth. Datasets
with unusual content are still written by xarray.
"""

import io
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..errors import InputError

_COMPRESS_FROM_BYTES = 100_000
# What follows is spelled as in the netCDF-4 format's specification.
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable."
_NAMESAKE_OF_A_DIMENSION = "_nc4_non_coord_"
_DIMENSION_ID, _DIMENSION_IDS = "_Netcdf4Dimid", "_Netcdf4Coordinates"
_HIDDEN = {_DIMENSION_ID, _DIMENSION_IDS, "_NCProperties"}
_HIDDEN |= {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}
_MADE_BY = f"version=2,hdf5={h5py.version.hdf5_version},h5py={h5py.__version__}"


def to_netcdf(dataset: xr.Dataset) -> bytes | memoryview:
    """The file's content. Its data have checksums, and the large ones are compressed."""
    _check_storable(dataset)
    encodings = {name: _encoding(dataset, name) for name in dataset.variables}
    if not _is_plain(dataset):
        return dataset.to_netcdf(engine="h5netcdf", encoding=encodings)
    ids = {dim: np.int32(number) for number, dim in enumerate(dataset.sizes)}
    links = _coordinate_links(dataset)
    content = io.BytesIO()
    # The netCDF library can add to a file only if it tracks the order of its objects.
    with h5py.File(content, "w", track_order=True) as file:
        stored = {}
        for dim in (dim for dim in ids if dim not in dataset.variables):
            stored[dim] = file.create_dataset(dim, (dataset.sizes[dim],), ">f4", track_order=True)
            stored[dim].make_scale(f"{_NO_VARIABLE}{dataset.sizes[dim]:10}")
        for name, variable in dataset.variables.items():
            stored[name] = _store(file, name, variable, encodings[name])
            _set_attributes(stored[name], variable.attrs | links.get(name, {}))
            if variable.dims:
                stored[name].attrs[_DIMENSION_IDS] = [ids[dim] for dim in variable.dims]
            if name in ids:
                stored[name].make_scale(name)
        for dim, number in ids.items():
            stored[dim].attrs[_DIMENSION_ID] = number
        for name, variable in dataset.variables.items():
            for axis, dim in enumerate(() if name in ids else variable.dims):
                h5py.h5ds.attach_scale(stored[name].id, stored[dim].id, axis)
        _set_attributes(file, dataset.attrs | links.get(None, {}))
        file.attrs["_NCProperties"] = np.bytes_(_MADE_BY)
    return content.getvalue()


def from_netcdf(path: Path) -> xr.Dataset:
    """The whole file, in memory. Its dates and durations stay numbers."""
    with h5py.File(path, "r") as file:
        stored = {name: each for name, each in file.items() if _is_variable(each)}
        scales = {name: each for name, each in stored.items() if each.is_scale}
        dims = {int(each.attrs[_DIMENSION_ID]): name for name, each in scales.items()}
        variables = {
            name.removeprefix(_NAMESAKE_OF_A_DIMENSION): xr.Variable(
                _dimensions(each, dims), _values(each), _attributes(each)
            )
            for name, each in stored.items()
            if name not in scales or not each.attrs["NAME"].startswith(_NO_VARIABLE.encode())
        }
        raw = xr.Dataset(variables, attrs=_attributes(file))
    return xr.decode_cf(raw, decode_times=False, decode_timedelta=False).load().drop_encoding()


def file_attributes(path: Path) -> dict[str, Any]:
    """The global attributes, which can be read whatever else the file holds."""
    with h5py.File(path, "r") as file:
        return _attributes(file)


def _check_storable(dataset: xr.Dataset) -> None:
    """Refuse by name what HDF5 would refuse with no name."""
    found = {f"the attribute {key!r}": value for key, value in dataset.attrs.items()}
    for name, variable in dataset.variables.items():
        found[f"the variable {name!r}"] = variable.values
        found |= {f"the attribute {key!r} of {name!r}": v for key, v in variable.attrs.items()}
    for what, value in found.items():
        values = np.asarray(() if isinstance(value, str) else value)
        if values.dtype.hasobject and not all(isinstance(each, str) for each in values.flat):
            raise InputError(f"{what} cannot be stored: it must be all numbers, or all text")


def _is_variable(stored: h5py.HLObject) -> bool:
    """False for a type, and for what a user has added with h5py: a group, or a bare array."""
    if not isinstance(stored, h5py.Dataset):
        return False
    return _DIMENSION_IDS in stored.attrs or stored.is_scale or all(map(len, stored.dims))


def _encoding(dataset: xr.Dataset, name: Hashable) -> dict[str, Any]:
    variable = dataset.variables[name]
    if name in dataset.coords:
        # CF allows no missing value in a coordinate or its bounds.
        is_gapless = variable.dtype.kind == "f" and not np.isnan(variable.values).any()
        return {"_FillValue": None} if is_gapless else {}
    if variable.dtype.kind not in "fi" or not variable.size:
        return {}
    packing = {"zlib": True, "complevel": 1} if variable.nbytes > _COMPRESS_FROM_BYTES else {}
    # The checksum turns a flipped bit into an error instead of a wrong score.
    return {"fletcher32": True, **packing} if variable.ndim else {}


def _is_plain(dataset: xr.Dataset) -> bool:
    """Whether it has only real numbers and text, under simple names, with no empty dimension."""
    names = [*dataset.variables, *dataset.sizes]
    return all(str(name).isidentifier() for name in names) and all(
        variable.size
        and (name not in dataset.sizes or variable.dims == (name,))
        and (variable.dtype.kind in "fiuU" or all(type(v) is str for v in variable.values.flat))
        for name, variable in dataset.variables.items()
    )


def _coordinate_links(dataset: xr.Dataset) -> dict[Hashable, dict[str, str]]:
    """CF's `coordinates` attribute of each variable; under None, the file's, for those left."""
    others = {
        str(name): set(dataset.variables[name].dims)
        for name in dataset.coords
        if name not in dataset.sizes
    }
    named: dict[Hashable, set[str]] = {
        name: {other for other, dims in others.items() if dims <= set(dataset.variables[name].dims)}
        for name in dataset.data_vars
    }
    named[None] = set(others).difference(*named.values())
    return {name: {"coordinates": " ".join(sorted(own))} for name, own in named.items() if own}


def _store(
    file: h5py.File, name: Hashable, variable: xr.Variable, encoding: Mapping[str, Any]
) -> h5py.Dataset:
    values = variable.values
    if values.dtype.kind in "UO":
        values = values.astype(h5py.string_dtype())
    has_gaps = values.dtype.kind == "f" and "_FillValue" not in encoding
    gap = np.full(1, np.nan, values.dtype) if has_gaps else None
    stored = file.create_dataset(
        name,
        data=values,
        fillvalue=gap,
        fletcher32=encoding.get("fletcher32"),
        compression=encoding.get("complevel"),
        track_order=True,
    )
    if has_gaps:
        stored.attrs["_FillValue"] = gap
    return stored


def _set_attributes(stored: h5py.HLObject, attributes: Mapping[Any, Any]) -> None:
    own = stored.attrs
    for key, value in attributes.items():
        if isinstance(value, str):
            own[key] = str(value)
        elif (values := np.atleast_1d(value)).dtype.kind in "UO":
            own[key] = values.astype(h5py.string_dtype())
        else:
            own[key] = values


def _dimensions(stored: h5py.Dataset, by_id: Mapping[int, str]) -> list[str]:
    if _DIMENSION_IDS in stored.attrs:
        return [by_id[number] for number in stored.attrs[_DIMENSION_IDS]]
    scales = [stored] if stored.is_scale else [axis[0] for axis in stored.dims]
    return [scale.name.removeprefix("/") for scale in scales]


def _values(stored: h5py.Dataset) -> Any:
    return np.array(stored.asstr()[()], str) if stored.dtype.kind == "O" else stored[()]


def _attributes(stored: h5py.HLObject) -> dict[str, Any]:
    own = stored.attrs
    return {key: _attribute(own[key]) for key in own if key not in _HIDDEN}


def _attribute(value: Any) -> Any:
    """netCDF stores one number as a list of one, and its own library stores text as bytes."""
    if isinstance(value, h5py.Empty):
        return ""
    if np.shape(value) == (1,):
        value = value[0]
    if isinstance(value, np.ndarray) and value.dtype.kind in "OS":
        return list(map(_attribute, value))
    return value.decode() if isinstance(value, bytes) else value
