"""A table of named columns: reading it, its numbers, and joining tables.

A column holds each distinct text once, so that it is also parsed once. Rows that do not fit the
header are left out and counted.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array, Indices
from . import limits
from .delimited import (
    HeaderRule,
    Layout,
    Row,
    find_header,
    split_lines,
    split_rows,
    table_text,
    with_double_quotes,
)
from .numbers import (
    BLANKS,
    MISSING,
    Decimal,
    clean_cell,
    find_decimal,
    fitting_marks,
    parse_measure,
)
from .text import too_large

# Larger batches of rows fall out of the processor's cache, and keep the garbage collector busy.
_BATCH_ROWS, _JUDGED_ROWS = 1000, 4000
_NAMED_LINES = 5
_MOST_UNREADABLE = 0.05


@dataclass
class Column:
    """The distinct texts, and for each row the index of its own."""

    texts: list[str]
    codes: Indices

    def per_row(self, values: Sequence[object] | Array) -> Array:
        return np.asarray(values)[self.codes]

    def names(self) -> Array:
        """Each row's text as a name: one line, and 400662 where a spreadsheet wrote 400662.0."""
        printable = ("".join(c if c.isprintable() else " " for c in text) for text in self.texts)
        tidy = [re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(text.split())) for text in printable]
        return self.per_row(np.array(tidy, object))


@dataclass
class Table:
    name: str
    layout: Layout
    columns: dict[str, Column]
    lines: Indices
    dropped: Counter[str] = field(default_factory=Counter)
    short_rows: int = 0
    #: The lines that were left out since they do not fit the header.
    misfits: list[int] = field(default_factory=list)

    def where(self, column: str, text_index: int) -> str:
        """The first place that holds a text, for a message."""
        own = self.columns[column]
        line = self.lines[np.argmax(own.codes == text_index)]
        return f"{self.name}, line {line}: {column} is {own.texts[text_index]!r:.60}"

    def keep(self, wanted: Array, why_not: str | None = None) -> None:
        """Drop the other rows, and count them if a reason is given."""
        if count := int((~wanted).sum()):
            if why_not:
                self.dropped[why_not] += count
            self.lines = self.lines[wanted]
            for name, column in self.columns.items():
                used, codes = np.unique(column.codes[wanted], return_inverse=True)
                self.columns[name] = Column([column.texts[index] for index in used], codes)


def read_table(
    content: bytes,
    path: Path,
    rule: HeaderRule,
    wanted: str,
    encoding: str | None,
    notes: list[str],
    single_quotes: Callable[[Layout], bool] | None = None,
) -> Table:
    """The one table in a file. `wanted` says what its header should name.

    `single_quotes` tells by the header whether text stands in those.
    """
    texts = list(table_text(content, path, encoding, notes))
    found = [(text, layout) for text in texts if (layout := find_header(text, rule))]
    if len(found) > 1:
        raise InputError(f"{path} has {len(found)} sheets with such a table; keep one")
    if not found:
        first = next(
            (line.strip() for text in texts for line in split_lines(text) if line.strip()), ""
        )
        seen = f"it starts with {first!r:.100}" if first else "it is empty"
        raise InputError(f"{path} needs a header that names {wanted}; {seen}")
    text, layout = found[0]
    if single_quotes and single_quotes(layout):
        text = with_double_quotes(text, layout.delimiter)
        # A spreadsheet that has split such a cell pads the header, which would hide the long row.
        while not layout.header[-1]:
            layout.header.pop()
    table = read_rows(text, str(path), layout)
    note_misfits(table, notes)
    return table


