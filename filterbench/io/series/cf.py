"""The CF conventions that xarray leaves to its user: values that are missing, and station layouts.

A Dataset in memory may be decoded already, so all is worked out from decoded values and their
`encoding`.
"""

import re
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from filterbench.errors import InputError
from filterbench.numerics.arrays import Array

from .codes import equal_to
from .grid import Source, kind_of

# What the netCDF library leaves in values that were never written. Bytes have no such value.
_FLOAT_FILL = 9.969209968386869e36
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 2**32 - 1}
_DEFAULT_FILLS |= {"i8": 2 - 2**63, "u8": 2**64 - 2}
_BAD = re.compile(r"^(?!not?_(?!data|value)).*(bad|fail|missing|invalid|erroneous|reject|no_data)")
_GOOD = re.compile(r"good|pass|^ok$|^valid|not_evaluated|no_qc|not_checked|nominal")
_FLAG_ATTRIBUTES = {"flag_values", "flag_masks", "flag_meanings"}


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """With scale factors applied, and steps, times and stations' names as coordinates."""
    # xarray cannot decode pandas' own types, such as times with a zone, and they need no decoding.
    kept = {n: c.variable for n, c in dataset.coords.items() if not isinstance(c.dtype, np.dtype)}
    dataset = dataset.drop_vars(list(kept)).copy()
    for name, variable in list(dataset.variables.items()):
        first: Any = next(variable.values.flat, None) if variable.dtype == object else None
        if hasattr(first, "calendar"):
            # A model's calendar, such as 360_day, has no dates. Its numbers serve as well.
            days = [(each - first).total_seconds() / 86_400 for each in variable.values.flat]
            units = {"units": f"days since {first}", "calendar": first.calendar}
            dataset[name] = variable.dims, np.reshape(days, variable.shape), units
    for variable in (each.variable for each in dataset.data_vars.values()):
        # xarray compares these in their own type, which is often not the variable's.
        for key in ("missing_value", "_FillValue"):
            if key in variable.attrs and variable.dtype.kind in "iuf":
                variable.attrs[f"stated {key}"] = variable.attrs.pop(key)
    is_dated = {
        n: str(v.attrs.get("calendar", "standard")).lower().endswith(("standard", "gregorian"))
        for n, v in dataset.variables.items()
    }
    with warnings.catch_warnings(action="ignore"):
        try:
            found = xr.decode_cf(
                dataset, decode_times=all(is_dated.values()), decode_timedelta=False
            )
            is_undone = any(
                v.dtype == object != dataset[n].dtype and "units" in v.encoding
                for n, v in found.variables.items()
            )
        except (ValueError, OverflowError, ImportError):
            is_undone = True
        if is_undone:
            found = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    labels = [
        name
        for name, v in found.data_vars.items()
        if (v.ndim == 1 and kind_of(name)) or "cf_role" in v.attrs or is_time(v)
    ]
    return found.assign_coords(kept).set_coords(labels)


def is_time(variable: xr.DataArray) -> bool:
    attributes = variable.attrs
    return (
        variable.dtype.kind == "M"
        or attributes.get("axis") == "T"
        or attributes.get("standard_name") == "time"
        or " since " in str(attributes.get("units", ""))
    )


def ancillaries(dataset: xr.Dataset) -> set[Hashable]:
    """The variables that only describe others: bounds, flags, errors and a layout's indices."""
    keys, variables = ("bounds", "climatology", "ancillary_variables"), dataset.variables
    named = (str(v.attrs.get(k, v.encoding.get(k, ""))) for v in variables.values() for k in keys)
    marks = _FLAG_ATTRIBUTES | {"sample_dimension", "instance_dimension"}
    own = {name for name, v in variables.items() if marks & v.attrs.keys()}
    return own | set(" ".join(named).split())


# Values that stand for none.


def masked(variable: xr.DataArray, dataset: xr.Dataset, source: Source) -> xr.DataArray:
    """With NaN for what its attributes or its flags say is no reading."""
    if variable.dtype.kind not in "iuf":
        return variable
    values, name = variable.to_numpy().astype(float), f" of {variable.name}" * bool(variable.name)
    for why, is_lost in (*_not_data(variable, values), *_flagged(variable, dataset, source)):
        if count := int((is_lost & ~np.isnan(values)).sum()):
            values = np.where(is_lost, np.nan, values)
            source.note(f"{why}{name} counts as missing ({count:,} times)")
    return variable.copy(data=values)


