"""Tables of the same columns, one below the other."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Indices
from .table import Column, Table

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
    """Its messages still name the file and the line."""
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
