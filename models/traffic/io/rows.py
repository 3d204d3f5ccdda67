"""From a table's text to rows of numbers, in km, veh/h, km/h and fractions.

`parse_rows` does this. Most of the work is each row's time, which may be spread over several
columns, lack a date, or cross a change of daylight saving.
"""

import copy
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.io.numbers import Decimal, parse_measure
from filterbench.io.table import (
    Column,
    Table,
    decimal_mark,
    file_numbers,
    numbers,
    pasted,
    plain_name,
)
from filterbench.io.times import Offsets, Times, parse_times, spelled_time
from filterbench.numerics.arrays import Array, Indices

from .options import KM_PER_MILE, MEASURES, POSITIONS, TIME_PARTS, DetectorOptions
from .plausibility import judge_columns, without_codes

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
    #: The options, with the decimal mark and date order found here, for reading later rows alike.
    settled: DetectorOptions
    missing: Counter[str]
    offsets: Offsets = ()


def parse_rows(
    table: Table, options: DetectorOptions, notes: list[str], judge: bool = True
) -> Rows:
    """With `judge`, units that the values make doubtful, and many bad times, are errors."""
    are_ends = marks_ends(table) if options.interval_end is None else options.interval_end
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
    if are_ends and len(seconds):
        seconds, settled.interval_end = _starts(seconds, ids.codes, are_ends, table.name, notes)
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
            is_small = name == "occupancy_pct" and not (values > 1).any()
            if not (is_small and _is_quiet(values, table, seconds, decimal)):
                _judge_unit(name, values[values >= 0], table, notes)
        impossible = (values < (1 if name == "lanes" else 0)) | (values * factor > most)
        if name in MEASURES and not (name == "speed_kmh" and "loop" in table.columns):
            missing["negative or impossible"] += int(impossible.sum())
        values = np.where(impossible, np.nan, values * factor)
        frame[measure] = frame[measure].fillna(pd.Series(values)) if measure in frame else values
    return Rows(frame, absolute, settled, missing, times.offsets)


def marks_ends(table: Table) -> bool:
    """Whether the header of its times says that they are the ends of their intervals."""
    layout, own = table.layout, [name for name in ("time", "hour", "date") if name in table.columns]
    own.sort(key=lambda name: not _is_whole_time(table.columns[name]))
    return any(is_an_end(layout.header[layout.places[n]]) for n in own[:1] if n in layout.places)


def is_an_end(header: str) -> bool:
    return bool(re.search(r"(^|_)end(ing|s|time)?(_|$)", plain_name(header)))


def _starts(
    ends: Array, stations: Indices, length: float, name: str, notes: list[str]
) -> tuple[Array, float]:
    """The starts of the intervals, and their usual length, which is found if `length` is True."""
    frame = pd.DataFrame({"station": stations, "seconds": ends})
    own = np.full(len(ends), float(length))
    if length is True:
        steps = frame.drop_duplicates().sort_values("seconds").groupby("station").seconds.diff()
        if steps.isna().all():
            raise InputError(
                f"{name} has one time, so set detectors.interval_end to its interval, in s"
            )
        usual = steps.groupby(frame.station).median()
        own = frame.station.map(usual).fillna(usual.median()).round().to_numpy()
    # An end may be written as its interval's last minute or second, as in 06:14 or 06:14:59.
    for last in (1, 60):
        ends = ends + last * (np.mean(((ends + last) % own == 0) & (own > 2 * last)) > 0.5)
    notes.append("Assumed: the times mark the ends of their intervals; see detectors.interval_end.")
    return ends - own, float(np.median(own))


# An occupancy of 1% goes with 170 veh/h in each lane of free traffic, and one of 1.0 with 17,000.
_MOST_VPH_FOR_A_PERCENT = 2000


def _is_quiet(percents: Array, table: Table, seconds: Array, decimal: Decimal) -> bool:
    """Whether so few vehicles are counted that these small occupancies are percentages."""
    name = next((each for each in ("flow_vph", "count") if each in table.columns), None)
    if name is None or not len(intervals := np.diff(np.unique(seconds))):
        return False
    flows = numbers(table, name, decimal, []) * (
        3600 / np.median(intervals) if name == "count" else 1
    )
    is_read = (flows >= 0) & (percents >= 0)
    return bool(flows[is_read].sum() < _MOST_VPH_FOR_A_PERCENT * percents[is_read].sum())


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


