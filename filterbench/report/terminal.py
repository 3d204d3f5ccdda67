"""The rankings, in the terminal."""

import io
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from ..results.result import Result
from .additions import added_overviews, added_tables
from .comparison import comparisons
from .tables import equal_terms, ranking

# Dropped in this order until a ranking fits; summary.csv and the page have them all.
_FIRST_DROPPED = ("gsd", "log evidence", "CRPS", "spread", "ESS", "runs")
_LAST_DROPPED = ("RMSE", "unbeaten", "CPU s", "ties with #")
_FOLDED_WIDTH = 24  # A longer cell can go on in further lines.


def print_tables(results: Sequence[Result], console: Console, rank_by: str | None = None) -> None:
    if not console.is_terminal:
        console.width = 200
    groups = comparisons(results, rank_by)
    tables = [
        table
        for group in groups
        for table in (ranking(group), *equal_terms(group), *added_tables(group))
    ]
    for table in (*tables, *added_overviews(groups)):
        widths = [
            max(map(len, column)) + 2 for column in zip(table.header, *table.rows, strict=True)
        ]
        widths = [min(width, _FOLDED_WIDTH) for width in widths]
        columns = list(range(len(widths)))
        for name in (*_FIRST_DROPPED, *reversed(table.expendable), *_LAST_DROPPED):
            if sum(widths[i] for i in columns) > console.width:
                named = (
                    i
                    for i in columns[4:]
                    if table.header[i].partition(" (")[0] == name or table.header[i] == name
                )
                columns = sorted(set(columns) - set(named))
        grid = Table(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False, show_edge=False)
        for i in columns:
            side = i in table.text_columns
            grid.add_column(table.header[i], justify="left" if side else "right", overflow="fold")
        for row in table.rows:
            grid.add_row(*(row[i] for i in columns))
        console.print(f"\n{table.title}", style="bold")
        console.print(grid, soft_wrap=False)
        for note in filter(None, [table.verdict, *table.notes]):
            console.print(note)
    console.print()


def tables_as_text(results: Sequence[Result]) -> str:
    text = io.StringIO()
    plainly: dict[str, Any] = {"markup": False, "emoji": False, "highlight": False}
    print_tables(results, Console(file=text, force_terminal=False, force_jupyter=False, **plainly))
    return text.getvalue().lstrip("\n")
