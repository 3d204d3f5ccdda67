"""The rankings, in the terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from ..models.traffic.pictures.damage import damage_table
from ..results.result import Result
from .comparison import comparisons
from .tables import ranking

# Dropped in this order until a table fits; summary.csv and the page have them all.
_EXPENDABLE = (
    "gsd",
    "log evidence",
    "CRPS",
    "spread",
    "ESS",
    "runs",
    "persistence",
    "10-min forecast",
    "P(true damage)",
    "CPU s",
    "ties with #",
)


def print_tables(results: Sequence[Result], console: Console) -> None:
    if not console.is_terminal:
        console.width = 200
    groups = comparisons(results)
    tables = [table for group in groups for table in (ranking(group), damage_table(group)) if table]
    for table in tables:
        widths = [
            max(map(len, column)) + 2 for column in zip(table.header, *table.rows, strict=True)
        ]
        shown = dict(zip(table.header, widths, strict=True))
        for name in _EXPENDABLE:
            if sum(shown.values()) > console.width:
                shown.pop(name, None)
        columns = [table.header.index(name) for name in shown]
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
