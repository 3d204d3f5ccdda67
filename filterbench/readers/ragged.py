"""Telling a row that only lacks its last, empty cells from one whose cells have moved."""

import re
from collections import Counter
from collections.abc import Sequence

_SAMPLE_ROWS = 300
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_LIST = re.compile(r"[{\[(].*[,;| ].*[}\])]|[-\d.]+(?:(?:[;|]|,) *[-\d.]+){2,}|[\d.]+[;|][\d.]+")
_NO_VALUE = re.compile(r"\W*|#?n/?a|nan|null|none|missing", re.I)
#: How many times larger or smaller than all the others a value may be, and still belong.
_SPREAD = 3


def _number(text: str) -> float | None:
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


class _Contents:
    """What one column of the whole rows holds."""

    def __init__(self, cells: set[str]) -> None:
        texts = [cell for cell in cells if not _NO_VALUE.fullmatch(cell)]
        sizes = [abs(value) for value in map(_number, texts) if value is not None]
        self.is_known, self._has_words = bool(texts), len(sizes) < len(texts)
        self.has_lists = any(map(_LIST.fullmatch, texts))
        self._is_whole = all(size.is_integer() for size in sizes)
        self._span = (min(sizes) / _SPREAD, max(sizes) * _SPREAD) if sizes else None

    def admits(self, cell: str) -> bool:
        if (value := _number(cell)) is None:
            return self._has_words or bool(_NO_VALUE.fullmatch(cell))
        if self._span is None or (self._is_whole and not value.is_integer()):
            return False
        return value == 0 or self._span[0] <= abs(value) <= self._span[1]


def shifted_rows(rows: Sequence[list[str]], width: int, is_padded: bool) -> set[int]:
    """The indices of the rows, of another length than the whole ones, that cannot be trusted.

    Such a row has a list in a cell, or its last value belongs where it would stand in a whole row,
    and not where it does. With `is_padded`, no short row is trusted if whole rows end in empty
    cells, since their writer then does not drop those.
    """
    lengths = Counter(map(len, rows))
    usual = max((n for n in lengths if n >= width), key=lengths.__getitem__, default=width)
    odd = [index for index, row in enumerate(rows) if len(row) != usual and "".join(row).strip()]
    if not odd:
        return set()
    whole = [row for row in rows if len(row) == usual and "".join(row).strip()]
    keeps_blanks = is_padded and sum(not row[width - 1].strip() for row in whole) >= len(odd)
    sample = whole[:: len(whole) // _SAMPLE_ROWS + 1]
    columns = [_Contents({row[k].strip() for row in sample}) for k in range(usual)]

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
