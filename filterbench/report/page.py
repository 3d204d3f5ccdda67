"""report.html, which is one file with nothing to fetch, and the files beside it."""

from collections.abc import Sequence
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from ..core.atomic import write_atomically
from ..core.registry import registered
from ..results.result import Result
from ..results.summary import summary_csv
from . import behaviour, exports
from .additions import added_overviews, added_pictures, added_tables, write_added_files
from .comparison import comparisons
from .gallery import Drawing, render
from .lines import reading_lines, state_lines
from .maps import error_maps, maps
from .openings import openings
from .parameters import parameter_pictures
from .sections import section
from .settings import against_settings
from .stages import innovation_pictures, stage_pictures, stage_tables
from .standings import standings
from .tables import ranking
from .timespace import time_space, time_space_errors
from .troubles import troubles

MOST_DETAILED = 12
_EXPLANATION = (standings, behaviour.error_over_time, time_space_errors, error_maps)
_DIAGNOSTICS = (
    stage_pictures,
    innovation_pictures,
    behaviour.rank_histograms,
    behaviour.cost_and_spread,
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
    sections = [section(place, group) for place, group in enumerate(groups, 1)]
    tables = [table for each in sections for table in (each.ranking, *each.budgets)]
    overviews = list(added_overviews(groups))
    write_atomically(out / "summary.csv", summary_csv(results))
    write_atomically(out / "ranking.md", exports.markdown([*overviews, *tables]))
    write_atomically(out / "ranking.tex", exports.latex([*overviews, *tables]))
    skipped = [*skipped, *write_added_files(groups, out)]

    scored = [(group, each) for group, each in zip(groups, sections, strict=True) if group.scored]
    drawings = [Drawing("", partial(against_settings, results, groups))]
    added = registered("picture")
    for group, _ in scored[:MOST_DETAILED]:
        drawings += [Drawing(group.title, partial(f, group)) for f in _EXPLANATION + _DIAGNOSTICS]
        drawings += [
            Drawing(group.title, partial(added_pictures, name, group), name) for name in added
        ]
    pictures = iter(render(drawings, out / "figures", figures, workers))
    sweeps = next(pictures)
    for group, each in scored[:MOST_DETAILED]:
        each.explanation, each.diagnostics, each.added_pictures = (
            [*chain(*islice(pictures, len(part)))] for part in (_EXPLANATION, _DIAGNOSTICS, added)
        )
        each.added_tables, each.stage_tables = [*added_tables(group)], [*stage_tables(group)]

    opened = [(group.title, own) for group, _ in scored[:MOST_DETAILED] if (own := openings(group))]

    def gathered(key: str) -> list[Any]:
        return list(dict.fromkeys(r.context[key] for r in results if key in r.context))

    page = _template("page.html.jinja").render(
        title="; ".join(gathered("title")) or ("Report" if opened else "Filter comparison"),
        skipped=skipped,
        sections=sections,
        overviews=overviews,
        openings=opened,
        sweeps=sweeps,
        undrawn=len(scored[MOST_DETAILED:]),
        has_twins=not all(result.is_recorded for result in results),
        has_recorded=any(result.is_recorded for result in results),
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


@cache
def _template(name: str) -> Template:
    loader = PackageLoader(__package__, ".")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined).get_template(name)
