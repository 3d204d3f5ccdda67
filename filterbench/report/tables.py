"""A table as rows of text, which the terminal, the page and the exports all show."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

#: The most columns of text that a table takes in the terminal.
TERMINAL_WIDTH = 100
_LONGEST_CELL = 26  # A longer cell of words goes on in further lines.


@dataclass
class Table:
    """Rows of text, with a verdict above them and notes below.

    A function of `register_table` may give one in place of a DataFrame.
    """

    #: Its heading.
    title: str
    #: Each column's heading.
    header: list[str]
    #: Each row's cells, as text.
    rows: list[list[str]]
    #: Indices of the columns that hold words rather than numbers.
    text_columns: tuple[int, ...]
    #: Sentences that go below it.
    notes: list[str]
    #: A sentence that goes above it, or an empty one.
    verdict: str
    #: Headings of the columns that a narrow terminal may leave out, the last one first.
    expendable: tuple[str, ...] = ()


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, but every digit before the point; nothing for NaN."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "inf"
    is_whole = 10 ** (digits - 1) - 0.05 <= abs(value) < 1e6
    return f"{value:.0f}" if is_whole else f"{value:#.{digits}g}"


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def with_columns(table: Table, columns: Sequence[int]) -> Table:
    """The table with only these of its columns."""
    return replace(
        table,
        header=[table.header[k] for k in columns],
        rows=[[row[k] for k in columns] for row in table.rows],
        text_columns=tuple(new for new, k in enumerate(columns) if k in table.text_columns),
    )


def width_in_letters(table: Table, longest: int = _LONGEST_CELL) -> int:
    """With two spaces between columns, and cells of words folded to the `longest` width."""
    widths = [
        max(map(len, [*heading.split("\n"), *cells]))
        for heading, *cells in zip(table.header, *table.rows, strict=True)
    ]
    folded = (min(w, longest) if k in table.text_columns else w for k, w in enumerate(widths))
    return sum(folded) + 2 * (len(widths) - 1)


def with_folded_header(table: Table) -> Table:
    """Each heading in as many lines as make it no wider than its cells, or its longest word."""
    header = [
        textwrap.fill(
            heading, max(map(len, [*heading.split(), *cells, " "])), break_on_hyphens=False
        )
        for heading, *cells in zip(table.header, *table.rows, strict=True)
    ]
    return replace(table, header=header)


def narrowed(table: Table, letters: int) -> Table:
    """The table without as many of its expendable columns as stand in the way of that width."""
    for name in reversed(table.expendable):
        if width_in_letters(table) > letters:
            table = with_columns(table, [k for k, each in enumerate(table.header) if each != name])
    return table


def naming_columns(table: Table) -> int:
    """How many of the first columns say what a row is about."""
    return 2 if table.header[:2] == ["#", "filter"] else 1


def in_parts(table: Table, fits: Callable[[Table], bool], repeated: int = 1) -> Iterator[Table]:
    """A wide table as several that fit. Each has its first `repeated` columns."""
    if fits(table):
        yield table
        return
    labels, columns = list(range(repeated)), list[int]()
    for k in range(repeated, len(table.header)):
        if columns and not fits(with_columns(table, [*labels, *columns, k])):
            yield with_columns(table, labels + columns)
            columns = []
        columns.append(k)
    yield with_columns(table, labels + columns)
