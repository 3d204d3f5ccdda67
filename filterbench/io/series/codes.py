"""Values that stand for none: those that the user names, and a word on likely others."""

import numpy as np

from filterbench.errors import SettingError, unknown
from filterbench.numerics.arrays import Array

from ..numbers import parse_number
from .grid import Grid
from .options import SECTION, SeriesOptions

_KEY = f"{SECTION}.missing_value"
_LIKELY = (-99.99, -999, -999.9, -999.99, -9999, -99999, -32767, -32768, 9999, 99999, 1e20, -1e30)
# These are ordinary numbers too, so they count only where they stand far from a column's others.
_LIKELY_IF_APART = (-9.9, -9.99, -99, -99.9, 99, 99.9, 99.99, 999, 999.9, 999.99)


def equal_to(values: Array, code: float) -> Array:
    """Where the values equal the code, with either rounded to single precision."""
    with np.errstate(over="ignore"):
        single = float(np.float32(code))
        is_rounded = single == code != round(code, 0)
        is_same = values.astype(np.float32) == single if is_rounded else values == code
    return np.asarray(is_same | (values == (single if np.isfinite(single) else code)))


def check_named(options: SeriesOptions, names: list[str]) -> None:
    for name in options.missing_value if isinstance(options.missing_value, dict) else ():
        if name not in names:
            raise SettingError(_KEY, unknown("column", name, filter(None, names)))


def codes_of(grid: Grid, column: int) -> list[float | str]:
    given = grid.source.options.missing_value
    own = given.get(grid.names[column]) if isinstance(given, dict) else given
    listed = own if isinstance(own, list) else [] if own is None else [own]
    numbers = [parse_number(each, "point") if isinstance(each, str) else each for each in listed]
    found = [
        each if number is None else number for each, number in zip(listed, numbers, strict=True)
    ]
    return [*found, *grid.codes.get(column, ())]


def without_codes(grid: Grid, columns: list[int]) -> Array:
    """The values of these columns, with NaN for each one's codes."""
    values, source = grid.values.take(columns, axis=1), grid.source
    places: dict[float | str, list[int]] = {}
    for place, column in (
        enumerate(columns) if grid.codes or source.options.missing_value is not None else ()
    ):
        for code in codes_of(grid, column):
            places.setdefault(code, []).append(place)
    for code, own in places.items():
        if isinstance(code, str):
            count = sum(len(grid.words.get(columns[k], {}).get(code, ())) for k in own)
        else:
            count = (coded := equal_to(values[:, own], code)).sum()
            values[:, own] = np.where(coded, np.nan, values[:, own])
        if count or not grid.codes:
            where = f" in {', '.join(grid.names[columns[k]] for k in own):.100}" * (
                len(own) < len(columns)
            )
            source.note(f"{_spelled(code)} counts as missing{where} ({count:,} times)")
    _point_out(grid, columns, values)
    return values


def _spelled(code: float | str) -> str:
    return code if isinstance(code, str) else f"{code:g}"


def _point_out(grid: Grid, columns: list[int], values: Array) -> None:
    source = grid.source
    for code in (*_LIKELY, *_LIKELY_IF_APART):
        if not (coded := equal_to(values, code)).any():
            continue
        holds = suspect = np.asarray(coded.any(axis=0))
        if code in _LIKELY_IF_APART:
            others = np.ma.masked_invalid(np.where(coded, np.nan, values)[:, holds])
            low, high, suspect = others.min(axis=0), others.max(axis=0), holds.copy()
            gap = np.ma.maximum(code - high, low - code)
            suspect[holds] = (
                (gap > 2 * (high - low)) & (gap > abs(code) / 2) & (others.count(axis=0) > 2)
            ).filled(False)
        if not suspect.any():
            continue
        names = [grid.names[column] for column in np.compress(suspect, columns)]
        is_everywhere = (suspect == holds).all() or not grid.named
        given = (
            f"{code:g}"
            if is_everywhere
            else "{" + ",".join(f"{n}:{code:g}" for n in names[:9]) + "}"
        )
        fix = (
            f"set {_KEY}={given}"
            if source.options.missing_value is None
            else f"add {given} to {_KEY}"
        )
        where = f" in {', '.join(names):.100}" * (not is_everywhere)
        source.note(
            f"{code:g} is read as a value{where} ({coded[:, suspect].sum():,} times); if it means "
            f"that there is none, {fix}"
        )
