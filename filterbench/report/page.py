"""report.html, which is one file with nothing to fetch, and the files beside it."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..core.atomic import write_atomically
from ..models.traffic.pictures.damage import damage_pictures, damage_table
from ..models.traffic.pictures.roads import map_pictures, queue_pictures
from ..models.traffic.pictures.vehicles import vehicle_pictures
from ..results.result import Result
from ..results.summary import summary_csv
from . import behaviour, exports
from .comparison import Comparison, comparisons
from .gallery import Drawing, Embedded, render
from .parameters import parameter_pictures
from .settings import against_settings
from .tables import ranking
from .timespace import time_space
from .troubles import troubles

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
    results: Sequence[Result],
    out: Path,
    skipped: Sequence[str] = (),
    figures: str | None = None,
    workers: int = 1,
) -> Path:
    """Write the page and its tables into `out`, and give the page's path.

    With `figures` ("pdf" or "svg"), each figure is also saved in `out`/figures.
    """
    groups = comparisons(results)
    tables = [ranking(group) for group in groups]
    write_atomically(out / "summary.csv", summary_csv(results))
    write_atomically(out / "ranking.md", exports.markdown(tables))
    write_atomically(out / "ranking.tex", exports.latex(tables))

    drawn = [group for group in groups if group.scored]
    drawings = [Drawing("", partial(against_settings, results))]
    drawings += [
        Drawing(g.title, partial(draw, g)) for g in drawn[:MOST_DETAILED] for draw in _DETAILS
    ]
    sweeps, *pictures = render(drawings, out / "figures", figures, workers)
    each = len(_DETAILS)
    details = [
        _details(g, pictures[k * each :][:each]) for k, g in enumerate(drawn[:MOST_DETAILED])
    ]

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


def _details(group: Comparison, pictures: list[list[Embedded]]) -> dict[str, Any]:
    notes, bridges = group.scored[0].context["notes"], damage_table(group)
    return {
        "title": group.title,
        "notes": notes,
        "bridges": bridges,
        "pictures": [*chain(*pictures)],
    }
