"""The steps or times that say where each row belongs."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import InputError
from ..table import Column, Layout, Table
from ..times import parse_times, spelled_time
from .grid import Grid
from .names import Kind
from .options import SECTION

DAY = 86_400
# Such as 202404, 20240422 or 202404220500. As numbers they would jump at the end of each month.
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])"
    r"(?:(0[1-9]|[12]\d|3[01])(?:([01]\d|2[0-3])(?:([0-5]\d)([0-5]\d)?)?)?)?"
)
_MONTH = re.compile(r"\d{4}-\d\d")


@dataclass
class Labels:
    kind: Literal["step", "time", "date"]
    #: For each row, and NaN where it has none. Dates are in seconds since 1970.
    values: Array
    #: For dates, whether they have a time zone; None where they can be compared with either sort.
    zoned: bool | None = None
    #: What numeric times count, where the input says.
    unit: str | None = None

    def shown(self, row: int) -> str:
        if self.kind == "date":
            return f"the time {spelled_time(self.values[row], bool(self.zoned))}"
        return f"{'step' if self.kind == 'step' else 'the time'} {self.values[row]:.15g}"


def read_labels(grid: Grid, columns: list[int], kind: Kind) -> Labels:
    """From one column, or from a date's column and a clock's."""
    column = columns[0]
    values = grid.values[:, column]
    if np.isinf(values).any():
        raise InputError(f"{grid.where(int(np.isinf(values).argmax()), column)} is infinite")
    if kind == "step":
        return _steps(grid, column)
    parts = [_date_texts(grid, each) for each in columns]
    if parts[0] is None and len(parts) == 1:
        return Labels("time", values, unit=grid.time_unit)
    dates = [part for part in parts if part is not None]
    if len(dates) < len(parts) or len(parts) > 2:
        names = " and ".join(map(grid.column_name, columns))
        raise InputError(f"in {grid.source.name}, {names} each give the time: keep one")
    # The clock goes second, whichever column it is in.
    dates.sort(key=lambda texts: all(re.match(r"\d\d?:|$", text) for text in texts))
    if len(dates) == 2:  # A workbook gives every date a clock.
        dates[0] = [text.removesuffix(" 00:00:00") for text in dates[0]]
    return _dates(grid, column, [" ".join(cells).strip() for cells in zip(*dates, strict=True)])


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
    return Labels("date", times.seconds, None if grid.time_unit == "UTC" else times.absolute)


def _with_clock(text: str) -> str:
    """A date alone as its midnight, since most spellings are known only with a time of day."""
    text = f"{text}-01" if _MONTH.fullmatch(text) else text
    is_whole_date = len(re.findall(r"\d+|[A-Za-z]{3,}", text)) == 3 and ":" not in text
    return f"{text} 00:00" if is_whole_date and not re.search(r"\dT\d", text) else text