def named_columns(aliases: Mapping[str, str], *required: Iterable[str]) -> HeaderRule:
    """A header has one of each `required` group. `aliases` maps plain headers to our names."""

    def rule(cells: Sequence[str]) -> dict[str, int] | None:
        found = [(aliases[h], i) for i, h in enumerate(map(plain_name, cells)) if h in aliases]
        places = dict(found)
        if not all(places.keys() & set(group) for group in required):
            return None
        for name, index in found:
            if places[name] != index:
                both = f"{cells[index]!r} and {cells[places[name]]!r}"
                raise InputError(f"the columns {both} both mean {name}; rename or map one of them")
        return places

    return rule


def plain_name(header: str) -> str:
    """A header without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "_", header.casefold().replace("%", " pct ")).strip("_")


def read_rows(text: str, name: str, layout: Layout, first_line: int | None = None) -> Table:
    """The rows below the header; or, given `first_line`, text that goes on from that line."""
    if text.count("\n") > limits.TABLE_ROWS:
        raise too_large(name, limits.TABLE_ROWS, "rows")
    if len(layout.header) > limits.TABLE_COLUMNS:
        raise too_large(name, limits.TABLE_COLUMNS, "columns")
    skipped = layout.header_lines if first_line is None else 0
    lines = itertools.islice(split_lines(text), skipped, None)
    table = Table(name, layout, {}, np.empty(0, int))
    rows = split_rows(lines, layout.delimiter, name, first_line or skipped + 1)
    return fill(table, _cells(rows, table))


def _cells(records: Iterator[Row], table: Table) -> Iterator[tuple[int, Sequence[str]]]:
    """For each row that fits the header, its line and its cells in the wanted columns."""
    layout = table.layout
    width, pick = len(layout.header), itemgetter(*layout.places.values())
    named = max((k + 1 for k, cell in enumerate(layout.header) if cell), default=width)
    # Names with a space, such as "count of 2", are of optional columns.
    needed = max((k + 1 for name, k in layout.places.items() if " " not in name), default=0)
    # Editors strip tabs from the ends of lines, and with no header a row may have any length.
    is_padded = not layout.delimiter.isspace() and "?" not in layout.header
    while batch := list(itertools.islice(records, _JUDGED_ROWS)):
        numbers, rows = zip(*batch, strict=True)
        if set(map(len, rows)) == {width}:
            yield from zip(numbers, map(pick, rows), strict=True)
            continue
        shifted = _shifted_rows(rows, named, is_padded)
        for index, (number, cells) in enumerate(batch):
            is_long = len(cells) > width and "".join(cells[width:]).strip(BLANKS)
            if is_long or index in shifted:
                more_or_fewer = "more" if len(cells) > width else "fewer"
                table.dropped[f"with {more_or_fewer} fields than the header"] += 1
                table.misfits.append(number)
            elif len(cells) >= width:
                yield number, pick(cells)
            elif "".join(cells).strip(BLANKS):
                table.short_rows += len(cells) < needed
                yield number, pick(cells + [""] * width)


def note_misfits(table: Table, notes: list[str]) -> None:
    if count := len(table.misfits):
        lines = ", ".join(map(str, table.misfits[:_NAMED_LINES])) + ", ..." * (count > _NAMED_LINES)
        notes.append(
            f"Warning: {table.name}: {count:,} rows do not fit the {len(table.layout.header)} "
            f"columns, and are left out: line{'s' * (count > 1)} {lines}."
        )


class _Codes(dict[str, int]):
    """Gives each new cell an index. Cells that are the same once cleaned share one."""

    def __init__(self) -> None:
        self.cleaned: dict[str, int] = {}

    def __missing__(self, text: str) -> int:
        code = self[text] = self.cleaned.setdefault(clean_cell(text), len(self.cleaned))
        return code


def fill(table: Table, rows: Iterable[tuple[int, Sequence[str]]]) -> Table:
    """Fill the table from numbered rows, whose cells are in the order of the layout's places."""
    known = [_Codes() for _ in table.layout.places]
    codes: list[list[Indices]] = [[np.empty(0, int)] for _ in known]
    lines, rows = [table.lines], iter(rows)
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        numbers, cells = zip(*batch, strict=True)
        lines.append(np.array(numbers))
        for code_of, parts, column in zip(known, codes, zip(*cells, strict=True), strict=True):
            parts.append(np.fromiter(map(code_of.__getitem__, column), int, len(column)))
    table.lines = np.concatenate(lines)
    for name, seen, parts in zip(table.layout.places, known, codes, strict=True):
        table.columns[name] = Column(list(seen.cleaned), np.concatenate(parts))

    def everywhere(text_of: Callable[[str], str]) -> Array:
        matches = (c.per_row([t == text_of(n) for t in c.texts]) for n, c in table.columns.items())
        return np.asarray(np.all(list(matches), axis=0))

    header, places = table.layout.header, table.layout.places
    table.keep(~everywhere(lambda name: ""))
    table.keep(~everywhere(lambda name: header[places[name]]), "that repeat the header")
    return table


