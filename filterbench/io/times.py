"""Times as people write them, into seconds since 1970."""

import re
import warnings
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from dateutil import parser

from ..errors import InputError
from ..numerics.arrays import Array
from .numbers import parse_measure
from .table import Table

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = 86_400
_SECONDS = {"s": 1, "min": 60, "h": 3600}
_EXCEL_EPOCH = -25_569 * _DAY
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.])\s?(\d{1,2})\2\s?(\d{4}|\d{2})(?!\d)(.*)", re.ASCII)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?(\s?[ap]\.?m\.?)?", re.ASCII | re.I)
_COMPACT = re.compile(r"(19|20)\d{10}(\d\d)?", re.ASCII)  # Such as 20240422050000.
_SPAN = re.compile(r"((?:.*[ T])?(\d\d?):(\d\d)(?::00)?) ?[-–] ?(\d\d?):(\d\d)(?::\d\d)?", re.ASCII)
_DAY_END = re.compile(r"(.*[ T]|)24(:00(?::00(?:\.0+)?)?(?:Z| ?[-+][\d:]+)?)", re.ASCII)
_HOUR_ALONE = re.compile(r"(?<![\d:.])(\d\d?) ?([AP]\.?M\.?)$", re.ASCII)
_HAS_DATE = re.compile(r"\d{4}[-/.]\d{1,2}[-/.]\d|[^\W\d_]{3}")

