"""The rankings, in the terminal."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

import rich.table
from rich import box
from rich.console import Console

from ..results.result import Result
from .additions import added_overviews, added_tables
from .comparison import comparisons
from .grid import grid_of, grid_table
from .ranking_tables import equal_terms, ranking
from .tables import TERMINAL_WIDTH, Table, in_parts, narrowed, width_in_letters, with_folded_header

_SHORT_CELL = 16  # Letters, as in "lost 100 of 1000".


def print_tables(results: Sequence[Result], console: Console, rank_by: str | None = None) -> None:
    """The grid over several scenarios, and each one's tables. A leaderboard is its grid alone."""
    groups = comparisons(results, rank_by)
    grid = grid_of(groups)
    if grid:
        _print(grid_table(grid), console, repeated=1)
    for group in [] if grid and grid.newcomers is not None else groups:
        _print(ranking(group), console)
        for table in (*equal_terms(group), *added_tables(group)):
            _print(table, console, repeated=1)
    for overview in added_overviews(groups):
        if isinstance(overview, Table):
            _print(overview, console, repeated=1)
    console.print()


def rankings_as_text(results: Sequence[Result]) -> str:
    grid = grid_of(groups := comparisons(results))
    return as_text(map(ranking, groups), grid_table(grid) if grid else None)


def as_text(tables: Iterable[Table], first: Table | None = None) -> str:
    """`first` may be so wide that it goes on below."""
    text = io.StringIO()
    plainly: dict[str, Any] = {"markup": False, "emoji": False, "highlight": False}
    console = Console(file=text, force_terminal=False, force_jupyter=False, **plainly)
    if first:
        _print(first, console, repeated=1)
    for table in tables:
        _print(table, console)
    return text.getvalue().strip("\n")


def _print(table: Table, console: Console, repeated: int = 0) -> None:
    """With `repeated`, a wide table goes on below, with so many of its first columns again."""
    width = min(console.width, TERMINAL_WIDTH) if console.is_terminal else TERMINAL_WIDTH
    console.width, table = width, narrowed(table, width)
    if width_in_letters(table) > width:
        table = with_folded_header(table)
    console.print(f"\n{table.title}", style="bold", soft_wrap=False)

    def fits(part: Table) -> bool:
        return not repeated or width_in_letters(part, _SHORT_CELL) <= width

    parts = in_parts(table, fits, repeated)
    for place, part in enumerate(parts):
        lines = rich.table.Table(
            box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False, show_edge=False
        )
        for k, name in enumerate(part.header):
            is_text = k in part.text_columns
            # Where the width is short, the long labels fold and the figures stay whole.
            is_short = (
                max(map(len, [*name.split("\n"), *(row[k] for row in part.rows)])) <= _SHORT_CELL
            )
            side: Any = "left" if is_text else "right"
            lines.add_column(name, justify=side, overflow="fold", no_wrap=is_short or not is_text)
        for row in part.rows:
            lines.add_row(*row)
        console.print(end="\n" * (place > 0))
        console.print(lines, soft_wrap=False)
    for note in filter(None, [table.verdict, *table.notes]):
        console.print(note, soft_wrap=False)
