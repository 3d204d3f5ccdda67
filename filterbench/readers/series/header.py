"""Whether a table has a header, and where its values begin."""

import itertools
import re
from typing import NamedTuple

from ...core.errors import InputError, SettingError
from ..table import HEADER_WITHIN_LINES, clean_cell
from .cells import is_word
from .names import kind_of
from .splitting import Row, Sheet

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