# Each row's time, from a date and a time of day in any columns, or a time of day alone.

_DAY = 86_400
_SECONDS = {"s": 1, "min": 60, "h": 3600, "excel": _DAY}
_CLOCK = re.compile(r"\d\d?(:\d\d|\s?[ap]\.?m\b).*", re.I)
_NUMBER = re.compile(r"\d+([.,]\d*)?")
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)$", re.I)
_DATED_CLOCK = re.compile(r".{6,}\d:\d\d.*|\d{9,}([.,]\d*)?")
_UNITS = "h, min, s, hhmm (for 0830), or the seconds in a numbered interval"
# The share of rows that may be out of order, or be no readings, such as a row of totals.
_MOST_DISORDER = 0.02


def is_undated(table: Table) -> bool:
    """Whether its times are plainly times of day, with no date."""
    if table.columns.keys() & {"date", "day"}:
        return False
    time = table.columns.get("time")
    return _mostly(time, _CLOCK) if time else "hour" in table.columns


def row_times(table: Table, options: DetectorOptions, notes: list[str], whole: bool) -> Times:
    """Each row's time. The table's columns of dates and times become one, `time`, for messages.

    `whole` is false for a piece of a live source.
    """
    columns, unit = table.columns, options.time_unit
    parts = {name: columns.pop(name) for name in ("date", "time", *TIME_PARTS) if name in columns}
    date, time = _date(parts, table), parts.pop("time", None)
    if "hour" in parts and time is None and not _mostly(parts["hour"], _NUMBER):
        time = parts.pop("hour")
    if time and not date and not _mostly(time, _CLOCK) and not _mostly(time, _NUMBER):
        date, time = time, None
    for own in (time, date):
        if own and _is_whole_time(own):
            columns["time"] = own
            return parse_times(
                table, "detectors", unit if isinstance(unit, str) else None, options.day_first
            )
    if time and not _mostly(time, _NUMBER):
        if date and _mostly(time, _CLOCK):
            time = pasted(_as_days(date), " ", time)
        columns["time"] = time
        return parse_times(table, "detectors", None, options.day_first)
    if time:
        is_hour = "hour" not in parts and "minute" in parts and unit in (None, "h")
        parts["hour" if is_hour or (_header(table) == "hour" and not unit) else "time"] = time
    of_day = [name for name in ("time", "hour", "minute", "interval") if name in parts]
    if not of_day or (not date and of_day[0] == "time" and (unit is None or unit in _SECONDS)):
        columns["time"] = time or date or Column([], np.empty(0, int))
        return parse_times(
            table, "detectors", unit if isinstance(unit, str) else None, options.day_first
        )
    columns["time"] = parts[of_day[0]]
    seconds = _seconds_of_day(parts, of_day[0], table, unit, notes, whole)
    if not date:
        return Times(seconds, False, None)
    if (is_late := seconds > 2 * _DAY).sum() > max(_MOST_DISORDER * len(seconds), 1):
        where = table.where("time", columns["time"].codes[np.nanargmax(seconds)])
        raise InputError(f"{where}, which is no time of day: set detectors.time_unit to {_UNITS}")
    days = _as_days(date)
    columns["time"] = Column([f"{text} 00:00" for text in days.texts], days.codes)
    midnights = parse_times(table, "detectors", None, options.day_first)
    columns["time"] = pasted(days, " ", parts[of_day[0]])
    return midnights._replace(seconds=np.where(is_late, np.nan, midnights.seconds + seconds))


def _mostly(column: Column, form: re.Pattern[str]) -> bool:
    texts = [text for text in column.texts[:200] if text]
    return sum(bool(form.fullmatch(text)) for text in texts) > len(texts) / 2


def _header(table: Table) -> str:
    place = table.layout.places.get("time")
    return "" if place is None else plain_name(table.layout.header[place])


