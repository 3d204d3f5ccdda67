"""CSV and its relatives, and workbooks."""

import csv
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from filterbench.errors import InputError, SettingError
from filterbench.numerics.arrays import Array

from ..numbers import Decimal
from ..table import BLANKS, HEADER_WITHIN_LINES, clean_cell, split_lines, table_text
from .cells import cell_value, find_decimal, is_word
from .grid import WANTED_SHAPE, Grid, Source, kind_of
from .options import SECTION

# From text to rows of cells, whatever separates them.

SPACES = " "
#: The delimiter of a file with one column: a character that text does not hold.
UNDIVIDED = "\x1f"
# A comma comes last because it may be a decimal mark between any of the others.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.I)  # Excel's own first line.
# A spreadsheet's #N/A, #DIV/0! and #### are cells.
_COMMENT = re.compile(r"\s*#(?!N/?A\b|[A-Z/0]+[!?]|#*[,;]|#{2,11}(\t|$))")
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_DECIMAL_COMMAS = re.compile(r"\s*[^\s,]+(,\d[^\s,]*)?( +[-+]?\d+,\d[^\s,]*)+\s*")

Row = tuple[int, list[str]]


@dataclass
class Sheet:
    """Delimited text. Its rows are split anew for each pass, since cells take much memory."""

    text: str
    delimiter: str
    source: Source

    def rows(self, after_line: int = 0) -> Iterator[Row]:
        """Each row with its line number, without comments. A blank line has no cells."""
        lines = itertools.islice(enumerate(split_lines(self.text), 1), after_line, None)
        for number, line in lines:
            if _COMMENT.match(line) or (number == 1 and _DECLARED.fullmatch(line)):
                continue
            if line.count('"') % 2:  # A name may go on in the next line.
                line += next(lines, (0, ""))[1]
            yield number, self.split(line, number)

    def split(self, line: str, number: int) -> list[str]:
        line = line.strip(BLANKS if self.delimiter == SPACES else " \n")
        if '"' not in line:
            return line.split(None if self.delimiter == SPACES else self.delimiter) if line else []
        try:
            if line.count('"') % 2:
                raise csv.Error("a quotation mark is opened and not closed")
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{self.source.name}, line {number}: {error}") from None

    def comments(self, before_line: int) -> list[Row]:
        """The comments above a line, as cells. numpy.savetxt writes its header as one."""
        found = []
        for number, line in enumerate(itertools.islice(split_lines(self.text), before_line - 1), 1):
            if _COMMENT.match(line) and '"' not in line:
                bare = line.lstrip("# ")
                # savetxt does not put its own delimiter into the header that it is given.
                own = self.delimiter in bare and not (self.delimiter == SPACES and "," in bare)
                cells = self.split(bare, number) if own else bare.replace(",", " ").split()
                found.append((number, cells))
        return found


def find_delimiter(text: str, source: Source) -> str:
    """What divides at least half of the first lines."""
    if declared := _DECLARED.fullmatch(next(split_lines(text), "")):
        return declared[1]
    filled = (line for line in split_lines(text) if line.strip(" \n") and not _COMMENT.match(line))
    lines = [_QUOTED.sub("0", line) for line in itertools.islice(filled, HEADER_WITHIN_LINES)]

    def mostly(matches: list[bool]) -> bool:
        return 2 * sum(matches) >= len(matches) > 0

    for delimiter in _DELIMITERS:
        if mostly([delimiter in line for line in lines]):
            if delimiter != "," or not _are_decimal_commas(lines, source):
                return delimiter
            break
    spaced = [len(line.split()) > 1 for line in lines]
    return SPACES if mostly(spaced[1:] or spaced) else UNDIVIDED


def _are_decimal_commas(lines: list[str], source: Source) -> bool:
    if all(_SPACED_DECIMAL_COMMAS.fullmatch(line) for line in lines[1:] or lines):
        return True
    # A comma beside a name, a blank or a quoted number divides cells whatever the decimal mark.
    lone = all(re.fullmatch(r"[^,]*|\s*[-+]?[\d.]+,\d[^,]*", line) for line in lines)
    return source.options.decimal == "comma" and lone


# Whether a table has a header, and where its values begin.

_FRACTION = re.compile(r"[.,]\d")


class Header(NamedTuple):
    #: None if the table has no header.
    names: list[str] | None
    #: The values stand below this line.
    line: int
    width: int


def find_header(sheet: Sheet) -> Header:
    source = sheet.source
    cleaned = ((line, [clean_cell(cell) for cell in cells]) for line, cells in sheet.rows())
    rows = list(itertools.islice((row for row in cleaned if any(row[1])), HEADER_WITHIN_LINES))
    if not rows:
        raise InputError(f"{source.name} is empty")
    if titles := _count_titles(rows):
        source.note(f"what stands above line {rows[titles][0]} is skipped as a title")
    (line, first), below = rows[titles], [cells for _, cells in rows[titles + 1 :]]
    commented = _commented_names(sheet, line, len(first))
    has_header = source.header
    if commented and not any(map(is_word, first)) and has_header is not False:
        source.note("the comment above the values gives the columns their names")
        return Header(commented, 0, len(first))
    if has_header is None:
        has_header = _is_header(first, below)
    if has_header is None:
        has_header = source.options.header
    if has_header is None:
        raise SettingError(
            source.key("header"),
            f"{source.name}, line {line} ({', '.join(first):.60}) may hold names or values: "
            "set it to true if they are names, or else to false",
        )
    if has_header:
        return Header([" ".join(name.split()) for name in first], line, len(first))
    return Header(None, rows[titles - 1][0] if titles else 0, len(first))


