"""From a table's text to rows of numbers, in km, veh/h, km/h and fractions."""

import copy
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.io.numbers import decimal_mark, numbers
from filterbench.io.table import Table, file_numbers
from filterbench.io.times import Offsets
from filterbench.numerics.arrays import Array

from .dating import past_midnight, row_times
from .daylight import to_utc
from .options import KM_PER_MILE, MEASURES, POSITIONS, DetectorOptions
from .physics_columns import judge_columns, without_codes

#: For each plain column: what it measures, the factor to our unit, and the most that it can be.
_MEANINGS = {
    "count": ("count", 1, 1e6),
    "flow_vph": ("flow", 1, 60_000),
    "speed_mph": ("speed", KM_PER_MILE, 260),
    "speed_kmh": ("speed", 1, 260),
    "occupancy_pct": ("occupancy", 0.01, 1),
    "occupancy": ("occupancy", 1, 1),
    "density_vpkm": ("density", 1, 4000),
    "lanes": ("lanes", 1, 30),
}
_MOST_UNDATED = 0.05


@dataclass
class Rows:
    #: `seconds`, `station`, and any of `lane`, a position, `lanes`, `count`, `flow`, `speed`,
    #: `occupancy` and `density`.
    frame: pd.DataFrame
    absolute: bool
    #: The options, with what this table settled filled in, so that its continuation reads alike.
    settled: DetectorOptions
    missing: Counter[str]
    offsets: Offsets = ()


def parse_rows(
    table: Table, options: DetectorOptions, notes: list[str], judge: bool = True
) -> Rows:
    """With `judge`, units that the values make doubtful, and many bad times, are errors."""
    times = row_times(table, options, notes, judge)
    ids = table.columns["station"]
    dated = np.isfinite(times.seconds) & (abs(times.seconds) < 1e10)
    if judge and (~dated).sum() > max(_MOST_UNDATED * len(dated), 3):
        first = table.where("time", table.columns["time"].codes[np.argmin(dated)])
        raise InputError(
            f"{first}, which is not a time such as 2024-04-22 05:00:00 or 05:00:00-05:00"
        )
    named = ids.per_row(np.array([bool(text) for text in ids.texts], bool))
    table.keep(dated & named, "with no time or no station")
    seconds, ids, absolute = times.seconds[dated & named], table.columns["station"], times.absolute
    lane = table.columns.get("lane") or table.columns.get("loop")
    series = ids.codes * len(lane.texts) + lane.codes if lane else ids.codes
    if judge and not absolute and len(seconds) and "loop" not in table.columns:
        seconds = past_midnight(seconds, series, table.name, notes)
    if options.timezone and not absolute and len(seconds):
        series = series + file_numbers(table) * (series.max() + 1)
        seconds, absolute = to_utc(seconds, series, options.timezone, table.name), True

    numeric = [name for name in (*POSITIONS, *_MEANINGS) if name in table.columns]
    fix = "set detectors.decimal to point or comma"
    settled = copy.copy(options)
    settled.decimal = decimal = options.decimal or decimal_mark(table, numeric, fix)
    settled.day_first = times.day_first if times.day_first is not None else options.day_first
    frame, missing = (
        pd.DataFrame({"seconds": seconds, "station": ids.names()}),
        Counter[str](),
    )
    if "lane" in table.columns:
        frame["lane"] = table.columns["lane"].names()
    if judge:
        judge_columns(table, options, decimal)
    for name in numeric:
        values = numbers(table, name, decimal, notes)
        values = without_codes(name, values, options, missing, notes if judge else None)
        values = values * dict[str, float](options.scale.items()).get(name, 1)
        if name in POSITIONS:
            frame[name] = values
            continue
        measure, factor, most = _MEANINGS[name]
        if name == "occupancy" and any(text.endswith("%") for text in table.columns[name].texts):
            factor = 0.01
        elif judge and name not in options.columns and name not in options.scale:
            _judge_unit(name, values[values >= 0], table, notes)
        impossible = (values < (1 if name == "lanes" else 0)) | (values * factor > most)
        if name in MEASURES and not (name == "speed_kmh" and "loop" in table.columns):
            missing["negative or impossible"] += int(impossible.sum())
        values = np.where(impossible, np.nan, values * factor)
        frame[measure] = frame[measure].fillna(pd.Series(values)) if measure in frame else values
    return Rows(frame, absolute, settled, missing, times.offsets)


def _judge_unit(name: str, values: Array, table: Table, notes: list[str]) -> None:
    if not len(values) or "loop" in table.columns:
        return
    header, high = table.layout.header[table.layout.places[name]], np.quantile(values, 0.95)
    header = name if header == "?" else header
    doubts = {
        "occupancy": (high > 1, "a percentage", "occupancy_pct"),
        "occupancy_pct": (0 < values.max() <= 1, "a fraction", "occupancy"),
        "speed_mph": (np.median(values) > 88 or high > 100, "km/h", "speed_kmh"),
    }
    if name in doubts and doubts[name][0]:
        _, seems, other = doubts[name]
        raise InputError(
            f"{table.name}: {header} reaches {high:.3g}, so it looks like {seems}: set "
            f"detectors.columns.{other}='{header}', or if it is not, "
            f"detectors.columns.{name}='{header}'"
        )