# Hours ahead of UTC. Where an abbreviation has several meanings, this has the US Geological
# Survey's.
_ZONES = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"EET": 2, "EEST": 3, "WIB": 7, "WITA": 8, "WIT": 9, "JST": 9, "KST": 9, "CHST": 10}
_ZONES |= {
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "AST": -4,
    "ADT": -3,
    "EST": -5,
    "EDT": -4,
}
_ZONES |= {"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8}
_ZONES |= {"HST": -10, "HDT": -9, "SST": -11}
_OFFSET = re.compile(r"(?:UTC|GMT|Z)?([-+]?)(\d\d?(?:\.\d+)?):?(\d\d)?Z?", re.ASCII)

#: Each time (UTC, in seconds since 1970) from which a clock is so many seconds ahead of UTC.
Offsets = tuple[tuple[float, float], ...]


class Times(NamedTuple):
    #: For each row; NaN where the text is no time.
    seconds: Array
    #: Whether they are UTC, rather than a local clock's.
    absolute: bool
    day_first: bool | None
    #: The offsets from UTC that the times were written with.
    offsets: Offsets = ()


def parse_times(table: Table, section: str, unit: str | None, day_first: bool | None) -> Times:
    """The column `time`. `section` is where the user sets `time_unit` and `day_first`."""
    column = table.columns["time"]
    plain = [parse_measure(text) for text in column.texts]
    values = np.array(plain, float)
    numeric = [text for text, value in zip(column.texts, values, strict=True) if value == value]
    if len(numeric) > len(values) / 2 and not all(map(_COMPACT.fullmatch, numeric)):
        seconds, absolute = _from_numbers(values, table, unit, section)
        return Times(column.per_row(seconds), absolute, None)
    day_first = _day_first(table, section) if day_first is None else day_first
    moments = [_moment(text, day_first) for text in _starts_of_spans(column.texts)]
    zoned = [moment.tzinfo is not None for moment in moments if moment]
    if any(zoned) and not all(zoned):
        bare = next(index for index, moment in enumerate(moments) if moment and not moment.tzinfo)
        raise InputError(f"{table.where('time', bare)}, with no offset, while other times have one")
    since = [
        (m.replace(tzinfo=m.tzinfo or UTC) - _EPOCH) / timedelta(seconds=1) if m else np.nan
        for m in moments
    ]
    offsets = offset_changes(
        (seconds, offset.total_seconds())
        for seconds, moment in zip(since, moments, strict=True)
        if moment and (offset := moment.utcoffset()) is not None
    )
    return Times(column.per_row(np.array(since, float)), any(zoned), day_first, offsets)


def _starts_of_spans(texts: list[str]) -> list[str]:
    """08:00-08:05 is an interval, and no offset from UTC, if its end moves with its start."""
    spans = [found for text in texts if (found := _SPAN.fullmatch(text))]
    ends = {found.group(4, 5) for found in spans}
    minutes = [(60 * (int(s[4]) - int(s[2])) + int(s[5]) - int(s[3])) % 1440 for s in spans]
    if len(ends) < 2 or len(ends) <= len(set(minutes)):
        return texts
    return [found[1] if (found := _SPAN.fullmatch(text)) else text for text in texts]


def offset_changes(offsets: Iterable[tuple[float, float]]) -> Offsets:
    """The times at which the offset changes. Empty if changes under a day apart show a mixture."""
    changes = tuple(next(same) for _, same in groupby(sorted(offsets), key=itemgetter(1)))
    gaps = np.diff([time for time, _ in changes[1:]])
    return () if (gaps < _DAY).any() else changes


def _from_numbers(
    values: Array, table: Table, unit: str | None, section: str
) -> tuple[Array, bool]:
    typical = np.nanmedian(values)
    is_excel = (
        unit is None and 20_000 < typical < 80_000 and np.nanmax(values) - np.nanmin(values) < 400
    )
    if unit == "excel" or (is_excel and np.nanmax(values % 1) > 0):
        return np.round(values * _DAY + _EXCEL_EPOCH), False
    if unit:
        return values * _SECONDS[unit], bool(unit == "s" and typical > 3e8)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < typical / per_second < 5e9:
            return values / per_second, True
    raise InputError(
        f"{table.where('time', int(np.argmax(np.isfinite(values))))}, a number that is not a Unix "
        f"time: set {section}.time_unit to s, min, h or excel"
    )


def _day_first(table: Table, section: str) -> bool | None:
    """Whether dates such as 13/02/2008 have the day first; None if there are no such dates."""
    texts = table.columns["time"].texts
    dates = {i: found for i, text in enumerate(texts) if (found := _NUMERIC_DATE.match(text))}
    firsts, seconds = ([i for i, date in dates.items() if int(date[k]) > 12] for k in (1, 3))
    if firsts and seconds:
        both = f"{table.where('time', firsts[0])}; {table.where('time', seconds[0])}"
        raise InputError(f"some dates have the day first and some the month ({both})")
    if firsts or seconds or not dates:
        return bool(firsts) if dates else None
    doubtful = [i for i, date in dates.items() if date[2] != "." and int(date[1]) != int(date[3])]
    if doubtful:
        raise InputError(
            f"{table.where('time', doubtful[0])}, which may have the day or the month first: set "
            f"{section}.day_first to true or false"
        )
    return True if any(date[2] == "." for date in dates.values()) else None


def _moment(text: str, day_first: bool | None) -> datetime | None:
    text = re.sub(r"\s+", " ", text).upper()
    text = _HOUR_ALONE.sub(r"\1:00 \2", text) if text.endswith(("M", "M.")) else text
    if "24:00" in text and (end := _DAY_END.fullmatch(text)):
        start = _moment(f"{end[1]}00{end[2]}", day_first)
        return start + timedelta(days=1) if start and start.year < datetime.max.year else None
    if date := _NUMERIC_DATE.match(text):
        day, month = (date[1], date[3]) if day_first else (date[3], date[1])
        year = int(date[4]) + (0 if len(date[4]) == 4 else 2000 if int(date[4]) < 69 else 1900)
        text = f"{year}-{month:0>2}-{day:0>2} {date[5].lstrip(', T')}".strip()
    elif _CLOCK.fullmatch(text):
        text = f"1970-01-01 {text}"
    elif _COMPACT.fullmatch(text):
        text = f"{text[:8]}T{text[8:]}"
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if len(text) > 60 or not _HAS_DATE.search(text) or not re.search(r"\d:\d\d", text):
            return None
    try:
        # dateutil would drop a zone's name that it does not know, and reads GMT+1 as one hour west.
        with warnings.catch_warnings(action="error"):
            text = re.sub(r"(GMT|UTC)(?=[-+])", "", text)
            moment: datetime = parser.parse(text, default=datetime(1970, 1, 1), tzinfos=_known_zone)
            return moment
    except (ValueError, OverflowError, Warning):
        return None


def _known_zone(name: str | None, offset: int | None) -> int | None:
    if name and offset is None:
        raise ValueError(f"{name} may mean several zones")
    return offset


def zone_offset(text: str) -> float | None:
    """The seconds by which a zone such as EDT, -05:00 or 5.5 is ahead of UTC, if it is known."""
    if (text := text.strip().upper()) in _ZONES:
        return 3600.0 * _ZONES[text]
    if not (match := _OFFSET.fullmatch(text)) or float(match[2]) > 14:
        return None
    return float(f"{match[1]}1") * (3600 * float(match[2]) + 60 * int(match[3] or 0))


def spelled_time(seconds: float, absolute: bool) -> str:
    """ISO 8601, with a Z if the time is UTC."""
    moment = _EPOCH + timedelta(seconds=round(seconds, 3))
    return moment.replace(tzinfo=None).isoformat() + "Z" * absolute
