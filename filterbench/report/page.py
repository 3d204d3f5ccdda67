"""report.html, which is one file with nothing to fetch, and the files beside it."""

import base64
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..atomic import write_atomically
from ..results.result import Result
from ..results.summary import summary_csv
from . import behaviour, exports
from .comparison import Comparison, comparisons
from .damage import damage_pictures, damage_table
from .parameters import parameter_pictures
from .settings import against_settings
from .style import Picture, styled
from .tables import ranking
from .timespace import time_space
from .traffic import map_pictures, queue_pictures
from .troubles import troubles
from .vehicles import vehicle_pictures

_DOTS_PER_INCH = 130
MOST_DETAILED = 12
_DETAILS = (
    behaviour.cost_and_spread,
    behaviour.error_over_time,
    behaviour.rank_histograms,
    time_space,
    map_pictures,
    damage_pictures,
    queue_pictures,
    vehicle_pictures,
    parameter_pictures,
)


def write_report(
    results: Sequence[Result], out: Path, skipped: Sequence[str] = (), figures: str | None = None
) -> Path:
    """Write the page and its tables into `out`, and give the page's path.

    With `figures` ("pdf" or "svg"), each figure is also saved in `out`/figures.
    """
    groups = comparisons(results)
    tables = [ranking(group) for group in groups]
    write_atomically(out / "summary.csv", summary_csv(results))
    write_atomically(out / "ranking.md", exports.markdown(tables))
    write_atomically(out / "ranking.tex", exports.latex(tables))

    gallery = _Gallery(out / "figures", figures)
    drawn = [group for group in groups if group.scored]
    with styled():
        sweeps = gallery.add("", against_settings(results))
        details = [_details(group, gallery) for group in drawn[:MOST_DETAILED]]

    def gathered(key: str) -> list[Any]:
        return list(dict.fromkeys(r.context[key] for r in results if key in r.context))

    loader = PackageLoader(__package__, ".")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    page = templates.get_template("page.html.jinja").render(
        title="; ".join(gathered("title")) or "Filter comparison",
        skipped=skipped,
        tables=tables,
        sweeps=sweeps,
        details=details,
        undrawn=len(drawn) - len(details),
        troubles=troubles(groups),
        commands=gathered("command"),
        seeds=sorted({result.config["seed"] for result in results}),
        versions=list(dict.fromkeys(result.versions for result in results)),
    )
    write_atomically(out / "report.html", page)
    return out / "report.html"


def _details(group: Comparison, gallery: "_Gallery") -> dict[str, Any]:
    pictures = gallery.add(group.title, (picture for draw in _DETAILS for picture in draw(group)))
    notes, bridges = group.scored[0].context["notes"], damage_table(group)
    return {"title": group.title, "notes": notes, "bridges": bridges, "pictures": pictures}


class _Gallery:
    """Turns figures into what the page embeds, and into files if a format is asked for."""

    def __init__(self, folder: Path, file_format: str | None) -> None:
        self._folder, self._format, self._count = folder, file_format, 0

    def add(self, prefix: str, pictures: Iterable[Picture]) -> list[dict[str, str]]:
        embedded = []
        for picture in pictures:
            self._count += 1
            if self._format:
                name = re.sub(
                    r"[^\w.]+", "-", f"{self._count:02} {prefix[:80]} {picture.name[:80]}"
                )
                write_atomically(
                    self._folder / f"{name}.{self._format}", _saved(picture, self._format)
                )
            png = base64.b64encode(_saved(picture, "png")).decode()
            embedded.append({"caption": picture.caption, "png": png})
        return embedded


def _saved(picture: Picture, file_format: str) -> bytes:
    image = io.BytesIO()
    picture.figure.savefig(image, format=file_format, dpi=_DOTS_PER_INCH)
    return image.getvalue()
