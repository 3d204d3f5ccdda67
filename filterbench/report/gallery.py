"""From figures to what the page embeds, and to files if a format is asked for."""

import base64
import io
import multiprocessing
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ..io.storage import write_or_divert
from ..run.pool import forks, leave_with_parent
from .additions import failure
from .style import Picture, styled

Embedded = dict[str, str]
_DOTS_PER_INCH = 130
_PNG_EFFORT = 3  # The compression level, of 9. More takes much longer, for slightly smaller files.
_MOST_WORKERS = 8


class Drawing(NamedTuple):
    title: str
    draw: Callable[[], Iterable[Picture]]
    #: The name of a registered picture, whose failure is reported in its place.
    plugin: str = ""


# Forked workers inherit these, which spares pickling every result for every figure.
_drawings: list[Drawing] = []


def render(
    drawings: Sequence[Drawing], folder: Path, file_format: str | None, workers: int
) -> list[list[Embedded]]:
    """Each drawing's pictures."""
    _drawings[:] = drawings
    one, indices = partial(_render_one, folder, file_format), range(len(drawings))
    try:
        if workers == 1 or not forks():
            return list(map(one, indices))
        forking = multiprocessing.get_context("fork")
        with ProcessPoolExecutor(min(workers, _MOST_WORKERS), forking, leave_with_parent) as pool:
            return list(pool.map(one, indices))
    finally:
        _drawings.clear()


def _render_one(folder: Path, file_format: str | None, index: int) -> list[Embedded]:
    try:
        return _embedded(folder, file_format, index)
    except Exception as error:
        if not (name := _drawings[index].plugin):
            raise
        message = failure(f"The picture {name} failed", error)
        print(message, file=sys.stderr)
        return [{"caption": message, "png": ""}]


def _embedded(folder: Path, file_format: str | None, index: int) -> list[Embedded]:
    embedded, (title, draw, _) = [], _drawings[index]
    with styled():
        for picture in draw():
            if file_format:
                name = re.sub(r"[^\w.]+", "-", f"{index:03} {title[:80]} {picture.name[:100]}")
                write_or_divert(
                    folder / f"{name}.{file_format}", _saved(picture.figure, file_format)
                )
            embedded.append(embed(picture))
    return embedded


def embed(picture: Picture) -> Embedded:
    png = base64.b64encode(_saved(picture.figure, "png")).decode()
    return {"caption": picture.caption, "png": png, "inches": f"{picture.figure.get_figwidth():g}"}


def shown_in_notebooks(figure: Figure) -> Figure:
    """A notebook draws a figure that pyplot did not make only if it has this method."""
    vars(figure)["_repr_png_"] = partial(_saved, figure, "png")
    return figure


def _saved(figure: Figure, file_format: str) -> bytes:
    image = io.BytesIO()
    options: Any = {"pil_kwargs": {"compress_level": _PNG_EFFORT}} if file_format == "png" else {}
    with styled():
        figure.savefig(image, format=file_format, dpi=_DOTS_PER_INCH, **options)
    return image.getvalue()
