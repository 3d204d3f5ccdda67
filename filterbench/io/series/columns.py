"""Which columns of a `Grid` are sensors, and which one gives each row's step or time.

`interpret` decides that, and checks the sensors' values. `read_labels` parses the steps or times.
"""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from filterbench.errors import InputError, SettingError, unknown
from filterbench.numerics.arrays import Array, Indices

from ..delimited import Layout, looks_like_date
from ..table import Column, Table, plain_name
from ..times import parse_times, spelled_time
from . import dates
from .codes import codes_of, without_codes
from .grid import LIKELY_TIMES, MOST_WORDS, WANTED_SHAPE, Grid, Kind, is_unnamed, kind_of
from .options import SECTION

_REMARKS = re.compile(r"(.*_)?(remarks?|comments?|notes?|flags?|quality|qc|cd|qualifiers?|status)")
#: Fewer rows than this may rise evenly by chance.
_ROWS_TO_SEE_A_COUNT = 5


@dataclass
class Labels:
    kind: Literal["step", "time", "date"]
    #: For each row, and NaN where it has none. Dates are in seconds since 1970.
    values: Array
    #: For dates, whether they have a time zone; None where they can be compared with either sort.
    zoned: bool | None = None
    #: What numeric times count, where the input says.
    unit: str | None = None
    #: How far a time may be off by having been stored in single precision.
    resolution: float = 0.0

    def shown(self, row: int) -> str:
        if self.kind == "date":
            return f"the time {spelled_time(self.values[row], bool(self.zoned))}"
        return f"{'step' if self.kind == 'step' else 'the time'} {self.values[row]:.15g}"


@dataclass
class Series:
    """One input's values, in its own order of rows."""

    grid: Grid
    values: Array
    names: list[str]
    labels: Labels | None
    #: The grid's row for each row here.
    rows: Indices

    @property
    def name(self) -> str:
        return self.grid.source.name

    def row_name(self, row: int) -> str:
        return self.grid.row_name(int(self.rows[row]))


def interpret(grid: Grid) -> Series:
    source = grid.source
    if not grid.values.size:
        raise InputError(f"{source.name} has no values; it needs {WANTED_SHAPE}")
    dates.join_parts(grid)
    roles = _roles(grid)
    sensors = _picked(grid, [column for column, role in enumerate(roles) if role == "sensor"])
    values = _checked_values(grid, sensors)
    labels, rows = _labels(grid, roles), np.arange(len(values))
    _note_unused_dates(grid, roles, sensors, labels is not None)
    if labels:
        unplaced = np.isnan(labels.values)
        if (lost := unplaced & ~np.isnan(values).all(axis=1)).any():
            place = grid.row_name(int(lost.argmax()))
            raise InputError(f"{source.name}, {place} has values, but no {labels.kind}")
        if unplaced.any():
            rows, values, labels.values = (a[~unplaced] for a in (rows, values, labels.values))
    names = [grid.names[column] for column in sensors] if grid.named else []
    return Series(grid, values, names, labels, rows)


def _roles(grid: Grid) -> list[str]:
    """For each column: step, time, zone, sensor or ignore."""
    source, asked = grid.source, grid.source.columns or []
    roles: list[str] = [kind_of(name) or "sensor" for name in grid.names]
    for column, name in enumerate(grid.names):
        if grid.named and not name and column not in grid.faults:
            roles[column] = "ignore" if np.isnan(grid.values[:, column]).all() else "sensor"
    if source.first_column:
        roles[0] = source.first_column
    elif roles[0] == "sensor" and grid.names[0] not in asked and 0 not in grid.remarks:
        roles[0] = _first_role(grid, has_labels="step" in roles or "time" in roles)
    asked = [*asked, *(source.options.input_columns or ())]
    if "time" in roles and (zone := dates.zone_column(grid)) is not None:
        roles[zone] = "zone"
    remarks = [
        c
        for c, role in enumerate(roles)
        if role == "sensor" and grid.names[c] not in asked and _is_remark(grid, c)
    ]
    if len(remarks) < roles.count("sensor"):
        roles = ["ignore" if column in remarks else role for column, role in enumerate(roles)]
        if texts := [
            grid.column_name(c) for c in remarks if c not in grid.remarks or c in grid.words
        ]:
            source.note(f"{', '.join(texts):.200}: text, and no readings, so left out")
    return roles


