"""The pictures and tables that plugins have registered. One that fails costs only itself."""

import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import where_raised
from ..io.storage import write_or_divert
from ..plugins.registry import registered
from ..results.summary import as_csv
from .comparison import Comparison
from .style import Picture, styled
from .tables import Table, number


def added_pictures(name: str, comparison: Comparison) -> Iterator[Picture]:
    """What the registered picture of that name draws."""
    draw = registered("picture")[name]
    drawn = draw(comparison)
    for each in [drawn] if isinstance(drawn, Figure | Axes | Picture) else drawn or ():
        yield as_picture(each, name, about(draw, name))


def as_picture(drawn: object, name: str, caption: str) -> Picture:
    figure = drawn.figure if isinstance(drawn, Axes | Picture) else drawn
    if not isinstance(figure, Figure):
        raise TypeError(f"it must return a matplotlib figure, not {type(drawn).__name__}")
    if figure.canvas.manager:  # A notebook would show it again, and pyplot would keep it.
        sys.modules["matplotlib.pyplot"].close(figure)
    return drawn if isinstance(drawn, Picture) else Picture(name, caption, figure)


def added_tables(comparison: Comparison) -> Iterator[Table]:
    return (each for each in _made("table", comparison) if isinstance(each, Table))


def added_overviews(comparisons: Sequence[Comparison]) -> list[Table | Picture]:
    with styled():
        return list(_made("overview", comparisons))


def _made(role: str, subject: object) -> Iterator[Table | Picture]:
    for name, tabulate in registered(role).items():
        try:
            made = tabulate(subject)
            if role == "overview" and isinstance(made, Picture):
                yield as_picture(made, name, "")
            elif made is not None:
                yield made if isinstance(made, Table) else as_table(made, about(tabulate, name))
        except Exception as error:
            yield Table(name, [], [], (), [failure("This table failed", error)], "")


def write_added_files(comparisons: Sequence[Comparison], out: Path) -> Iterator[str]:
    """Write each one, and give a message for any that fails."""
    for name, export in registered("file").items():
        try:
            if (content := export(comparisons)) is not None:
                frame = pd.DataFrame(content)
                text = as_csv(frame.columns, frame.itertuples(index=False))
                write_or_divert(out / f"{'plugin_' * (name == 'summary')}{name}.csv", text)
        except Exception as error:
            if isinstance(error, OSError):
                raise
            yield failure(f"{name}.csv was not written", error)


def failure(what: str, error: Exception) -> str:
    """The sentence that stands in the report for something that could not be made."""
    return f"{what}: {where_raised(error)}"


def about(function: Callable[..., Any], name: str) -> str:
    own = function.__doc__ if inspect.isroutine(function) else None
    return " ".join((own or name).split())


def as_table(content: Any, title: str) -> Table:
    frame = pd.DataFrame(content)
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(names="" if frame.index.names == [None] else None)
    rows = [
        [number(float(cell)) if pd.api.types.is_float(cell) else str(cell) for cell in row]
        for row in frame.itertuples(index=False)
    ]
    words = tuple(i for i, kind in enumerate(frame.dtypes) if kind.kind not in "iuf")
    return Table(title, list(map(str, frame.columns)), rows, words, [], "")