# The numbers in columns.


def numbers(table: Table, name: str, decimal: Decimal, notes: list[str] | None = None) -> Array:
    """A column's values. With `notes`, a few that are not numbers are noted and left as NaN."""
    column = table.columns[name]
    parsed = [parse_measure(text, decimal) for text in column.texts]
    unreadable = [value is None for value in parsed]
    if any(unreadable):
        count, first = column.per_row(unreadable).sum(), table.where(name, unreadable.index(True))
        if notes is None or count > max(_MOST_UNREADABLE * len(column.codes), 1):
            raise InputError(f"{first}, which is not a number with a decimal {decimal}")
        notes.append(f"{count} values are not numbers, and count as missing; the first: {first}.")
    return column.per_row(np.array(parsed, float))


def decimal_mark(table: Table, names: Sequence[str], advice: str) -> Decimal:
    """The one decimal mark of these columns. `advice` ends the error if it is in doubt."""

    def ambiguous(place: tuple[str, int], text: str) -> InputError:
        return InputError(f"{table.where(*place)}, which may be decimals or thousands: {advice}")

    cells = [((n, index), text) for n in names for index, text in enumerate(table.columns[n].texts)]
    examples: dict[Decimal, tuple[str, int]] = {}
    for place, text in cells:
        if len(marks := fitting_marks(text)) == 1:
            examples.setdefault(marks[0], place)
    if len(examples) == 2:
        first, second = (table.where(*place) for place in examples.values())
        raise InputError(f"decimal points and commas are mixed ({first}; {second}): use one")
    return find_decimal(cells, table.layout.delimiter, ambiguous)


# Telling a row that only lacks its last, empty cells from one whose cells have moved.

_SAMPLE_ROWS = 300
_LIST = re.compile(r"[{\[(].*[,;| ].*[}\])]|[-\d.]+(?:(?:[;|]|,) *[-\d.]+){2,}|[\d.]+[;|][\d.]+")
#: How many times larger or smaller than all the others a value may be, and still belong.
_SPREAD = 3


def _is_blank(cell: str) -> bool:
    return cell.casefold() in MISSING or not re.search(r"\w", cell)


class _ColumnProfile:
    """The kind and range of the values that one column has in the complete rows."""

    def __init__(self, cells: set[str]) -> None:
        texts = [cell for cell in cells if not _is_blank(cell)]
        sizes = [abs(value) for value in map(parse_measure, texts) if value is not None]
        self.is_known, self._has_words = bool(texts), len(sizes) < len(texts)
        self.has_lists = any(map(_LIST.fullmatch, texts))
        self._is_whole = all(size.is_integer() for size in sizes)
        self._span = (min(sizes) / _SPREAD, max(sizes) * _SPREAD) if sizes else None

    def admits(self, cell: str) -> bool:
        if _is_blank(cell):
            return True
        if (value := parse_measure(cell)) is None:
            return self._has_words
        if self._span is None or (self._is_whole and not value.is_integer()):
            return False
        return value == 0 or self._span[0] <= abs(value) <= self._span[1]


