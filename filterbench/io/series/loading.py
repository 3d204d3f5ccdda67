"""Readings and a truth, from wherever they are, as arrays with a row for each step."""

import io
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from filterbench.core.timeline import Timeline
from filterbench.errors import InputError, SettingError
from filterbench.numerics.arrays import Array

from .. import limits
from ..delimited import ZIP_MARK
from ..integrity import HDF5_MARK
from ..text import read_bytes
from .alignment import align
from .archives import MATLAB_MARK, is_npz, read_archive
from .arrays import from_array, from_frame
from .codes import check_named
from .columns import Labels, Series, interpret
from .delimited import read_delimited
from .grid import Grid, Source
from .labelled import from_xarray, read_netcdf
from .matching import in_order_of
from .options import SECTION, SeriesOptions
from .timing import InputsSource, as_time_column, by_own_times, inputs_in, timeline_of, times_in

_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", HDF5_MARK)
_NPY_MARK = b"\x93NUMPY"
_MOST_NAMES_SHOWN = 10


@dataclass
class Recording:
    #: Steps by sensors. Row k is step k + 1, and NaN is a silent sensor.
    readings: Array
    #: One row more than the readings. Row k is step k, and NaN is unknown.
    truth: Array | None
    #: Empty where the input has no names.
    sensor_names: list[str]
    truth_names: list[str]
    #: What was read and what was assumed, in sentences.
    notes: list[str]
    timeline: Timeline


def load_series(
    readings: object,
    truth: object = None,
    options: SeriesOptions | None = None,
    times: object = None,
    inputs: object = None,
) -> Recording:
    """Each input is a path, an array, nested lists, or a pandas or xarray object.

    `times` may also be True, for those of the readings' own time column.
    """
    options = options or SeriesOptions()
    if readings is None:
        raise SettingError(f"{SECTION}.file", "is required: a CSV, netCDF or .npy file of readings")
    notes: list[str] = []
    seen = _read(readings, Source(_name(readings, "the table of readings"), options, notes))
    known = None
    if truth is not None:
        known = _read(truth, Source(_name(truth, "the truth"), options, notes, is_truth=True))
        known = in_order_of(seen, known)
    if inputs is None:
        check_named(options, [*seen.grid.names, *(known.grid.names if known else ())])
    placed_by, clock = seen.labels, None
    if inputs is None and options.input_columns:
        inputs, seen = readings, _without(seen, options.input_columns)
    if times is not None and times is not False:
        if options.interval:
            raise SettingError(f"{SECTION}.interval", "does not apply where times are given")
        clock = None if times is True else _times(times, options, notes)
        if clock is None or (seen.labels and seen.labels.kind != "step"):
            seen, known, own = by_own_times(seen, known, options)
            clock = clock or own
    values, states = align(seen, known, options)
    timeline = _timeline(clock, inputs, len(values), placed_by, options, notes)
    summaries = [_summary(seen, values, "sensor", first_step=1)]
    if known and states is not None:
        summaries.append(_summary(known, states, "column", first_step=0))
        if np.array_equal(values, states[1:], equal_nan=True):
            notes.append("The truth is the same as the readings, so its scores say little.")
    names = seen.names, known.names if known else []
    return Recording(values, states, *names, summaries + notes, timeline)


def load_timeline(times: object, inputs: object, steps: int) -> tuple[Timeline, list[str]]:
    """The timeline of a run with no recorded readings, and notes on what was assumed."""
    notes: list[str] = []
    options = SeriesOptions()
    clock = None if times is None else _times(times, options, notes)
    timeline = _timeline(clock, inputs, steps, None, options, notes)
    # Such a run has no `data` settings to point to.
    return timeline, [note.partition("; see")[0].rstrip(".") + "." for note in notes]


def _times(times: object, options: SeriesOptions, notes: list[str]) -> Labels:
    source = InputsSource(_name(times, "the times"), options, notes)
    source.columns = None
    is_file = isinstance(times, str | os.PathLike)
    return times_in(_grid(times if is_file else as_time_column(times), source))