def _count_titles(rows: list[Row]) -> int:
    """The rows above the widest of the rows of words with which a table starts."""
    wordy = itertools.takewhile(lambda row: any(map(is_word, row[1])), rows)
    sizes = [(max(i for i, c in enumerate(cells) if c), cells) for _, cells in wordy]
    # Values with a column of text may be wider than their header, and are no header themselves.
    widths = [
        size if index == 0 or _are_names(cells) else -1 for index, (size, cells) in enumerate(sizes)
    ]
    return widths.index(max(widths)) if widths else 0


def _are_names(cells: list[str]) -> bool:
    return any(map(kind_of, cells)) or all(is_word(cell) for cell in cells if cell)


def _commented_names(sheet: Sheet, first_line: int, width: int) -> list[str] | None:
    for _, cells in sheet.comments(first_line)[-1:]:
        if len(cells) == width:
            return [clean_cell(cell) for cell in cells]
    return None


def _is_header(first: list[str], below: list[list[str]]) -> bool | None:
    """None where the row could be either."""
    if _are_names(first):
        return True
    if words := [index for index, cell in enumerate(first) if is_word(cell)]:
        # Words further down the same columns make this a row like the others.
        alike = below and all(i < len(below[0]) and is_word(below[0][i]) for i in words)
        return False if alike else None
    counting = [str(number) for number in range(len(first))]
    if first == ["", *counting[:-1]]:  # pandas, with its index.
        return True if all(cells[0] for cells in below) and below else None
    if first == counting and below:  # pandas, without it.
        return None
    numbered = len(set(first)) == len(first) > 1 and all(map(str.isdecimal, first))
    if numbered and below and all(_FRACTION.search(cell) for cell in below[0] if cell):
        return None
    return False


# CSV and its relatives, and workbooks.

ZIP_MARK = b"PK\x03\x04"


def read_delimited(content: bytes, path: Path, source: Source) -> Grid:
    is_workbook = content.startswith(ZIP_MARK)
    sheet = _workbook_sheet(content, path, source) if is_workbook else _text(content, path, source)
    header = find_header(sheet)
    if is_workbook and header.names is None:  # A workbook leaves out the blanks that end a row.
        header = header._replace(width=max(len(cells) for _, cells in sheet.rows(header.line)))
    decimal = _decimal(sheet, header, is_workbook)
    names = header.names or [""] * header.width
    grid = Grid(source, np.empty(0), names, named=header.names is not None)
    grid.texts = {i: [] for i, name in enumerate(names) if i == 0 or kind_of(name)}
    rows: list[Array] = []
    lines = []
    for line, cells in _even_rows(sheet, header, grid, is_workbook):
        values = [cell_value(cell, decimal) for cell in cells]
        if None in values:
            for column in (i for i, value in enumerate(values) if value is None):
                shown = f"{clean_cell(cells[column])!r:.60}"
                if not is_word(cells[column]) and any(mark in cells[column] for mark in ".,"):
                    shown += f" (other numbers have a decimal {decimal}; see {SECTION}.decimal)"
                grid.faults.setdefault(column, (len(rows), shown))
                values[column] = math.nan
        for column, texts in grid.texts.items():
            texts.append(clean_cell(cells[column]))
        rows.append(np.array(values))
        lines.append(line)
        source.check_size(len(rows), header.width)
    grid.values, grid.lines = np.array(rows).reshape(len(rows), header.width), lines
    _note_doubts(sheet, grid, lines)
    return grid


def _note_doubts(sheet: Sheet, grid: Grid, lines: list[int]) -> None:
    """What would move or add steps unseen, where only the order of the rows places them."""
    source = sheet.source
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


def _text(content: bytes, path: Path, source: Source) -> Sheet:
    # Python's csv module doubles the return on Windows, which would look like blank lines.
    content = content.replace(b"\r\r\n", b"\n")
    text = next(table_text(content, path, source.options.encoding, source.notes))
    return Sheet(text, find_delimiter(text, source), source)


def _workbook_sheet(content: bytes, path: Path, source: Source) -> Sheet:
    sheets = [Sheet(text, ",", source) for text in table_text(content, path, None, source.notes)]
    with_values = [
        sheet
        for sheet in sheets
        if any(cell and not is_word(cell) for _, cells in sheet.rows() for cell in cells)
    ]
    if len(with_values) > 1:
        raise InputError(f"{path} has {len(with_values)} sheets with numbers; keep one")
    return (with_values or sheets)[0]


def _decimal(sheet: Sheet, header: Header, is_workbook: bool) -> Decimal:
    # Between commas, only a quoted number can hold one. A workbook's true numbers have points.
    if sheet.delimiter == "," and '"' not in sheet.text:
        return "point"
    given = sheet.source.options.decimal
    if given and is_workbook and not any("," in "".join(cells) for _, cells in sheet.rows()):
        return "point"
    return given or find_decimal(sheet.rows(header.line), sheet.delimiter, sheet.source)


def _even_rows(sheet: Sheet, header: Header, grid: Grid, is_workbook: bool) -> Iterator[Row]:
    """The rows of values, each with a cell for every column."""
    source, width = sheet.source, header.width
    # A delimiter at the end of the header alone does not make every row short.
    needed = max((i + 1 for i, name in enumerate(header.names or []) if name), default=width)
    blank_is_silent = width == 1 or is_workbook
    blanks: list[int] = []
    inner_blanks = padded = repeats = 0
    for line, cells in sheet.rows(header.line):
        if not cells:
            blanks.append(line)
            continue
        if header.names and _repeats(cells, header.names):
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
        f"{sheet.source.name}, line {line} has {found} cell{'s' * (found != 1)} where the first "
        f"row has {wanted}: {fix}"
    )