def _shifted_rows(rows: Sequence[list[str]], width: int, is_padded: bool) -> set[int]:
    """The indices of the rows that are too short or too long, and whose cells seem to have moved.

    Cells have moved if one holds a list, or if the last value fits its column only when the row is
    aligned to the right. With `is_padded`, every short row counts if complete rows end in empty
    cells, since the program that wrote them evidently does not drop those.
    """
    lengths = Counter(map(len, rows))
    usual = max((n for n in lengths if n >= width), key=lengths.__getitem__, default=width)
    odd = [index for index, row in enumerate(rows) if len(row) != usual and "".join(row).strip()]
    if not odd:
        return set()
    whole = [row for row in rows if len(row) == usual and "".join(row).strip()]
    keeps_blanks = is_padded and sum(not row[width - 1].strip() for row in whole) >= len(odd)
    sample = whole[:: len(whole) // _SAMPLE_ROWS + 1]
    columns = [_ColumnProfile({row[k].strip() for row in sample}) for k in range(usual)]

    def is_shifted(row: list[str]) -> bool:
        cells = [cell.strip() for cell in row]
        if len(row) < width and keeps_blanks:
            return True
        if len(row) < usual and any(
            _LIST.fullmatch(cell) and not column.has_lists
            for cell, column in zip(cells, columns, strict=False)
        ):
            return True
        last = max(k for k, cell in enumerate(cells) if cell)
        moved = last + usual - len(row)
        if last >= usual or moved < 0 or not columns[last].is_known:
            return False
        return columns[moved].admits(cells[last]) and not columns[last].admits(cells[last])

    return {index for index in odd if is_shifted(rows[index])}


# Tables of the same columns, one below the other.

# A joined table's line is its file's number times this, plus the line in that file.
_LINES_A_FILE = 1 << 32


@dataclass
class _Joined(Table):
    files: list[str] = field(default_factory=list)

    def where(self, column: str, text_index: int) -> str:
        own = self.columns[column]
        file, line = divmod(int(self.lines[np.argmax(own.codes == text_index)]), _LINES_A_FILE)
        return f"{self.files[file]}, line {line}: {column} is {own.texts[text_index]!r:.60}"


def joined_tables(tables: Sequence[Table], name: str) -> Table:
    """The tables as one, whose messages still name each row's file and line."""
    if len(tables) == 1:
        return tables[0]
    columns = {key: stacked([each.columns[key] for each in tables]) for key in tables[0].columns}
    lines = np.concatenate([each.lines + k * _LINES_A_FILE for k, each in enumerate(tables)])
    whole = _Joined(name, tables[0].layout, columns, lines, files=[each.name for each in tables])
    whole.dropped = sum((each.dropped for each in tables), Counter[str]())
    whole.short_rows = sum(each.short_rows for each in tables)
    return whole


def file_names(table: Table) -> list[str]:
    return table.files if isinstance(table, _Joined) else [table.name]


def file_numbers(table: Table) -> Indices:
    """For each row, which of the joined tables it came from."""
    return table.lines // _LINES_A_FILE


def stacked(columns: Sequence[Column]) -> Column:
    known: dict[str, int] = {}
    codes = [
        np.array([known.setdefault(text, len(known)) for text in each.texts], int)[each.codes]
        for each in columns
    ]
    return Column(list(known), np.concatenate(codes))


def constant(text: str, rows: int) -> Column:
    return Column([text][:rows], np.zeros(rows, int))


def pasted(first: Column, between: str, second: Column) -> Column:
    """Each row's two texts as one."""
    pairs, codes = np.unique(first.codes * len(second.texts) + second.codes, return_inverse=True)
    parts = zip(*np.divmod(pairs, max(len(second.texts), 1)), strict=True)
    return Column([first.texts[a] + between + second.texts[b] for a, b in parts], codes)
