"""A time that stands in several columns: its year, month, day and so on, and its zone."""

import re
import zoneinfo
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.numerics.arrays import Array

from ..table import plain_name
from ..times import zone_offset
from .grid import Grid, is_zone, kind_of

# MM is the month before an hour, and the minute after one.
_PARTS = {
    "year": "year|yr|yy|yyyy",
    "quarter": "quarter|qtr",
    "month": "month|mon|mo|mm",
    "day": "day|dy|dd|da|day_of_month",
    "day of the year": "doy|day_of_year|dayofyear|yday|jday|julian_day",
    "hour": "hour|hr|hh|hhmm",
    "minute": "minute|min|mn|mi|mm",
    "second": "second|sec|ss",
}
_PLAINLY_A_PART = re.compile(r"year|yyyy|month|day|hour|minute|doy|day_of_year")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FIRST_SHORT_YEAR = 69  # As POSIX reads a year of two digits.


def looks_like_a_part(grid: Grid, column: int) -> bool:
    is_named = _PLAINLY_A_PART.fullmatch(plain_name(grid.names[column]))
    return bool(is_named and not (grid.values[:, column] % 1 > 0).any())


def join_parts(grid: Grid) -> None:
    """Where columns spell a date, the first becomes `time` and holds it, and the others remarks."""
    source, asked = (
        grid.source,
        [*(grid.source.columns or ()), *(grid.source.options.input_columns or ())],
    )
    parts: dict[str, int] = {}
    for column, name in enumerate(grid.names) if grid.named and not source.first_column else ():
        fits = [
            p
            for p, names in _PARTS.items()
            if re.fullmatch(names, plain_name(name)) and p not in parts
        ]
        if fits and name not in asked:
            parts[fits[-1] if "hour" in parts else fits[0]] = column
    times = [column for column, name in enumerate(grid.names) if kind_of(name) == "time"]
    clocks = [c for c in times if all(re.match(r"\d\d?:|$", t) for t in grid.texts.get(c, ["x"]))]
    days = [c for c in times if c not in clocks]
    if "month" not in parts and "day" in parts and "day of the year" not in parts:
        parts["day of the year"] = parts.pop("day")
    of_day = ["hour", "minute", "second"][
        : sum(np.cumprod([p in parts for p in ("hour", "minute", "second")]))
    ]
    if "year" in parts and not days:
        chains = (["month", "day"], ["day of the year"], ["month"], ["quarter"])
        if not (chain := next((each for each in chains if set(each) <= parts.keys()), [])):
            return
        used = ["year", *chain, *of_day * (chain in chains[:2] and not clocks)]
    elif len(times) == 1 and days and of_day and _repeats_bare_dates(grid, days[0]):
        used = of_day
    else:
        return
    columns, first = [parts[name] for name in used], parts[used[0]]
    values = np.column_stack([_whole(grid, parts[name], name) for name in used])
    source.note(
        f"the time is joined from {', '.join(grid.names[c] for c in sorted({*columns, *times}))}"
    )
    grid.texts[first] = [
        _spelled(grid, row, dict(zip(used, own, strict=True)))
        for row, own in enumerate(values.tolist())
    ]
    grid.names[first], grid.values[:, first], grid.faults[first] = "time", np.nan, (0, "a date")
    grid.remarks |= set(columns[1:])


def _repeats_bare_dates(grid: Grid, column: int) -> bool:
    """With one row a day, a column named `hour` may as well be a reading."""
    cells = grid.texts.get(column) or [f"{each:.0f}" for each in grid.values[:, column]]
    texts = [re.sub(r"[ T]00:00(:00(\.0+)?)?$", "", text) for text in cells]
    is_date = column in grid.faults or all(re.fullmatch(r"\d{8}", text) for text in texts)
    return is_date and len(set(texts)) < len(texts) and not any(":" in text for text in texts)


def _whole(grid: Grid, column: int, part: str) -> Array:
    values = grid.values[:, column].copy()
    for word, rows in grid.words.get(column, {}).items():
        if part == "month" and word[:3].lower() in _MONTHS:
            values[rows] = _MONTHS.index(word[:3].lower()) + 1
        elif part == "hour" and (clock := re.fullmatch(r"(\d\d?):(\d\d)(?::00)?", word)):
            values[rows] = int(clock[1]) + int(clock[2]) / 60
        else:
            raise InputError(f"{grid.where(rows[0], column)} is {word!r:.60}, which is no {part}")
    if part == "hour" and (values > 24).any() and not (values % 100 >= 60).any():  # Such as 1330.
        values = values // 100 + values % 100 / 60
    return values


def _spelled(grid: Grid, row: int, parts: dict[str, float]) -> str:
    if np.isnan(list(parts.values())).any():
        return ""
    hour, minute, second = (parts.get(name, 0) for name in ("hour", "minute", "second"))
    year, day = parts.get("year", 1970), parts.get("day of the year", 1)
    year += 0 if year >= 100 else 2000 if year < _FIRST_SHORT_YEAR else 1900
    date = year, parts.get("month", 3 * parts.get("quarter", 1) - 2), parts.get("day", 1)
    try:
        is_in_range = 0 <= hour <= 24 and 0 <= minute < 60 and 0 <= second <= 60 and 1 <= day < 367
        if not is_in_range or any(each % 1 for each in date):
            raise ValueError
        start = datetime(int(date[0]), int(date[1]), int(date[2]))
        moment = start + timedelta(day - 1, round(3600 * hour + 60 * minute + second, 6))
    except (ValueError, OverflowError):
        said = ", ".join(f"{name} {value:g}" for name, value in parts.items())
        raise InputError(
            f"{grid.source.name}, {grid.row_name(row)} has {said}, which is no time"
        ) from None
    if "year" in parts:
        return str(moment)
    return "24:00" if moment.day > 1 else str(moment.time())


def zone_column(grid: Grid) -> int | None:
    for column, name in enumerate(grid.names):
        is_usable = column in grid.faults or "offset" in name.lower()
        if is_usable and is_zone(name) and name not in (grid.source.columns or ()):
            return column
    return None


def in_utc(grid: Grid, column: int, seconds: Array) -> Array:
    """From local times, by a column of zones' names, their abbreviations, or offsets."""
    texts = np.array(grid.texts.get(column) or [f"{each:g}" for each in grid.values[:, column]])
    found = seconds.copy()
    for text in np.unique(texts[~np.isnan(seconds)]).tolist():
        own = texts == text
        try:
            if (offset := zone_offset(text)) is not None:
                found[own] -= offset
                continue
            local = pd.to_datetime(seconds[own], unit="s").tz_localize(
                zoneinfo.ZoneInfo(text), "infer"
            )
            found[own] = (local - pd.Timestamp(0, tz="UTC")).total_seconds()
        except Exception as error:  # The libraries differ in what they raise.
            raise InputError(
                f"{grid.where(int(own.argmax()), column)} is {text!r:.60}, by which the times "
                f"cannot be placed ({error!s:.100}): write each row's offset, such as -05:00"
            ) from None
    grid.source.note(f"the times are in the zones of {grid.column_name(column)}")
    return found
