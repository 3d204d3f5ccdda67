"""From the text of one cell to its number."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from filterbench.errors import SettingError

from ..numbers import Decimal, fitting_marks, parse_number
from ..table import clean_cell
from .grid import Source
from .options import SECTION

_ALSO_NOTHING = {"<na>", "nat", "#na", "n.a."}
# Without this, "1 2" would be read as 12, and 5% as 5 where 0.05 may be meant.
_MISLEADING = re.compile(r"%|\d[\s'’]+(?!\d{3}(?!\d))\d")
_DATE_OR_CLOCK = re.compile(
    r"\d{1,4}([-/.])\s?\d{1,2}\1\s?\d|\d{4}-\d\d$|\d\d?:\d\d"
    r"|(\d\d?[- ][A-Za-z]{3,9}|[A-Za-z]{3,9}\.? \d\d?,)[- ]\d{2}"
)


def cell_value(text: str, decimal: Decimal) -> float | None:
    """NaN for a blank or a word such as NA, and None for what is no number."""
    if not text:
        return math.nan
    # Nearly every cell is plain, and float() is ten times as quick as the general rules.
    if "_" not in text and (decimal == "point" or "." not in text):
        try:
            return float(text if decimal == "point" else text.replace(",", "."))
        except ValueError:
            pass
    return _spelled_value(text, decimal)


@lru_cache(maxsize=256)  # The same few words for no value come again and again.
def _spelled_value(text: str, decimal: Decimal) -> float | None:
    text = clean_cell(text)
    if text.casefold() in _ALSO_NOTHING:
        return math.nan
    return None if _MISLEADING.search(text) else parse_number(text, decimal)


def looks_like_date(text: str) -> bool:
    return bool(_DATE_OR_CLOCK.match(clean_cell(text)))


def is_word(text: str) -> bool:
    """Whether a cell can only be a name: it is no number, no blank and no date."""
    is_value = cell_value(text, "point") is not None or cell_value(text, "comma") is not None
    return not is_value and not looks_like_date(text)


def find_decimal(
    rows: Iterable[tuple[int, Sequence[str]]], delimiter: str, source: Source
) -> Decimal:
    """The mark of the first number that fits only one. 1,234 alone could be either."""
    doubt = None
    for line, cells in rows:
        for text in cells:
            if "," in text or "." in text:
                fits = fitting_marks(clean_cell(text))
                if len(fits) == 1:
                    return "comma" if fits == ["comma"] else "point"
                # Semicolons are how spreadsheets write where the point groups thousands.
                if fits and not doubt and ("," in text or delimiter == ";"):
                    doubt = f"{source.name}, line {line} has {text!r}"
    if doubt:
        raise SettingError(
            f"{SECTION}.decimal",
            f"{doubt}, which may be decimals or thousands: set it to point or comma",
        )
    return "point"
