"""What leads a report, before its ranking."""

from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.registry import registered
from .additions import about, as_picture, as_table, failure
from .comparison import Comparison
from .gallery import embed
from .style import Picture, styled
from .tables import Table

#: "text", "table", "picture" or "markup", and the thing itself.
Part = tuple[str, object]


class Opening(NamedTuple):
    title: str
    parts: list[Part]


def openings(comparison: Comparison) -> list[Opening]:
    """The registered ones that have something to show. One that fails costs only itself."""
    found = []
    for name, make in registered("opening").items():
        try:
            with styled():
                parts = [_part(each, name) for each in _listed(make(comparison))]
        except Exception as error:
            parts = [("text", failure(f"The opening {name} failed", error))]
        found += [Opening(about(make, name), parts)] * bool(parts)
    return found


def _listed(given: Any) -> list[object]:
    is_one = isinstance(given, str | Table | Axes | Picture) or hasattr(given, "_repr_html_")
    return [] if given is None else [given] if is_one else list(given)


def _part(given: object, name: str) -> Part:
    if isinstance(given, str):
        return "text", given
    if isinstance(given, Table | pd.DataFrame):
        return "table", given if isinstance(given, Table) else as_table(given, "")
    if isinstance(given, Figure | Axes | Picture):
        return "picture", embed(as_picture(given, name, ""))
    if not hasattr(given, "_repr_html_"):
        raise TypeError(f"it must give text, tables, figures or markup, not {type(given).__name__}")
    return "markup", given._repr_html_()
