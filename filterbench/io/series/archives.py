"""Series from NumPy's .npz and MATLAB's .mat files, which hold arrays by name."""

import io
import math
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from filterbench.errors import InputError, SettingError, unknown
from filterbench.numerics.arrays import Array

from .. import limits
from ..paths import BOUNDED_METHODS
from ..text import too_large
from .grid import Grid, Source, kind_of
from .labelled import from_xarray

MATLAB_MARK = b"MATLAB "


def is_npz(content: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return all(name.endswith(".npy") for name in archive.namelist())
    except zipfile.BadZipFile:
        return False


def read_archive(content: bytes, source: Source) -> Grid:
    load = _of_matlab if content.startswith(MATLAB_MARK) else _of_numpy
    try:
        arrays = {name: own for name, own in load(content, source) if own.size > 1}
    except InputError:
        raise
    except Exception as error:  # A damaged file raises almost anything.
        raise InputError(f"{source.name} cannot be read as arrays of numbers: {error}") from None
    clocks = {n: v for n, v in arrays.items() if v.ndim == 1 and (kind_of(n) or n == "t")}
    values = {n: v for n, v in arrays.items() if n not in clocks and v.dtype.kind in "biufc"}
    for name in [source.variable] if source.variable else ():
        if name not in values:
            raise SettingError(
                source.key("variable"), f"{source.name}: {unknown('variable', name, values)}"
            )
        values = {name: values[name]}
    dataset = xr.Dataset()
    for name, own in values.items():
        dims = [f"dim_{k} of {size}" for k, size in enumerate(own.shape)]
        times: dict[str, Any] = {}
        for clock, ticks in clocks.items():
            # MATLAB's users often keep a row for each sensor, which only the times can show.
            if len(ticks) in own.shape and not times:
                dims[own.shape.index(len(ticks))] = label = kind_of(clock) or "time"
                times = {label: ticks}
        dataset[name] = xr.DataArray(own, times, dims)
    return from_xarray(dataset, source)


def _of_numpy(content: bytes, source: Source) -> Iterator[tuple[str, Array]]:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        entries = archive.zip.infolist()
        if sum(entry.file_size for entry in entries) > limits.SERIES_BYTES:
            raise too_large(source.name, limits.SERIES_BYTES, "bytes unpacked")
        if any(entry.compress_type not in BOUNDED_METHODS for entry in entries):
            raise InputError(f"{source.name} is not packed as numpy.savez packs it")
        yield from archive.items()


def _of_matlab(content: bytes, source: Source) -> Iterator[tuple[str, Array]]:
    """A vector is a matrix there, and a struct's fields count as variables."""
    if content.startswith(b"MATLAB 7.3"):  # It is HDF5, with the axes in reverse.
        import h5py

        with h5py.File(io.BytesIO(content)) as file:
            every = [
                v
                for own in file.values()
                for v in (own.values() if isinstance(own, h5py.Group) else [own])
            ]
            every = [
                v
                for v in every
                if isinstance(v, h5py.Dataset)
                and "#" not in v.name
                and v.attrs.get("MATLAB_class") != b"char"
            ]
            source.check_size(1, sum(each.size for each in every))
            yield from ((each.name.rpartition("/")[2], np.squeeze(each[()]).T) for each in every)
        return
    from scipy.io import loadmat, whosmat

    source.check_size(1, sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content))))
    found: dict[str, Any] = loadmat(io.BytesIO(content), simplify_cells=True)
    for name, own in found.items():
        fields = own if isinstance(own, dict) else {name: own}
        yield from ((key, each) for key, each in fields.items() if isinstance(each, np.ndarray))