def _is_remark(grid: Grid, column: int) -> bool:
    """Not so a column that names a sensor in each row, which leaving out would merge them all."""
    if column in grid.remarks:
        return True
    is_blank = np.isnan(grid.values[:, column]).all()
    if _REMARKS.fullmatch(plain_name(grid.names[column])) and (is_blank or column in grid.faults):
        return True
    words = grid.words.get(column, {})
    is_sparse = len(words) < MOST_WORDS and sum(map(len, words.values())) < len(grid.values) / 2
    is_coded = _fault(grid, column) is None
    # Such as 5% or <0.1, which are readings in a spelling that we cannot read.
    has_figures = any(re.match(r"\W*\d", word) for word in words)
    is_text = grid.named and is_blank and not is_coded and not has_figures
    return bool(is_text and (len(words) == 1 or is_sparse))


def _note_unused_dates(grid: Grid, roles: list[str], sensors: list[int], is_placed: bool) -> None:
    source = grid.source
    for column, role in enumerate(roles):
        is_asked = grid.names[column] in (source.columns or ()) or (
            not column and source.first_column
        )
        if role == "sensor" and not is_asked and dates.looks_like_a_part(grid, column):
            fate = "read as values" if column in sensors else "left out"
            fix = (
                ""
                if is_placed
                else "; to place the rows, give the whole date, or a column named time"
            )
            source.note(f"{grid.column_name(column)} looks like part of a date, and is {fate}{fix}")


def _first_role(grid: Grid, has_labels: bool) -> str:
    source, name, values = grid.source, grid.names[0], grid.values[:, 0]
    gaps = np.diff(values)
    dated = (
        0 in grid.faults and 0 in grid.texts and looks_like_date(grid.texts[0][grid.faults[0][0]])
    )
    is_likely = (name if len(name) == 1 else name.lower()) in LIKELY_TIMES and (gaps > 0).all()
    if not has_labels and len(grid.names) > 1 and (dated or (is_likely and 0 not in grid.faults)):
        source.note(f"{grid.column_name(0)} is taken to be the time")
        return "time"
    if is_unnamed(name) and (grid.named or name):
        if not has_labels and (0 in grid.faults or not (gaps == 1).all()):
            raise SettingError(
                source.key("first_column"),
                f"{source.name} starts with an index or a column without a name, which does not "
                "just count the rows: set it to step, time, sensor or ignore",
            )
        source.note("the index in the first column is ignored")
        return "ignore"
    counts = (
        len(values) >= _ROWS_TO_SEE_A_COUNT and gaps[0] > 0 and np.allclose(gaps, gaps[0], atol=0)
    )
    if counts and not has_labels and len(grid.names) > 1 and not source.columns:
        source.note(
            f"{grid.column_name(0)} rises evenly, and is read as values all the same; if it places "
            f"the rows, set {source.key('first_column')} to step or time"
        )
    return "sensor"


def _picked(grid: Grid, sensors: list[int]) -> list[int]:
    source, key = grid.source, grid.source.key("columns")
    if not sensors:
        raise InputError(f"{source.name} has no column of values; it needs {WANTED_SHAPE}")
    if source.columns is None:
        for column in sensors:
            if grid.named and not grid.names[column] and column > 0:
                raise InputError(
                    f"{source.name}, {grid.column_name(column)} has values but no name: "
                    f"name it, or choose the others with {key}"
                )
        return sensors
    if not grid.named:
        raise SettingError(key, f"the columns of {source.name} have no names to choose by")
    places = {grid.names[column]: column for column in sensors}
    counts = Counter(grid.names[column] for column in sensors)
    for name in source.columns:
        if name not in places:
            raise SettingError(key, f"{source.name}: {unknown('column', name, places)}")
        if counts[name] > 1:
            raise SettingError(key, f"{source.name} has {counts[name]} columns named {name!r}")
    return [places[name] for name in source.columns]


