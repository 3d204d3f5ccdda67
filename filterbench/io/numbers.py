"""From the text of one cell to its number: missing values, decimal marks and thousands."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Literal, TypeVar

Decimal = Literal["point", "comma"]
_Place = TypeVar("_Place")

BLANKS = " \t\n\xa0\u200b\u202f"
#: The spellings of a missing value, in lower case.
MISSING = {"", "-", "--", "–", "—", "−", "?", ".", "nan", "nat", "null", "none", "missing"}
MISSING |= {"na", "n/a", "n.a.", "#na", "#n/a", "<na>"}
_TO_ASCII = str.maketrans("−–'’", "--  ")
# Chinese and Japanese keyboards type digits and signs in full width.
_TO_ASCII |= str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")


def _pattern(mark: str, thousands: str) -> re.Pattern[str]:
    """A number with this decimal mark. A space may only set off groups of three digits."""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{thousands}\d{{3}})+|(?: \d{{3}})+)"
    fraction = r"\d+|\d{3}(?: \d{3})+"
    digits = rf"(?:{whole})(?:{mark}(?:{fraction})?)?|{mark}(?:{fraction})"
    return re.compile(rf"[-+]? ?(?:{digits})(?: ?[eE][-+]?\d+)?", re.ASCII)


_PATTERNS: dict[Decimal, re.Pattern[str]] = {
    "point": _pattern(r"\.", ","),
    "comma": _pattern(",", r"\."),
}


def parse_number(text: str, decimal: Decimal) -> float | None:
    """The cell's value, which may be infinite. NaN if it is missing; None if it is no number."""
    if not text:
        return math.nan
    # Nearly every cell is plain, and float() is ten times as quick as the general rules.
    if "_" not in text and (decimal == "point" or "." not in text):
        try:
            return float(text if decimal == "point" else text.replace(",", "."))
        except ValueError:
            pass
    text = clean_cell(text)
    if text.casefold() in MISSING:
        return math.nan
    if not _PATTERNS[decimal].fullmatch(text := _normalized(text)):
        return None
    thousands = "," if decimal == "point" else "."
    return float(text.replace(" ", "").replace(thousands, "").replace(",", "."))


def parse_measure(text: str, decimal: Decimal | None = None) -> float | None:
    """As `parse_number`, for a column whose unit is known: 5% is 5, and infinity is no number.

    With no `decimal`, a point and a comma are both decimal marks.
    """
    text = _without_percent(text) or text
    value = parse_number(text if decimal else text.replace(",", "."), decimal or "point")
    return None if value is None or math.isinf(value) else value


def find_decimal(
    cells: Iterable[tuple[_Place, str]],
    delimiter: str,
    ambiguous: Callable[[_Place, str], Exception],
) -> Decimal:
    """The decimal mark of the first number that fits only one.

    If there are only numbers such as 1,234, this raises what `ambiguous` makes of the first.
    """
    doubt = None
    for place, text in cells:
        marks = fitting_marks(text)
        if len(marks) == 1:
            return marks[0]
        # 1.234 is in doubt only between semicolons, which spreadsheets use with decimal commas.
        if marks and not doubt and ("," in text or delimiter == ";"):
            doubt = place, text
    if doubt:
        raise ambiguous(*doubt)
    return "point"


def fitting_marks(text: str) -> list[Decimal]:
    """The decimal marks with which a cell is a number. Empty if it has no point and no comma."""
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    if "." not in text and "," not in text:
        return []
    text = _normalized(_without_percent(clean_cell(text)))
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]


def clean_cell(text: str) -> str:
    """Without blanks, or the marks by which a spreadsheet keeps a value as text."""
    text = text.strip(BLANKS)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def _normalized(text: str) -> str:
    return " ".join(text.translate(_TO_ASCII).split())


def _without_percent(text: str) -> str:
    return text[:-1] if text.endswith(("%", "％")) else text
