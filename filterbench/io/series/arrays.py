"""Series from NumPy arrays, nested lists and pandas objects."""

import math
import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.numerics.arrays import Array

from .grid import LIKELY_TIMES, WANTED_SHAPE, Grid, Source, is_zone, kind_of


def from_array(data: Any, source: Source) -> Grid:
    """The first axis is time. Masked entries and None have no value."""
    array = _stacked(data, source) if isinstance(data, list | tuple) else np.ma.asarray(data)
    if array.ndim == 0:
        raise InputError(
            f"{source.name} must be a path, or an array with {WANTED_SHAPE}, not {data!r:.60}"
        )
    if array.dtype.names:
        fields = {name: _with_none(array[name].ravel()) for name in array.dtype.names}
        return from_frame(pd.DataFrame(fields), source)
    shape = (len(array), math.prod(array.shape[1:]))
    source.check_size(*shape)
    if array.ndim > 2:
        source.note(f"each step's values, of shape {array.shape[1:]}, are flattened in C order")
    array = array.reshape(shape)
    grid = Grid(source, np.full(shape, np.nan), [""] * shape[1], named=False)
    if array.dtype.kind in "biuf":
        np.copyto(grid.values, np.asarray(array), "unsafe", where=~np.ma.getmaskarray(array))
    else:
        for column in range(shape[1]):
            fill_column(grid, column, _with_none(array[:, column]))
    return grid


def _with_none(array: Any) -> Array:
    """A plain array, with None for what was masked."""
    plain = np.asarray(array).ravel()
    if not np.ma.is_masked(array):
        return plain
    return np.where(np.ma.getmaskarray(array).ravel(), np.array(None), plain.astype(object))


def _stacked(rows: list[Any] | tuple[Any, ...], source: Source) -> Any:
    """Lists as an array of objects, so that one text does not turn every number into text."""
    source.check_size(len(rows), 1)
    cells = [
        _with_none(row) if np.ma.isMaskedArray(row) else np.array(row, object).ravel()
        for row in rows
    ]
    width = next((len(c) for c, row in zip(cells, rows, strict=True) if row is not None), 1)
    stacked = np.full((len(rows), width), None, object)
    for index, row in enumerate(rows):
        if row is not None and len(cells[index]) != width:
            raise InputError(
                f"{source.name}, row {index + 1} has {len(cells[index])} values where the first "
                f"has {width}: write None for each missing value"
            )
        stacked[index] = cells[index]
    return np.ma.asarray(stacked)


def from_frame(data: "pd.DataFrame | pd.Series[Any]", source: Source) -> Grid:
    frame = data.to_frame() if isinstance(data, pd.Series) else data
    index = frame.index
    if index.nlevels > 1:
        raise InputError(
            f"{source.name} has an index of {index.nlevels} levels, and needs {WANTED_SHAPE}: "
            "unstack() the sensors' level"
        )
    source.check_size(*frame.shape)
    named = not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    names = [str(name) if named else "" for name in frame.columns]
    columns = [column.to_numpy() for _, column in frame.items()]
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    is_time = index.dtype.kind in "mM" or index.name in LIKELY_TIMES
    label = str(index.name) if kind_of(index.name) else "time" if is_time else None
    if label or not index.equals(pd.RangeIndex(len(frame))):
        names, columns = [label or "index", *names], [index.to_numpy(), *columns]
    grid = Grid(source, np.full((len(frame), len(names)), np.nan), names, named)
    for place, column in enumerate(columns):
        fill_column(grid, place, column)
    return grid


def fill_column(grid: Grid, column: int, cells: Array) -> None:
    """Store a column's numbers. Other cells are kept as text if the column may hold dates."""
    if cells.dtype.kind in "biuf":
        grid.values[:, column] = cells
        return
    if cells.dtype.kind == "m":
        grid.values[:, column] = cells / np.timedelta64(1, "s")
        return
    is_missing = pd.isna(cells)
    for row, cell in enumerate(cells):
        if is_missing[row] or cell is np.ma.masked:
            continue
        if isinstance(cell, numbers.Real | Decimal | np.bool_):
            try:
                grid.values[row, column] = float(cell)
            except OverflowError:
                grid.values[row, column] = math.inf
            continue
        grid.add_word(row, column, as_text(cell))
        if column not in grid.faults:
            what = "the complex number" if isinstance(cell, numbers.Complex) else "the text"
            shown = f"{what} {str(cell)!r}" if isinstance(cell, str | numbers.Complex) else cell
            grid.faults[column] = row, f"{shown!s:.80}"
    if column in grid.faults and (
        column == 0 or kind_of(name := grid.names[column]) or is_zone(name)
    ):
        pairs = zip(cells, is_missing, strict=True)
        grid.texts[column] = ["" if missing else as_text(cell) for cell, missing in pairs]


def as_text(value: object) -> str:
    """netCDF 3 holds text as bytes."""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