def _timeline(
    times: Labels | None,
    inputs: object,
    steps: int,
    placed_by: Labels | None,
    options: SeriesOptions,
    notes: list[str],
) -> Timeline:
    """`placed_by` are the readings' own steps or times."""
    values = None
    if inputs is not None:
        source = InputsSource(_name(inputs, "the table of inputs"), options, notes)
        values = inputs_in(_read(inputs, source), placed_by)
        # A single input is a number, unless it was given as an array (steps, 1).
        is_matrix = isinstance(inputs, np.ndarray | list) and np.ndim(inputs[0]) > 0
        values = values[:, 0] if values.shape[1] == 1 and not is_matrix else values
    start = None if options.start_time is None else _times([options.start_time], options, notes)
    return timeline_of(times, values, steps, options, start, notes)


def _without(series: Series, names: list[str]) -> Series:
    """The readings less the columns that hold inputs."""
    if not series.names:
        return series
    if not (kept := [k for k, name in enumerate(series.names) if name not in names]):
        raise SettingError(f"{SECTION}.input_columns", f"leaves {series.name} no readings")
    return replace(series, values=series.values[:, kept], names=[series.names[k] for k in kept])


def _name(data: object, otherwise: str) -> str:
    return os.fsdecode(data) if isinstance(data, str | os.PathLike) else otherwise


def _read(data: object, source: Source) -> Series:
    series = interpret(_grid(data, source))
    if np.isnan(series.values).all():
        raise InputError(f"every value of {source.name} is missing")
    return series


def _grid(data: object, source: Source) -> Grid:
    if isinstance(data, xr.DataArray | xr.Dataset):
        return from_xarray(data, source)
    is_file = isinstance(data, str | os.PathLike)
    path = Path(source.name).expanduser()
    # The content says what a file is, whatever its name.
    content = read_bytes(path, limits.SERIES_BYTES) if is_file else b""
    if content.startswith(_NETCDF_MARKS):
        return read_netcdf(content, source)
    if content.startswith(MATLAB_MARK) or (content.startswith(ZIP_MARK) and is_npz(content)):
        return read_archive(content, source)
    if source.variable is not None:
        raise SettingError(
            source.key("variable"),
            f"is for netCDF, xarray, .npz and .mat, which {source.name} is not; "
            f"choose columns with {source.key('columns')}",
        )
    if isinstance(data, pd.DataFrame | pd.Series):
        return from_frame(data, source)
    if not is_file:
        return from_array(data, source)
    if content.startswith(_NPY_MARK):
        return from_array(_load_npy(content, source), source)
    if content.startswith(ZIP_MARK) and path.suffix.lower() in (".npz", ".zip"):
        raise InputError(f"{path} is an archive of other files, or is damaged: unpack it")
    return read_delimited(content, path, source)


def _load_npy(content: bytes, source: Source) -> Array:
    try:
        return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))
    except Exception as error:  # A damaged header raises almost anything.
        raise InputError(
            f"{source.name} cannot be read as an array of numbers ({error}): "
            "write floats with numpy.save, and NaN for a missing value"
        ) from None


def _summary(series: Series, values: Array, what: str, first_step: int) -> str:
    missing, (steps, width) = np.isnan(values), values.shape
    summary = (
        f"Read {series.name}: {_counted(len(series.values), 'row')} of {_counted(width, what)}, "
        f"for steps {first_step} to {first_step + steps - 1:,}; {missing.mean():.1%} missing."
    )
    if empty := int(missing.all(axis=1).sum()):
        summary += f" There is no value at {_counted(empty, 'step')}."
    if dead := np.flatnonzero(missing.all(axis=0)).tolist():
        names = [series.names[i] if series.names else str(i + 1) for i in dead[:_MOST_NAMES_SHOWN]]
        summary += f" There is none in {_counted(len(dead), what)}: {', '.join(names)}"
        summary += ", ..." if len(dead) > len(names) else "."
    return summary


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
