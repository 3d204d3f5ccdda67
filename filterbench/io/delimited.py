"""Delimited text and workbooks: the delimiter, the header, and the cells of each row.

Every table is decoded by `table_text` and split by `split_rows`. A reader that knows its columns'
names gets the `Layout` from `find_header`. One that does not uses `guess_delimiter` and
`guess_header`, which go by what the cells hold.
"""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, SettingError
from . import limits
from .numbers import BLANKS, Decimal, clean_cell, parse_number
from .text import decode, too_large

#: A line number, and the cells of the row that starts there.
Row = tuple[int, list[str]]
#: From a row's cells to {our name: column index}, or None if the row is not the header.
HeaderRule = Callable[[Sequence[str]], Mapping[str, int] | None]

ZIP_MARK = b"PK\x03\x04"
HEADER_WITHIN_LINES = 100
#: As a delimiter, any run of white space.
SPACES = " "
#: The delimiter of a file with one column: a character that text does not hold.
_UNDIVIDED = "\x1f"
_MOST_LINES_IN_A_ROW = 20
_DECLARED = re.compile(r'"?sep=([^"\n])"?\s*', re.I)  # Excel's hint in the first line.
# A spreadsheet's #N/A, #DIV/0! and #### are cells, not comments.
_COMMENT = re.compile(r"\s*#(?!N/?A\b|[A-Z/0]+[!?]|#*[,;]|#{2,11}(\t|$))")
_FILLED_LINE = re.compile(r"^[^\S\n]*[^\s#].*", re.MULTILINE)
_UNCOMMENTED_LINE = re.compile(r"^(?![^\S\n]*#).*", re.MULTILINE)
# White space, except a no-break space that groups thousands.
_GAP = re.compile(r"(?!(?<=\d)[\xa0\u202f]\d{3}(?!\d))[\s\u200b]+")


@dataclass
class Layout:
    """How a table's rows are written."""

    delimiter: str
    header: list[str]
    places: Mapping[str, int]
    #: The values stand below this line.
    header_lines: int


def table_text(content: bytes, path: Path, encoding: str | None, notes: list[str]) -> Iterator[str]:
    """The file as delimited text: once, or once for each sheet of a workbook."""
    if not content.startswith(ZIP_MARK):
        yield decode(content, path, encoding, notes)
        return
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as packed:
            if sum(entry.file_size for entry in packed.infolist()) > limits.WORKBOOK_BYTES:
                raise too_large(path, limits.WORKBOOK_BYTES, "bytes unpacked")
        for sheet in openpyxl.load_workbook(io.BytesIO(content), True, data_only=True).worksheets:
            sheet.reset_dimensions()
            text = io.StringIO()
            rows = itertools.islice(sheet.iter_rows(values_only=True), limits.TABLE_ROWS + 1)
            csv.writer(text, lineterminator="\n").writerows(rows)
            yield text.getvalue()
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises almost anything.
        raise InputError(f"{path} cannot be read as an xlsx workbook: {error}") from None


def split_lines(text: str) -> Iterator[str]:
    """Lines with their ends, one at a time, without a second copy of the text."""
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def split_rows(
    lines: Iterable[str], delimiter: str, name: str, first_line: int = 1
) -> Iterator[Row]:
    """The rows of these lines. A quoted cell may span lines, and an empty line has no cells."""
    at_end = False

    def source() -> Iterator[str]:
        nonlocal at_end
        yield from map(_single_spaced, lines) if delimiter == SPACES else lines
        at_end = True

    reader = csv.reader(source(), delimiter=delimiter, skipinitialspace=True)
    number = first_line
    try:
        for cells in reader:
            spanned = first_line + reader.line_num - number
            # The reader meets the end within a row only if a quotation is still open.
            if spanned > 1 and (at_end or spanned > _MOST_LINES_IN_A_ROW):
                raise csv.Error("a quotation mark is opened and not closed")
            yield number, cells
            number += spanned
    except csv.Error as error:
        raise InputError(f"{name}, line {number}: {error}") from None


def with_double_quotes(text: str, delimiter: str) -> str:
    """Cells that stand in single quotes, with nothing in them escaped, quoted as CSV's are.

    The single quotes stay, inside the double ones. No such cell spans lines.
    """
    d = re.escape(delimiter)
    cell = rf"""{d}(?:"(?:[^"\n]|"")*"|('(?:(?!{d}')[^\n]){{0,100}}?'))(?= *(?:{d}|$))"""

    def quoted(match: re.Match[str]) -> str:
        return delimiter + '"' + match[1].replace('"', '""') + '"' if match[1] else match[0]

    return re.sub(cell, quoted, text, flags=re.MULTILINE)


