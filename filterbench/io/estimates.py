"""The estimates that another program made of exported trials. docs/outsiders.md has the format."""

import hashlib
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array
from . import limits
from .table import decimal_mark, numbers, plain_name, read_table
from .text import read_bytes

#: What a file may hold, each with its dimensions after `trial` and `step`.
VARIABLES = {
    "state": ("member", "column"),
    "weight": ("member",),
    "mean": ("column",),
    "variance": ("column",),
    "reading_mean": ("sensor",),
    "reading_variance": ("sensor",),
}
_KEYS = ("trial", "step", "member", "weight")
_NUMBERED = re.compile(r"(state|mean|variance|reading_mean|reading_variance)_(\d+)")
_WANTED = "trial, step, and either member and state_0, ... or mean_0, ... and variance_0, ..."
_NETCDF_MARKS = (b"CDF", b"\x89HDF")


def trial_number(readings: Array, run: int) -> int:
    """What tells a trial from all others. It has nine digits, so any program can carry it."""
    values = np.where(np.isnan(readings), np.inf, readings + 0.0).astype("<f8")
    content = hashlib.sha256(repr((run, values.shape)).encode() + values.tobytes())
    return 10**8 + int(content.hexdigest(), 16) % (9 * 10**8)


class Estimates(NamedTuple):
    """One trial's. Each of `values` has a first axis along `steps`, which rise."""

    steps: Array
    values: dict[str, Array]


def read_estimates(path: Path) -> dict[int, Estimates]:
    """By trial number, from netCDF or a table."""
    content = read_bytes(path, limits.SERIES_BYTES)
    found = (_from_netcdf if content.startswith(_NETCDF_MARKS) else _from_table)(content, path)
    if not found:
        raise InputError(f"{path} holds no estimates")
    names = next(iter(found.values())).values.keys()
    if ("state" in names) == ("mean" in names):
        raise InputError(f"{path} must hold either members as `state`, or `mean` and `variance`")
    for one, other in (("mean", "variance"), ("reading_mean", "reading_variance")):
        if (one in names) != (other in names):
            raise InputError(f"{path} must hold both `{one}` and `{other}`, or neither")
    for trial, (steps, values) in found.items():
        for name in values.keys() & {"variance", "reading_variance", "weight"}:
            if len(below := np.argwhere(values[name] < 0)):
                where = f"trial {trial}, step {steps[below[0, 0]]:g}"
                raise InputError(f"{path}: a {name} is negative at {where}")
    return found


def _from_netcdf(content: bytes, path: Path) -> dict[int, Estimates]:
    import xarray as xr

    try:
        data = xr.load_dataset(io.BytesIO(content), decode_times=False, decode_timedelta=False)
    except Exception as error:  # HDF5 reports damage as almost any kind of error.
        raise InputError(f"{path} cannot be read as netCDF: {error}") from None
    for name in ("trial", "step"):
        if name not in data.indexes or not data.indexes[name].is_unique:
            raise InputError(f"{path} needs the coordinate `{name}`, with no value twice")
    data, arrays = data.sortby("step"), {}
    for name in VARIABLES.keys() & data.keys():
        if set(data[name].dims) != set(dims := ("trial", "step", *VARIABLES[name])):
            raise InputError(f"{path}: `{name}` must have the dimensions {', '.join(dims)}")
        arrays[name] = data[name].transpose(*dims).to_numpy().astype(float)
    return {
        int(trial): Estimates(data["step"].to_numpy(), {n: v[k] for n, v in arrays.items()})
        for k, trial in enumerate(data["trial"].to_numpy())
    }


def _header(cells: Sequence[str]) -> dict[str, int] | None:
    names = list(map(plain_name, cells))
    places = {name: k for k, name in enumerate(names) if name in _KEYS or _NUMBERED.fullmatch(name)}
    if twice := [name for name in places if names.count(name) > 1]:
        raise InputError(f"the column {twice[0]} is there twice")
    return places if {"trial", "step"} <= places.keys() else None


def _from_table(content: bytes, path: Path) -> dict[int, Estimates]:
    table = read_table(content, path, _header, _WANTED, None, [])
    if table.misfits:
        raise InputError(f"{path}, line {table.misfits[0]}: the row does not fit the header")
    decimal = decimal_mark(table, list(table.columns), "write decimals with a point")
    columns = {name: numbers(table, name, decimal) for name in table.columns}
    rows = len(table.lines)
    keys = np.array([columns.get(name, np.zeros(rows)) for name in _KEYS[:3]])
    if len(blank := np.flatnonzero(np.isnan(keys).any(axis=0))):
        raise InputError(
            f"{path}, line {table.lines[blank[0]]}: it lacks its trial, step or member"
        )
    numbered: dict[str, dict[int, Array]] = {}
    for match in filter(None, map(_NUMBERED.fullmatch, columns)):
        numbered.setdefault(match[1], {})[int(match[2])] = columns[match[0]]
    arrays = {name: np.array([own[k] for k in sorted(own)]).T for name, own in numbered.items()}
    arrays |= {"weight": columns["weight"]} if "weight" in columns else {}

    found, order = {}, np.lexsort(keys[::-1])
    for trial in np.unique(keys[0]):
        own = order[keys[0, order] == trial]
        steps, members = np.unique(keys[1, own], return_counts=True)
        is_repeated = np.unique(keys[:, own], axis=1).shape[1] < len(own)
        if is_repeated or np.ptp(members) or (members[0] > 1 and "state" not in arrays):
            each = "the same members" if "state" in arrays else "one row"
            raise InputError(f"{path}: every step of trial {trial:.0f} needs {each}, once")
        blocks = {
            n: v[own].reshape(len(steps), members[0], *v.shape[1:]) for n, v in arrays.items()
        }
        values = {n: v if "member" in VARIABLES[n] else v[:, 0] for n, v in blocks.items()}
        found[int(trial)] = Estimates(steps, values)
    return found
