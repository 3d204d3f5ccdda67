"""Numbers as people write them."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array
from .table import Table

Decimal = Literal["point", "comma"]
_NOTHING = {
    "",
    "-",
    "--",
    "–",
    "—",
    "?",
    ".",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "missing",
}
_SPELLINGS = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys(" \xa0\u2009\u202f'’"))
# Chinese and Japanese keyboards type digits and signs in full width.
_SPELLINGS |= str.maketrans("０１２３４５６７８９．，－＋％", "0123456789.,-+%", "\u3000")
_MOST_UNREADABLE = 0.05
_FORMS = {
    style: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for style, mark, group in (("point", r"\.", ","), ("comma", ",", r"\."))
}


def _bare(text: str) -> str:
    return text.translate(_SPELLINGS).removesuffix("%")


def fitting_marks(text: str) -> list[str]:
    """The decimal marks, point or comma, with which a text is a number."""
    return [style for style, form in _FORMS.items() if form.fullmatch(_bare(text))]


def decimal_mark(table: Table, names: Sequence[str], setting: str) -> Decimal:
    """The mark that these columns use. 1,234 alone could be either, and is refused."""
    proof: dict[str, tuple[str, int]] = {}
    unsure: dict[str, tuple[str, int]] = {}
    for name in names:
        for index, text in enumerate(map(_bare, table.columns[name].texts)):
            if "," in text or "." in text:
                fits = fitting_marks(text)
                if len(fits) == 1:
                    proof.setdefault(fits[0], (name, index))
                elif fits:
                    unsure.setdefault("," if "," in text else ".", (name, index))
    if len(proof) == 2:
        first, second = (table.where(*place) for place in proof.values())
        raise InputError(f"decimal points and commas are mixed ({first}; {second}): use one")
    # Semicolons are how spreadsheets write where the point groups thousands.
    doubt = unsure.get(",") or (unsure.get(".") if table.layout.delimiter == ";" else None)
    if doubt and not proof:
        raise InputError(f"{table.where(*doubt)}, which may be decimals or thousands: {setting}")
    return "comma" if "comma" in proof else "point"


def parse_number(text: str, decimal: Decimal) -> float | None:
    """NaN for a mark of no value, and None for what is not a number."""
    if text.casefold() in _NOTHING:
        return np.nan
    if not _FORMS[decimal].fullmatch(text := _bare(text)):
        return None
    value = float(
        text.replace(",", "") if decimal == "point" else text.replace(".", "").replace(",", ".")
    )
    return value if np.isfinite(value) else None


def numbers(table: Table, name: str, decimal: Decimal, notes: list[str] | None = None) -> Array:
    """A column's values. With `notes`, a few that are not numbers are noted and left as NaN."""
    column = table.columns[name]
    parsed = [parse_number(text, decimal) for text in column.texts]
    unreadable = [value is None for value in parsed]
    if any(unreadable):
        count, first = column.per_row(unreadable).sum(), table.where(name, unreadable.index(True))
        if notes is None or count > max(_MOST_UNREADABLE * len(column.codes), 1):
            raise InputError(f"{first}, which is not a number with a decimal {decimal}")
        notes.append(f"{count} values are not numbers, and count as missing; the first: {first}.")
    return column.per_row(np.array(parsed, float))