def _single_spaced(line: str) -> str:
    words = line.split() if line.isascii() else _GAP.split(line)
    return " ".join(words).strip() + "\n"


def _split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line, or none if it is too long to be a header."""
    if len(line) >= csv.field_size_limit():
        return []
    return [cell.strip(BLANKS) for _, cells in split_rows([line], delimiter, "") for cell in cells]


def _declared_delimiter(text: str) -> str:
    declared = _DECLARED.fullmatch(next(split_lines(text), ""))
    return declared[1] if declared else ""


def find_header(text: str, rule: HeaderRule) -> Layout | None:
    """The first line, below any title, that the rule accepts with one of the delimiters."""
    delimiters = _declared_delimiter(text) + ",;\t|"
    for number, line in enumerate(itertools.islice(split_lines(text), HEADER_WITHIN_LINES), 1):
        for delimiter in delimiters if "\t" in line.strip() else delimiters + SPACES:
            cells = _split_line(line, delimiter)
            if len(cells) > 1 and (places := rule(cells)):
                return Layout(delimiter, cells, places, number)
    return None


# Tables whose columns may have any names, or none.

_QUOTED = re.compile(r'"[^"]*"')
_SPACED_DECIMAL_COMMAS = re.compile(r"\s*[^\s,]+(,\d[^\s,]*)?( +[-+]?\d+,\d[^\s,]*)+\s*")
_FRACTION = re.compile(r"[.,]\d")
_DATE_OR_CLOCK = re.compile(
    r"\d{1,4}([-/.])\s?\d{1,2}\1\s?\d|\d{4}-\d\d$|\d\d?:\d\d"
    r"|(\d\d?[- ][A-Za-z]{3,9}|[A-Za-z]{3,9}\.? \d\d?,)[- ]\d{2}"
)


@dataclass
class Sheet:
    """Delimited text with comments. It is split anew for each pass, as cells take much memory."""

    text: str
    delimiter: str
    name: str

    def rows(self, after_line: int = 0) -> Iterator[Row]:
        """The rows that are not comments. A blank line has no cells."""
        comments = set()

        def lines() -> Iterator[str]:
            number, numbered = after_line, enumerate(split_lines(self.text), 1)
            for number, line in itertools.islice(numbered, after_line, None):
                if _COMMENT.match(line) or (number == 1 and _DECLARED.fullmatch(line)):
                    comments.add(number)
                yield line if number not in comments and line.strip(" \n") else "\n"
            # One more line, so that a quotation left open in the last is refused too.
            comments.add(number + 1)
            yield "\n"

        rows = split_rows(lines(), self.delimiter, self.name, after_line + 1)
        return (row for row in rows if row[0] not in comments)

    def count_rows(self, after_line: int, with_blanks: bool, most: int) -> int:
        """How many lines hold rows, counted up to `most`. It is quick, as no cell is split off."""
        start = sum(map(len, itertools.islice(split_lines(self.text), after_line)))
        pattern = _UNCOMMENTED_LINE if with_blanks else _FILLED_LINE
        found = pattern.finditer(self.text, start, len(self.text.rstrip()))
        return sum(1 for _ in itertools.islice(found, most))

    def comments(self, before_line: int) -> list[Row]:
        """The comments above a line, as cells. numpy.savetxt writes its header as one."""
        found = []
        for number, line in enumerate(itertools.islice(split_lines(self.text), before_line - 1), 1):
            if _COMMENT.match(line) and '"' not in line:
                bare = line.lstrip("# ")
                # savetxt does not put its own delimiter into the header that it is given.
                own = self.delimiter in bare and not (self.delimiter == SPACES and "," in bare)
                cells = _split_line(bare, self.delimiter) if own else bare.replace(",", " ").split()
                found.append((number, cells))
        return found


def guess_delimiter(text: str, decimal: Decimal | None) -> str:
    """The delimiter that divides at least half of the first lines."""
    if declared := _declared_delimiter(text):
        return declared
    filled = (line for line in split_lines(text) if line.strip(" \n") and not _COMMENT.match(line))
    lines = [_QUOTED.sub("0", line) for line in itertools.islice(filled, HEADER_WITHIN_LINES)]

    def mostly(matches: list[bool]) -> bool:
        return 2 * sum(matches) >= len(matches) > 0

    # A comma comes last because it may be a decimal mark between any of the others.
    for delimiter in "\t;|,":
        if mostly([delimiter in line for line in lines]):
            if delimiter != "," or not _are_decimal_commas(lines, decimal):
                return delimiter
            break
    spaced = [len(line.split()) > 1 for line in lines]
    return SPACES if mostly(spaced[1:] or spaced) else _UNDIVIDED


def _are_decimal_commas(lines: list[str], decimal: Decimal | None) -> bool:
    if all(_SPACED_DECIMAL_COMMAS.fullmatch(line) for line in lines[1:] or lines):
        return True
    # A comma beside a name, a blank or a quoted number divides cells whatever the decimal mark.
    lone = all(re.fullmatch(r"[^,]*|\s*[-+]?[\d.]+,\d[^,]*", line) for line in lines)
    return decimal == "comma" and lone


def guess_header(
    sheet: Sheet,
    is_known_name: Callable[[str], object],
    note: Callable[[str], None],
    *,
    has_header: bool | None,
    if_unclear: bool | None,
    setting: str,
) -> Layout:
    """The layout of a table whose header may be missing. The columns' names are then all "".

    `has_header` overrules the cells, and `if_unclear` counts only where they leave a doubt. If
    neither settles it, the error names `setting`.
    """

    def are_names(cells: list[str]) -> bool:
        return any(map(is_known_name, cells)) or all(is_word(cell) for cell in cells if cell)

    cleaned = ((line, [clean_cell(cell) for cell in cells]) for line, cells in sheet.rows())
    rows = list(itertools.islice((row for row in cleaned if any(row[1])), HEADER_WITHIN_LINES))
    if not rows:
        raise InputError(f"{sheet.name} is empty")
    if titles := _count_titles(rows, are_names):
        note(f"what stands above line {rows[titles][0]} is skipped as a title")
    (line, first), below = rows[titles], [cells for _, cells in rows[titles + 1 :]]
    commented = _commented_names(sheet, line, len(first), is_known_name)
    # Below a comment that plainly holds names, a word among numbers is a value.
    is_sure = commented and any(map(is_known_name, commented)) and not is_word(first[0])
    if commented and (is_sure or not any(map(is_word, first))) and has_header is not False:
        note("the comment above the values gives the columns their names")
        return Layout(sheet.delimiter, commented, {}, 0)
    if has_header is None:
        has_header = are_names(first) or _is_header(first, below)
    if has_header is None:
        has_header = if_unclear
    if has_header is None:
        raise SettingError(
            setting,
            f"{sheet.name}, line {line} ({', '.join(first):.60}) may hold names or values: "
            "set it to true if they are names, or else to false",
        )
    if has_header:
        return Layout(sheet.delimiter, [" ".join(name.split()) for name in first], {}, line)
    return Layout(sheet.delimiter, [""] * len(first), {}, rows[titles - 1][0] if titles else 0)


def _count_titles(rows: list[Row], are_names: Callable[[list[str]], bool]) -> int:
    """How many rows stand above the header, which is the widest of the first rows with words."""
    wordy = itertools.takewhile(lambda row: any(map(is_word, row[1])), rows)
    sizes = [(max(i for i, c in enumerate(cells) if c), cells) for _, cells in wordy]
    # Values with a column of text may be wider than their header, and are no header themselves.
    widths = [
        size if index == 0 or are_names(cells) else -1 for index, (size, cells) in enumerate(sizes)
    ]
    return widths.index(max(widths)) if widths else 0


def _commented_names(
    sheet: Sheet, first_line: int, width: int, is_known_name: Callable[[str], object]
) -> list[str] | None:
    """The last comment; or the one before, if only that has a known name, and units follow."""
    last = [list(map(clean_cell, cells)) for _, cells in sheet.comments(first_line)[:-3:-1]]
    fitting = list(itertools.takewhile(lambda cells: len(cells) == width, last))
    return next(
        (own for own in fitting if any(map(is_known_name, own))), fitting[0] if fitting else None
    )


def _is_header(first: list[str], below: list[list[str]]) -> bool | None:
    """Whether a first row that is not plainly names is a header. None if it could be either."""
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


def is_word(text: str) -> bool:
    """Whether a cell can only be a name: it is no number, no blank and no date."""
    is_value = parse_number(text, "point") is not None or parse_number(text, "comma") is not None
    return not is_value and not looks_like_date(text)


def looks_like_date(text: str) -> bool:
    return bool(_DATE_OR_CLOCK.match(clean_cell(text)))
