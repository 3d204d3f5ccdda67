"""What a column's own numbers show, before any is dropped: codes, per mille, and some swaps."""

import re
import shlex
from collections import Counter
from collections.abc import Mapping
from typing import Literal

import numpy as np

from filterbench.errors import InputError
from filterbench.io.numbers import numbers
from filterbench.io.table import Table
from filterbench.numerics.arrays import Array

from .options import MEASURES, DetectorOptions

# All nines, and the largest numbers that one or two bytes hold.
_CODES = (99, 99.9, 127, 254, 255, 999, 999.9, 9999, 32767, 65535, 99999)
_FEWEST_IN_SPIKE, _SPIKE_HEIGHT, _NEAR = 8, 8, 0.15
_SLOW = 25  # A median speed below this is more like a percentage.
_FEWEST_TO_JUDGE = 20
_FEWEST_COUNTS = 1000  # Counts range widely, so among fewer any number may stand alone.
_DEFAULT_SHARE = 0.03  # Of all speeds: one value that fills fewer does little harm.
#: What 19 readings in 20 stay below, on any road.
_USUAL_MOST = {"occupancy": 1, "occupancy_pct": 100, "speed_mph": 100, "speed_kmh": 160}


def quoted(text: str) -> str:
    """As the value of a setting, which Hydra reads back as this text."""
    if re.fullmatch(r"[A-Za-z_/][\w./-]*", text, re.ASCII) and not re.fullmatch(
        "null|true|false|inf|nan", text, re.IGNORECASE
    ):
        return text
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + "\\'" * len(m[2]), text) + "'"


def shell_word(word: str) -> str:
    is_readable = "'" in word and not re.search(r'["$`\\!]', word)
    return f'"{word}"' if is_readable else shlex.quote(word)


def mapping(name: str, header: str) -> str:
    """The setting, as it is typed, that takes a header for a plain column."""
    return shell_word(f"detectors.columns.{name}={quoted(header)}")


def headers_of(table: Table) -> dict[str, str]:
    """The file's header for each measured column, or "" where it has none to map."""
    places, header = table.layout.places, table.layout.header
    is_mappable = "loop" not in table.columns and "?" not in header
    return {
        name: header[places[name]] if is_mappable and name in places else ""
        for name in MEASURES
        if name in table.columns
    }


def _is_spike(value: float, distinct: Array, counts: Array) -> bool:
    """Whether a value is far more common than any other near it."""
    near = counts[(abs(distinct - value) <= _NEAR * value) & (distinct != value)]
    own = counts[distinct == value].sum()
    return bool(own >= max(_FEWEST_IN_SPIKE, _SPIKE_HEIGHT * near.max(initial=0)))


def _codes_in(name: str, values: Array) -> list[float]:
    """Usual codes that stand far above all the readings, or in a spike among them."""
    distinct, counts = np.unique(values[values > 0], return_counts=True)
    others = distinct[~np.isin(distinct, _CODES)]
    if not len(others) or (name in ("count", "flow_vph") and len(values) < _FEWEST_COUNTS):
        return []
    is_spread = len(others) >= _FEWEST_TO_JUDGE
    return [
        code
        for code in distinct[np.isin(distinct, _CODES)].tolist()
        if (code > 1.25 * others[-1] and (name != "occupancy_pct" or code > 2.5 * others[-1]))
        or (is_spread and _is_spike(code, distinct, counts))
    ]


def without_codes(
    name: str,
    values: Array,
    options: DetectorOptions,
    missing: Counter[str],
    notes: list[str] | None,
) -> Array:
    """NaN for the user's code. With `notes`, the column is whole, and other codes are sought."""
    if name not in MEASURES:
        return values
    given = [code for column, code in options.missing_code.items() if column == name]
    for code in dict.fromkeys(given + ([] if notes is None else _codes_in(name, values))):
        missing[f"with the code {code:g} for {name}"] += int((values == code).sum())
        values = np.where(values == code, np.nan, values)
    if notes is not None and name.startswith("speed"):
        _note_default(name, values, notes)
    return values


def _note_default(name: str, speeds: Array, notes: list[str]) -> None:
    distinct, counts = np.unique(speeds[speeds > 0], return_counts=True)
    if len(distinct) < _FEWEST_TO_JUDGE:
        return
    value, share = distinct[counts.argmax()], counts.max() / counts.sum()
    # The highest value is a cap, and so still says that the traffic is free.
    if share > _DEFAULT_SHARE and value < distinct[-1] and _is_spike(value, distinct, counts):
        notes.append(
            f"Warning: {share:.0%} of {name} is exactly {value:g}. If that is a default for no "
            f"measurement, set detectors.missing_code.{name}={value:g}"
        )


def judge_columns(
    table: Table, options: DetectorOptions, decimal: Literal["point", "comma"]
) -> None:
    """Refuse a column that is mostly beyond its range, where the others show why."""
    headers = {name: own for name, own in headers_of(table).items() if name not in options.scale}
    columns = {}
    for name in headers:
        values = without_codes(name, numbers(table, name, decimal), options, Counter(), [])
        if len(values := values[values > 0]):
            columns[name] = values
    for name in [name for name in columns if name in _USUAL_MOST]:
        high = float(np.quantile(columns[name], 0.95))
        if high <= _USUAL_MOST[name]:
            continue
        found = f"{table.name}: {headers[name] or name} reaches {high:.4g}"
        if headers[name] and (other := _swapped_with(name, columns)):
            fix = f"{mapping(name, headers[other])} {mapping(other, headers[name])}"
            raise InputError(f"{found}, so it looks swapped with {headers[other]}: set {fix}")
        if name.startswith("occupancy") and 100 < high <= 1000:
            fix = f"detectors.scale.{name}={_USUAL_MOST[name] / 1000:g}"
            raise InputError(f"{found}, so it looks like per mille: set {fix}")


def _swapped_with(name: str, columns: Mapping[str, Array]) -> str | None:
    """Only occupancies stay below 1, and counts are whole numbers."""
    own = columns[name]
    if name == "occupancy":
        return next((other for other, each in columns.items() if each.max() <= 1), None)
    for other in columns.keys() & {"speed_kmh", "speed_mph"} if name == "occupancy_pct" else ():
        if np.median(columns[other]) < _SLOW and np.quantile(own, 0.95) <= _USUAL_MOST[other]:
            return other
    for other in columns.keys() & {"count", "flow_vph"}:
        fits = np.quantile(columns[other], 0.95) <= _USUAL_MOST[name]
        if fits and (own % 1 == 0).all() and (columns[other] % 1 != 0).mean() > 0.5:
            return other
    return None
