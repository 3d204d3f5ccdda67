"""A series from a CSV file or a workbook, in which every row counts as a step."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from filterbench.errors import InputError, SettingError
from filterbench.numerics.arrays import Array

from .. import limits
from ..delimited import (
    SPACES,
    ZIP_MARK,
    Layout,
    Row,
    Sheet,
    guess_delimiter,
    guess_header,
    is_word,
    table_text,
)
from ..numbers import BLANKS, Decimal, clean_cell, find_decimal, parse_number
from .grid import WANTED_SHAPE, Grid, Source, is_zone, kind_of
from .options import SECTION

_JUDGED_ROWS, _MOST_UNIT_ROWS = 50, 2
_UNIT_NUMBER = re.compile(r"1|1e-0?\d|0\.001", re.I)
_RDB_FORMAT = re.compile(r"\d*[sdn]", re.I)
# The National Data Buoy Center writes MM for no value, or in its archives a row of nines.
_BUOY_YEARS = ("YY", "YYYY", "#YY")
_BUOY_CODES = dict.fromkeys(("WSPD", "GST", "WVHT", "DPD", "APD", "VIS", "TIDE"), (99.0,))
_BUOY_CODES |= dict.fromkeys(("WD", "WDIR", "MWD", "ATMP", "WTMP", "DEWP"), (999.0,))
_BUOY_CODES |= dict.fromkeys(("BAR", "PRES"), (9999.0,))


def read_delimited(content: bytes, path: Path, source: Source) -> Grid:
    is_workbook = content.startswith(ZIP_MARK)
    sheet = _sheet(content, path, source)
    layout = guess_header(
        sheet,
        lambda name: kind_of(name) or name in _BUOY_YEARS,
        source.note,
        has_header=source.header,
        if_unclear=source.options.header,
        setting=source.key("header"),
    )
    formats = _skip_units(sheet, layout, source)
    _check_size(sheet, layout, source, is_workbook)
    named = any(layout.header)
    if is_workbook and not named:  # A workbook leaves out the blanks that end a row.
        layout.header = [""] * max(len(cells) for _, cells in sheet.rows(layout.header_lines))
    decimal = _decimal(sheet, layout, source, is_workbook)
    names = layout.header
    grid = Grid(source, np.empty(0), names, named)
    grid.texts = {i: [] for i, name in enumerate(names) if i == 0 or kind_of(name) or is_zone(name)}
    rows: list[Array] = []
    lines = []
    for line, cells in _even_rows(sheet, layout, grid, is_workbook):
        values = [parse_number(cell, decimal) for cell in cells]
        if None in values:
            for column in (i for i, value in enumerate(values) if value is None):
                shown = f"{clean_cell(cells[column])!r:.60}"
                if not is_word(cells[column]) and any(mark in cells[column] for mark in ".,"):
                    shown += f" (other numbers have a decimal {decimal}; see {SECTION}.decimal)"
                grid.faults.setdefault(column, (len(rows), shown))
                grid.add_word(len(rows), column, clean_cell(cells[column]))
                values[column] = math.nan
        for column, texts in grid.texts.items():
            texts.append(clean_cell(cells[column]))
        rows.append(np.array(values))
        lines.append(line)
        source.check_size(len(rows), len(names))
    grid.values, grid.lines = np.array(rows).reshape(len(rows), len(names)), lines
    _note_doubts(sheet, grid, lines)
    for column, kind in enumerate(formats):
        # Where there is no value, the USGS says why, as by Ice or Eqp.
        grid.codes[column] = list(grid.words.get(column, ())) if kind == "n" else []
    grid.remarks = {column for column, kind in enumerate(formats) if kind == "s"}
    if names[0].lstrip("#") in _BUOY_YEARS and names[1:3] == ["MM", "DD"]:
        grid.codes = {k: ["MM", *_BUOY_CODES.get(name, ())] for k, name in enumerate(names)}
    return grid


def _skip_units(sheet: Sheet, layout: Layout, source: Source) -> list[str]:
    """Move the layout past rows of units or formats. Of an RDB file, give each column's type."""
    rows = [
        (line, list(map(clean_cell, cells)))
        for line, cells in islice(sheet.rows(layout.header_lines), _JUDGED_ROWS)
        if cells
    ]
    formats: list[str] = []
    has_names = layout.header_lines and any(layout.header)
    for index, (line, cells) in enumerate(rows[:_MOST_UNIT_ROWS] if has_names else ()):
        if not _are_units(cells, [own for _, own in rows[index + 1 :]], layout.header):
            break
        if all(map(_RDB_FORMAT.fullmatch, cells)) and len(cells) == len(layout.header):
            formats = [cell[-1].lower() for cell in cells]
        source.note(f"line {line} is taken for units or formats, and skipped")
        layout.header_lines = line
    return formats


