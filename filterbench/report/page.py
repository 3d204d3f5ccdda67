"""report.html, which is one file with nothing to fetch, and the files beside it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..io.storage import write_atomically
from ..plugins.registry import registered
from ..results.result import Result
from ..results.summary import summary_csv
from . import behaviour, exports, style
from .additions import (
    about,
    added_overviews,
    added_pictures,
    added_tables,
    as_picture,
    as_table,
    failure,
    write_added_files,
)
from .behaviour import innovation_pictures, stage_pictures, stage_tables
from .comparison import Comparison, comparisons, fit_note, may_compare_errors
from .fields import error_maps, maps, time_space, time_space_errors, would_mislead
from .gallery import Drawing, Embedded, embed, render
from .lines import parameter_pictures, reading_lines, state_lines
from .standings import against_settings, standings
from .style import Picture, styled
from .tables import Table, equal_terms, number, ranking, troubles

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


# What the page says of one comparison, from its answer down.


@dataclass
class Section:
    number: int
    title: str
    verdict: str
    ranking: Table
    #: What the scores cover, and what is not drawn.
    scope: list[str]
    budgets: list[Table]
    #: The scenario's own, on what it read.
    notes: list[str]
    explanation: list[Embedded] = field(default_factory=list)
    added_tables: list[Table] = field(default_factory=list)
    added_pictures: list[Embedded] = field(default_factory=list)
    stage_tables: list[Table] = field(default_factory=list)
    diagnostics: list[Embedded] = field(default_factory=list)

    @property
    def has_diagnostics(self) -> bool:
        return any((self.added_tables, self.added_pictures, self.stage_tables, self.diagnostics))


def section(place: int, comparison: Comparison) -> Section:
    """Its answer in words and tables, with no figures yet."""
    table, first = ranking(comparison), comparison.scored[:1]
    scope = [style.in_words(job) for job in first]
    if not may_compare_errors(comparison):
        scope.append("No figure compares these jobs' errors, since it would suggest a winner.")
    elif would_mislead(comparison):
        scope.append(
            "There are no error maps: the stored estimates were given the readings that they "
            "would be measured against, so copying them would look best."
        )
    return Section(
        place,
        comparison.title,
        table.verdict or _without_rivals(comparison),
        table,
        scope,
        list(equal_terms(comparison)),
        [note for job in first for note in job.context["notes"]],
    )


def _without_rivals(comparison: Comparison) -> str:
    """The answer where there is nothing to rank."""
    score = comparison.ranked
    if not comparison.contenders:
        return f"No job has a {score.heading}." if comparison.scored else "Every job failed."
    job = comparison.contenders[0]
    value, low, high = job.estimate(score.name)
    label, units = comparison.labels[job], job.units(score.name)
    if not np.isfinite(value):
        return f"{label} blew up, and there is no other job to rank."
    words = f"{label} has {score.heading} {number(value)}" + f" {units}" * style.has_units(units)
    words += f" (95% interval {number(low)} to {number(high)})" if np.isfinite(low) else ""
    words += ", and diverged" * (job.status == "diverged")
    return f"{words}. There is no other job to rank it against.{fit_note(job)}"


# What leads a report, before its ranking.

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