def _is_whole_time(column: Column) -> bool:
    """Whether it holds both a date and a time of day, which is not always midnight."""
    is_dated = _mostly(column, _DATED_CLOCK) and not _mostly(column, _CLOCK)
    return is_dated and not all(_MIDNIGHT.search(text) for text in column.texts if text)


def _date(parts: dict[str, Column], table: Table) -> Column | None:
    if "date" in parts:
        return parts["date"]
    day, time = parts.get("day"), parts.get("time")
    if day is None or (time and not (_mostly(time, _CLOCK) or _is_small(time))):
        return None
    if not _is_small(day):
        return day if any(c.isdigit() for text in day.texts[:9] for c in text) else None
    if not {"year", "month"} <= parts.keys():
        if len(day.texts) > 1:
            raise InputError(f"{table.name} has a day column, and no year and month: add a date")
        return None
    year, month, day = (
        Column([re.sub(r"[.,]0*$", "", text).zfill(2) for text in own.texts], own.codes)
        for own in (parts["year"], parts["month"], day)
    )
    year.texts = [f"20{text}" if len(text) == 2 else text for text in year.texts]
    return pasted(pasted(year, "-", month), "-", day)


def _is_small(column: Column) -> bool:
    return _mostly(column, re.compile(r"\d{1,5}([.,]\d*)?"))


def _as_days(date: Column) -> Column:
    """The dates without any 00:00, and with 20240422 and Excel's day numbers as ISO dates."""

    def spelled(text: str) -> str:
        if re.fullmatch(r"[2-7]\d{4}", text):
            return str(np.datetime64("1899-12-30") + int(text))
        return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", _MIDNIGHT.sub("", text))

    return Column(list(map(spelled, date.texts)), date.codes)


def _values(column: Column) -> Array:
    parsed = [parse_measure(text) for text in column.texts]
    return column.per_row(np.array(parsed, float))