def _are_units(cells: list[str], below: list[list[str]], header: list[str]) -> bool:
    def is_value(cell: str) -> bool:
        return bool(re.match(r"[-+.,]?\d", cell)) and not is_word(cell)

    if any(is_value(cell) and not _UNIT_NUMBER.fullmatch(cell) for cell in cells):
        return False
    columns = [[own[k] for own in below if k < len(own)] for k in range(len(cells))]
    # A word above words is a remark, and one that comes again further down is a code.
    words = [k for k, cell in enumerate(cells) if is_word(cell) and any(map(is_value, columns[k]))]
    if not words or any(cells[k] in columns[k] for k in words):
        return False
    is_above_times = any(kind_of(header[k]) for k in words if k < len(header))
    return is_above_times or sum(map(is_value, cells)) < len(words)


def _check_size(sheet: Sheet, layout: Layout, source: Source, is_workbook: bool) -> None:
    """Refuse too many rows before any is parsed, which would take a minute and gigabytes."""
    width = len(layout.header)
    most = min(limits.SERIES_STEPS, limits.SERIES_VALUES // width)
    if sheet.text.count("\n") >= most:
        with_blanks = _blanks_are_steps(width, is_workbook)
        source.check_size(sheet.count_rows(layout.header_lines, with_blanks, most + 1), width)


def _blanks_are_steps(width: int, is_workbook: bool) -> bool:
    return width == 1 or is_workbook


def _note_doubts(sheet: Sheet, grid: Grid, lines: list[int]) -> None:
    """With no step or time column, point out lines that could shift the steps unnoticed."""
    source = grid.source
    if not lines or any(map(kind_of, grid.names)) or 0 in grid.faults:
        return
    _, first = next(sheet.rows(lines[0] - 1))
    if grid.named and {clean_cell(cell) for cell in first} == {"-"}:
        raise InputError(
            f"{source.name}, line {lines[0]} has only dashes, which may be units or a step "
            "without values: remove the line, or write NaN"
        )
    if comments := [line for line, _ in sheet.comments(lines[-1]) if line > lines[0]]:
        source.note(f"comments among the values are not steps; the first is line {comments[0]}")
    if np.isnan(grid.values[-1]).all():
        source.note("the last rows have no values, and count as steps; remove them if they are not")
    is_pair = sheet.delimiter == "," and not grid.named and grid.values.shape[1] == 2
    if is_pair and "." not in sheet.text and not source.options.decimal:
        source.note(f"a comma divides two columns; if it is a decimal mark, set {SECTION}.decimal")


def _sheet(content: bytes, path: Path, source: Source) -> Sheet:
    """The file's text, or the workbook's one sheet that has numbers."""
    texts = list(table_text(content, path, source.options.encoding, source.notes))
    if not content.startswith(ZIP_MARK):
        return Sheet(texts[0], guess_delimiter(texts[0], source.options.decimal), source.name)
    sheets = [Sheet(text, ",", source.name) for text in texts]
    with_values = [
        sheet
        for sheet in sheets
        if any(cell and not is_word(cell) for _, cells in sheet.rows() for cell in cells)
    ]
    if len(with_values) > 1:
        raise InputError(f"{path} has {len(with_values)} sheets with numbers; keep one")
    return (with_values or sheets)[0]


def _decimal(sheet: Sheet, layout: Layout, source: Source, is_workbook: bool) -> Decimal:
    def ambiguous(line: int, text: str) -> SettingError:
        return SettingError(
            f"{SECTION}.decimal",
            f"{source.name}, line {line} has {text!r}, which may be decimals or thousands: "
            "set it to point or comma",
        )

    # Between commas, only a quoted number can hold one. A workbook's true numbers have points.
    if sheet.delimiter == "," and '"' not in sheet.text:
        return "point"
    given = source.options.decimal
    if given and is_workbook and not any("," in "".join(cells) for _, cells in sheet.rows()):
        return "point"
    cells = ((line, cell) for line, row in sheet.rows(layout.header_lines) for cell in row)
    return given or find_decimal(cells, sheet.delimiter, ambiguous)


def _even_rows(sheet: Sheet, layout: Layout, grid: Grid, is_workbook: bool) -> Iterator[Row]:
    """The rows of values, each with a cell for every column."""
    source, width = grid.source, len(layout.header)
    # A delimiter at the end of the header alone does not make every row short.
    needed = max((i + 1 for i, name in enumerate(layout.header) if name), default=width)
    blank_is_silent = _blanks_are_steps(width, is_workbook)
    blanks: list[int] = []
    inner_blanks = padded = repeats = 0
    for line, cells in sheet.rows(layout.header_lines):
        if not cells:
            blanks.append(line)
            continue
        if grid.named and _repeats(cells, layout.header):
            repeats += 1
            continue
        if blank_is_silent:
            yield from ((blank, [""] * width) for blank in blanks)
        inner_blanks, blanks = inner_blanks + len(blanks), []
        if len(cells) < needed and not is_workbook and "".join(cells).strip(BLANKS):
            if not source.options.pad_short_rows:
                raise _uneven(sheet, line, len(cells), needed)
            padded += 1
        if "".join(cells[width:]).strip(BLANKS):
            raise _uneven(sheet, line, len(cells), width)
        yield line, cells if len(cells) == width else (cells + [""] * width)[:width]
    if inner_blanks:
        fate = "read as rows without values" if blank_is_silent else "skipped"
        source.note(f"blank lines are {fate} ({inner_blanks:,} of them)")
    if blanks and width == 1:
        grid.blank_tail = len(blanks)
        source.note("blank lines at the end are skipped; write NaN for a last step without a value")
    if padded:
        source.note(f"short rows are taken to lack their last cells ({padded:,} of them)")
    if repeats:
        source.note(f"rows that repeat the header are skipped ({repeats:,} of them)")


def _repeats(cells: list[str], names: list[str]) -> bool:
    is_same = len(cells) == len(names) and all(
        clean_cell(cell) == name for cell, name in zip(cells, names, strict=True)
    )
    return is_same and any(map(is_word, names))


def _uneven(sheet: Sheet, line: int, found: int, wanted: int) -> InputError:
    if found > wanted:
        fix = (
            f"the file needs {WANTED_SHAPE}, and a # before any title. If a comma is a decimal "
            f"mark, use semicolons between cells, or with one column set {SECTION}.decimal=comma"
        )
    else:
        blank = "NaN" if sheet.delimiter == SPACES else "a blank cell or NaN"
        fix = (
            f"write {blank} for each missing value, or set {SECTION}.pad_short_rows=true if it is "
            "always the last cells that are missing"
        )
    return InputError(
        f"{sheet.name}, line {line} has {found} cell{'s' * (found != 1)} where the first "
        f"row has {wanted}: {fix}"
    )
