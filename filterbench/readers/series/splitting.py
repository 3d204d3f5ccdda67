"""From text to rows of cells, whatever separates them."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...core.errors import InputError
from ..table import BLANKS, HEADER_WITHIN_LINES, split_lines
from .grid import Source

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