def _checked_values(grid: Grid, sensors: list[int]) -> Array:
    source = grid.source
    faults = {column: fault for column in sensors if (fault := _fault(grid, column))}
    if faults:
        column = min(faults, key=faults.__getitem__)
        row, shown = faults[column]
        fix = "write a real number, or NaN where there is none"
        if len(words := list(grid.words.get(column, ()))) == 1 and words[0].isalnum():
            fix += f", or set {SECTION}.missing_value={words[0]}"
        if np.isnan(grid.values[:, column]).all():
            fix = (
                f"the shape needed is {WANTED_SHAPE}, all real numbers. Pivot a long table, which "
                f"names a sensor in each row; leave out other columns with {source.key('columns')}"
            )
        raise InputError(f"{grid.where(row, column)} is {shown}, which cannot be used: {fix}")
    values = without_codes(grid, sensors)
    if (infinite := np.isinf(values)).any():
        row, place = np.argwhere(infinite)[0]
        raise InputError(
            f"{grid.where(row, sensors[place])} is infinite: write a number, or NaN for none"
        )
    return values


def _fault(grid: Grid, column: int) -> tuple[int, str] | None:
    """The row and content of its first cell that is neither a number nor a code for none."""
    if column not in grid.faults:
        return None
    words, codes = grid.words.get(column, {}), codes_of(grid, column)
    left = [(rows[0], f"{word!r:.60}") for word, rows in words.items() if word not in codes]
    return grid.faults[column] if len(left) == len(words) else min(left, default=None)


def _labels(grid: Grid, roles: list[str]) -> Labels | None:
    steps, times = ([i for i, role in enumerate(roles) if role == r] for r in ("step", "time"))
    if len(steps) > 1:
        raise InputError(f"{grid.source.name} has {len(steps)} columns of steps: keep one")
    if steps and times:
        grid.source.note("the steps place the rows, and the times are ignored")
    if steps:
        return read_labels(grid, steps, "step")
    if not times:
        return None
    labels = read_labels(grid, times, "time")
    if "zone" in roles and labels.kind == "date" and not labels.zoned:
        return Labels("date", dates.in_utc(grid, roles.index("zone"), labels.values), True)
    return labels


# The steps or times that say where each row belongs.

DAY = 86_400
# Such as 202404, 20240422 or 202404220500. As numbers they would jump at the end of each month.
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])"
    r"(?:(0[1-9]|[12]\d|3[01])(?:([01]\d|2[0-3])(?:([0-5]\d)([0-5]\d)?)?)?)?"
)
_MONTH = re.compile(r"\d{4}-\d\d")


def read_labels(grid: Grid, columns: list[int], kind: Kind) -> Labels:
    """The rows' steps or times, from one column or from a date and a time of day in two."""
    column = columns[0]
    values = grid.values[:, column]
    if np.isinf(values).any():
        raise InputError(f"{grid.where(int(np.isinf(values).argmax()), column)} is infinite")
    if kind == "step":
        return _steps(grid, column)
    parts = [_date_texts(grid, each) for each in columns]
    if parts[0] is None and len(parts) == 1:
        return Labels(
            "time", values, None, grid.time_unit, grid.time_resolution or _resolution(values)
        )
    texts = [part for part in parts if part is not None]
    if len(texts) < len(parts) or len(parts) > 2:
        names = " and ".join(map(grid.column_name, columns))
        raise InputError(f"in {grid.source.name}, {names} each give the time: keep one")
    # The clock goes second, whichever column it is in.
    texts.sort(key=lambda own: all(re.match(r"\d\d?:|$", text) for text in own))
    if len(texts) == 2:  # A workbook gives every date a clock.
        texts[0] = [re.sub(r"[ T]00:00:00(\.0+)?$", "", text) for text in texts[0]]
    return _dates(grid, column, [" ".join(cells).strip() for cells in zip(*texts, strict=True)])