def _numbers(attribute: Any) -> Array:
    """Some programs write a number as text."""
    if isinstance(attribute, str | bytes):
        text = attribute.decode(errors="replace") if isinstance(attribute, bytes) else attribute
        return np.array(re.findall(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", text), float)
    return np.ravel(attribute)


def _not_data(variable: xr.DataArray, values: Array) -> list[tuple[str, Array]]:
    """The attributes are of the values as stored, or as unpacked where their type says so."""
    stated, encoding = variable.attrs, variable.encoding
    kind = np.dtype(encoding.get("dtype", variable.dtype))
    scale, offset = (
        np.ravel(encoding.get(k, v))[0] for k, v in (("scale_factor", 1), ("add_offset", 0))
    )
    is_packed = kind.kind in "iu" and (scale, offset) != (1, 0)
    stored = (values - offset) / scale
    stored = np.rint(stored) if is_packed else stored
    is_unsigned = str(encoding.get("_Unsigned")).lower() == "true" and kind.kind == "i"

    def as_stored(attribute: Any) -> Array:
        numbers = _numbers(attribute)
        if is_packed and numbers.dtype.kind == "f":
            return np.asarray((numbers - offset) / scale).round(2)
        if is_unsigned:
            return np.asarray(numbers.astype(float) % 2 ** (8 * kind.itemsize))
        with np.errstate(over="ignore"):
            return numbers.astype(kind if kind.kind == "f" else float).astype(float)

    found, own = [], {**encoding, **{k.removeprefix("stated "): v for k, v in stated.items()}}
    for key in ("_FillValue", "missing_value"):
        if own.get(key) is not None:
            codes = [*_numbers(own[key]), *as_stored(own[key])]
            found += [(f"the {key}", equal_to(stored, float(code))) for code in codes]
    default = (
        _DEFAULT_FILLS.get(kind.str[1:])
        if own.get("_FillValue") is None and not is_unsigned
        else None
    )
    found.append(("netCDF's default fill value", equal_to(stored, float(default or _FLOAT_FILL))))
    limits = [*as_stored(stated.get("valid_range", ())), -np.inf, np.inf]
    low, high = limits[:2] if len(limits) == 4 else limits[-2:]
    low, high = (
        next(iter(as_stored(stated.get(key, ()))), end)
        for key, end in (("valid_min", low), ("valid_max", high))
    )
    return [*found, ("a value outside the valid range", (stored < low) | (stored > high))]


def _flagged(
    variable: xr.DataArray, dataset: xr.Dataset, source: Source
) -> list[tuple[str, Array]]:
    found = []
    for name in str(variable.attrs.get("ancillary_variables", "")).split():
        if name not in dataset.variables:
            source.note(f"{name} may flag bad values, but is not given: pass the whole Dataset")
            continue
        flag = dataset[name]
        is_flag = _FLAG_ATTRIBUTES & flag.attrs.keys() or "flag" in str(
            flag.attrs.get("standard_name")
        )
        if not is_flag or not set(flag.dims) <= set(variable.dims):
            continue
        codes = flag.broadcast_like(variable).transpose(*variable.dims).to_numpy()
        codes = pd.to_numeric(
            codes.ravel().astype(str) if codes.dtype.kind in "SO" else codes.ravel(), "coerce"
        ).reshape(variable.shape)
        meanings = re.findall(
            r"[^\s,;]+", " ".join(np.ravel(flag.attrs.get("flag_meanings", ""))).lower()
        )
        masks, values = (_numbers(flag.attrs.get(k, ())) for k in ("flag_masks", "flag_values"))
        if not meanings or len(meanings) != max(len(masks), len(values)):
            source.note(f"the flag {name} does not say what its values mean, and is not obeyed")
            continue
        for k, meaning in enumerate(meanings):
            bits = np.nan_to_num(codes).astype(np.int64) & int(masks[k]) if len(masks) else codes
            holds = bits == values[k] if len(values) else bits != 0
            if _BAD.match(meaning):
                found.append((f"the flag {meaning} in {name}", holds))
            elif holds.any() and not _GOOD.search(meaning):
                source.note(
                    f"values that {name} flags as {meaning} are used ({holds.sum():,} times)"
                )
    return found


# Stations that each have their own times.


def on_one_time_axis(variable: xr.DataArray, dataset: xr.Dataset, source: Source) -> xr.DataArray:
    """By (time, station), if it is a ragged array or has a time for each station and row."""
    times = [c for name, c in variable.coords.items() if c.dims and (is_time(c) or kind_of(name))]
    own = next((c for c in times if set(c.dims) == set(variable.dims)), None)
    if own is None or not (layout := _stations_of(variable, dataset, own, times)):
        return variable
    dimension, stations = layout
    when, values = own.transpose(*variable.dims).to_numpy().ravel(), variable.to_numpy().ravel()
    is_row = pd.notna(when) & (stations >= 0) & (stations < dataset.sizes[dimension])
    moments, rows = np.unique(when[is_row], return_inverse=True)
    source.check_size(len(moments), dataset.sizes[dimension])
    table = np.full((len(moments), dataset.sizes[dimension]), np.nan)
    table[rows, stations[is_row]] = values[is_row]
    if not np.array_equal(table[rows, stations[is_row]], values[is_row], equal_nan=True):
        raise InputError(f"{source.name} has two values for one station and time: keep one")
    source.note(f"the rows of each {dimension} are put at their own times")
    along = {name: c.variable for name, c in dataset.coords.items() if c.dims == (dimension,)}
    time = xr.Variable("time", moments, own.attrs, own.encoding)
    return xr.DataArray(table, {"time": time, **along}, ("time", dimension), variable.name)


def _stations_of(
    variable: xr.DataArray, dataset: xr.Dataset, own: xr.DataArray, times: list[xr.DataArray]
) -> tuple[Hashable, Array] | None:
    """The stations' dimension, and the station of each of the variable's values."""
    if variable.ndim == 2 and all(each.ndim == 2 for each in times):
        named = [
            c.dims[0] for c in variable.coords.values() if c.ndim == 1 and "cf_role" in c.attrs
        ]
        # With no such names, time runs along the dimension in which it changes more.
        steps = [own.to_numpy().take(0, axis) for axis in (1, 0)]
        axis = (
            variable.dims.index(named[0])
            if named
            else int(np.argmin([len(np.unique(s)) for s in steps]))
        )
        return variable.dims[axis], np.indices(variable.shape)[axis].ravel()
    for index in dataset.variables.values() if variable.ndim == 1 else ():
        if index.attrs.get("sample_dimension") == variable.dims[0]:
            ends = np.nan_to_num(index.to_numpy()).cumsum()
            return index.dims[0], ends.searchsorted(np.arange(variable.size), "right")
        if index.attrs.get("instance_dimension") in dataset.dims and index.dims == variable.dims:
            return index.attrs["instance_dimension"], np.nan_to_num(
                index.to_numpy(), nan=-1
            ).astype(int)
    return None