def _seconds_of_day(
    parts: dict[str, Column],
    first: str,
    table: Table,
    unit: str | float | None,
    notes: list[str],
    whole: bool,
) -> Array:
    values = _values(parts[first])
    if unit == "hhmm":
        return np.where(values % 100 < 60, values // 100 * 3600 + values % 100 * 60, np.nan)
    if first in ("hour", "minute"):
        header = table.layout.header[table.layout.places.get("hour", 0)]
        if (
            first == "hour"
            and (values == 24).any()
            and not (values == 0).any()
            and not is_an_end(header)
        ):
            notes.append("Assumed: hour 1 starts at 01:00, and hour 24 at the day's last midnight.")
        if "minute" in parts and first == "hour":
            minutes = _values(parts["minute"])
            if np.mean(minutes // 60 == values) > 1 - _MOST_DISORDER:
                values = np.zeros(len(values))  # These are minutes of the day.
            else:
                values = np.where(minutes < 60, values, np.nan)
        values = values * (3600 if first == "hour" else 0)
        for name, length in (("minute", 60), ("second", 1)):
            values = values + (_values(parts[name]) * length if name in parts else 0)
        return np.round(values, 3)
    if isinstance(unit, str):
        return np.round(values * _SECONDS[unit], 0 if unit == "excel" else 3)
    if unit is None:
        raise InputError(f"{table.where('time', 0)}, a number: set detectors.time_unit to {_UNITS}")
    if not whole:
        raise InputError("a live source needs times, and not the numbers of intervals")
    origin = 0 if (values == 0).any() else 1
    notes.append(f"Assumed: the interval numbered {origin} starts at midnight.")
    return np.asarray((values - origin) * unit)


def past_midnight(seconds: Array, series: Indices, name: str, notes: list[str]) -> Array:
    """Times of day go on into the next day where the rows' order says so.

    `series` is the same for the rows of one station and lane.
    """
    frame = pd.DataFrame({"series": series, "seconds": seconds})
    steps = frame.groupby("series").seconds.diff().fillna(0)
    if not steps.any():
        return seconds
    short = steps[(steps != 0) & (steps.abs() <= _DAY / 2)]
    sign = -1 if (short < 0).sum() > (short > 0).sum() else 1
    is_ordered = (sign * short < 0).sum() <= _MOST_DISORDER * len(short)
    usual = float(short.abs().median()) if len(short) else 0.0
    if seconds.min() < 0 or seconds.max() > _DAY:
        stuck = (sign * steps == usual - _DAY) & (sign * steps < 0) & (seconds > _DAY)
        stuck &= (seconds - (sign < 0) * steps) % _DAY < usual
        if is_ordered and stuck.any():
            when = spelled_time(seconds[stuck.to_numpy()][0], False)
            raise InputError(f"{name} passes midnight at {when}, but its date stays: mend the date")
        return seconds
    wraps = sign * steps < -_DAY / 2
    if is_ordered and wraps.any():
        days = sign * wraps.groupby(series).cumsum()
        days -= days.groupby(series).transform("min")
        moved = frame.seconds + days * _DAY
        # A station that joins after the first midnight has no earlier row to show it.
        starts = moved.groupby(series).transform("min")
        moved += _DAY * (starts < starts.iloc[int(days.argmax())] - _DAY / 2)
        notes.append("Assumed: the times have no date, and pass midnight where the rows do.")
        return np.asarray(moved)
    distinct = np.unique(seconds)
    gaps, around = np.diff(distinct), distinct[0] + _DAY - distinct[-1]
    if gaps.max() > _DAY / 4 and around <= 2 * np.median(gaps) < gaps.max():
        raise InputError(
            f"{name} has times on both sides of midnight, and neither a date nor the order of its "
            "rows says which come first: add a date column"
        )
    return seconds


# Local clock times across a change of daylight saving.

_HOUR = 3600
_SET_THE_ZONE = "set detectors.timezone, such as America/Los_Angeles (or UTC, if it is not)"


def to_utc(seconds: Array, stations: Indices, zone: str, name: str) -> Array:
    """Rows in the hour that the clock repeats are told apart by their order in the file."""
    distinct, rows = np.unique(seconds, return_inverse=True)
    clock = pd.to_datetime(distinct, unit="s")
    earlier, later = (
        clock.tz_localize(zone, np.full(len(clock), summer), "NaT") for summer in (True, False)
    )
    if earlier.hasnans:
        skipped = clock[earlier.isna()][0]
        raise InputError(f"{name} holds {skipped}, which the clocks of {zone} skipped")
    zero = pd.Timestamp(0, tz="UTC")
    first, second = ((each - zero).total_seconds().to_numpy()[rows] for each in (earlier, later))
    if not (twice := first != second).any():
        return np.asarray(first)

    frame = pd.DataFrame({"station": stations, "time": seconds})
    steps = frame[~twice].groupby("station").time.diff().dropna()
    if (steps < 0).any() and (steps > 0).any():
        raise InputError(f"{name} repeats an hour and is not in time order: write UTC offsets")
    sign = -1 if (steps < 0).any() else 1
    hour = frame[twice][::sign].assign(night=lambda f: f.time // _DAY)
    went_back = hour.time < hour.groupby(["station", "night"]).time.cummax()
    again = np.zeros(len(seconds), bool)
    again[hour.index] = went_back | hour.duplicated(["station", "time"])
    utc: Array = np.where(again, np.maximum(first, second), np.minimum(first, second))
    return utc


def refuse_clock_change(distinct: Array, conflicting: Array, interval: float, name: str) -> None:
    """With no zone given: refuse the lost or doubled hour that a change of the clocks leaves."""
    gaps = distinct[:-1][abs(np.diff(distinct) - _HOUR - interval) < interval / 2] + interval
    hours, counts = np.unique(np.unique(conflicting) // _HOUR, return_counts=True)
    doubled = hours[counts * interval > _HOUR / 2] * _HOUR
    for what, starts in (("lacks", gaps), ("repeats", doubled)):
        for start in starts:
            day = pd.Timestamp(start, unit="s")
            if day.month in (3, 4, 9, 10, 11) and day.day_of_week >= 4 and (day.hour + 1) % 24 < 5:
                raise InputError(
                    f"{name} {what} the hour from {spelled_time(start, False)}, which looks like a "
                    f"change of daylight saving: {_SET_THE_ZONE}"
                )