def _resolution(times: Array) -> float:
    """That of single precision, if they all have it: exactly, or as its shortest decimals."""
    known = times[~np.isnan(times)]
    with np.errstate(over="ignore"):
        single = known.astype(np.float32)
    if not known.size or not np.isfinite(single).all():
        return 0.0
    is_single = (single == known).all() or (
        single[:100].astype(str).astype(float) == known[:100]
    ).all()
    return float(np.spacing(abs(single).max())) * bool(is_single)


def _steps(grid: Grid, column: int) -> Labels:
    values = grid.values[:, column]
    fault = grid.faults.get(column)
    if not fault and (broken := np.flatnonzero(values % 1 > 0)).size:
        fault = int(broken[0]), f"{values[broken[0]]:.15g}"
    if fault:
        raise InputError(
            f"{grid.where(fault[0], column)} is {fault[1]}, and steps are whole numbers; "
            "if the column holds times, name it time"
        )
    return Labels("step", values)


def _date_texts(grid: Grid, column: int) -> list[str] | None:
    """None if the column holds plain numbers."""
    values = grid.values[:, column]
    known = values[~np.isnan(values)]
    if column in grid.faults:
        if known.size or column not in grid.texts:
            row, shown = grid.faults[column]
            number = grid.row_name(int(np.argmax(~np.isnan(values))))
            raise InputError(f"{grid.where(row, column)} is {shown}, while {number} has a number")
        return grid.texts[column]
    if not known.size or grid.time_unit or not all(_COMPACT.fullmatch(f"{v:.15g}") for v in known):
        return None
    grid.source.note(f"times such as {known[0]:.0f} are read as dates, with the year first")
    found = (_COMPACT.fullmatch(f"{value:.15g}") for value in values)
    return [
        f"{m[1]}-{m[2]}-{m[3] or '01'}" + (" {}:{}:{}".format(*m.groups("00")[3:]) if m[4] else "")
        if m
        else ""
        for m in found
    ]


def _dates(grid: Grid, column: int, texts: list[str]) -> Labels:
    codes, distinct = pd.factorize(np.array(texts, object))
    lines = np.arange(1, len(texts) + 1) if grid.lines is None else np.array(grid.lines)
    columns = {"time": Column([_with_clock(text) for text in distinct], codes)}
    table = Table(grid.source.name, Layout("", [], {}, 0), columns, lines)
    times = parse_times(table, SECTION, None, grid.source.options.day_first)
    for row in np.flatnonzero(np.isnan(times.seconds)).tolist():
        if texts[row]:
            raise InputError(
                f"{grid.where(row, column)} is {texts[row]!r:.60}, which is neither a number nor "
                "a date such as 2024-04-22 05:00"
            )
    known = times.seconds[~np.isnan(times.seconds)]
    if ((known >= 0) & (known < DAY)).all() and (np.diff(known) < 0).any():
        raise InputError(
            f"{grid.source.name} has times of day that go back, perhaps at midnight: add the dates"
        )
    zoned = None if grid.time_unit == "UTC" else times.absolute
    return Labels("date", times.seconds, zoned, resolution=grid.time_resolution)


def _with_clock(text: str) -> str:
    """A date alone as its midnight, since most spellings are known only with a time of day."""
    text = f"{text}-01" if _MONTH.fullmatch(text) else text
    is_whole_date = len(re.findall(r"\d+|[A-Za-z]{3,}", text)) == 3 and ":" not in text
    return f"{text} 00:00" if is_whole_date and not re.search(r"\dT\d", text) else text
