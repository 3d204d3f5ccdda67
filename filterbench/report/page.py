"""report.html, which is one file with nothing to fetch, and the files beside it."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from ..core.atomic import write_atomically
from ..core.registry import is_built_in, registered
from ..results.result import Result
from ..results.summary import summary_csv
from . import behaviour, exports
from .additions import added_overviews, added_pictures, added_tables, write_added_files
from .budgets import equal_terms
from .comparison import Comparison, comparisons
from .gallery import Drawing, Embedded, render
from .lines import reading_lines, state_lines
from .maps import maps
from .parameters import parameter_pictures
from .settings import against_settings
from .stages import stage_tables
from .tables import ranking
from .timespace import time_space
from .troubles import troubles

MOST_DETAILED = 12
_DETAILS = (
    behaviour.cost_and_spread,
    behaviour.error_over_time,
    behaviour.rank_histograms,
    reading_lines,
    state_lines,
    time_space,
    maps,
    parameter_pictures,
)


def write_report(
    results: Sequence[Result],
    out: Path,
    skipped: Sequence[str] = (),
    figures: str | None = None,
    workers: int = 1,
    rank_by: str | None = None,
) -> Path:
    """Write the page and its tables into `out`, and give the page's path.

    With `figures` ("pdf" or "svg"), each figure is also saved in `out`/figures.
    """
    groups = comparisons(results, rank_by)
    tables = [table for group in groups for table in (ranking(group), *equal_terms(group))]
    overviews = list(added_overviews(groups))
    write_atomically(out / "summary.csv", summary_csv(results))
    write_atomically(out / "ranking.md", exports.markdown([*overviews, *tables]))
    write_atomically(out / "ranking.tex", exports.latex([*overviews, *tables]))
    skipped = [*skipped, *write_added_files(groups, out)]

    drawn = [group for group in groups if group.scored]
    drawings = [Drawing("", partial(against_settings, results))]
    added = registered("picture")
    for group in drawn[:MOST_DETAILED]:
        drawings += [Drawing(group.title, partial(draw, group)) for draw in _DETAILS]
        drawings += [
            Drawing(group.title, partial(added_pictures, name, group), name * (not is_built_in(f)))
            for name, f in added.items()
        ]
    sweeps, *pictures = render(drawings, out / "figures", figures, workers)
    each = len(_DETAILS) + len(added)
    details = [
        _details(g, pictures[k * each :][:each]) for k, g in enumerate(drawn[:MOST_DETAILED])
    ]

    def gathered(key: str) -> list[Any]:
        return list(dict.fromkeys(r.context[key] for r in results if key in r.context))

    page = _template("page.html.jinja").render(
        title="; ".join(gathered("title")) or "Filter comparison",
        skipped=skipped,
        tables=tables,
        overviews=overviews,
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


def tables_as_html(results: Sequence[Result]) -> str:
    """The rankings alone, for a notebook."""
    return _template("notebook.html.jinja").render(tables=map(ranking, comparisons(results)))


def _template(name: str) -> Template:
    loader = PackageLoader(__package__, ".")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined).get_template(name)


def _details(group: Comparison, pictures: list[list[Embedded]]) -> dict[str, Any]:
    return {
        "title": group.title,
        "notes": group.scored[0].context["notes"],
        "tables": [*added_tables(group), *stage_tables(group)],
        "pictures": [*chain(*pictures)],
    }
