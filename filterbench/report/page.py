"""report.html, which is one file with nothing to fetch, and the files beside it."""

from collections.abc import Iterator, Sequence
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

from ..io.storage import write_or_divert
from ..plugins.registry import registered
from ..results.result import Result
from ..results.summary import summary_csv
from . import behaviour, style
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
from .grid import grid_csv, grid_of, grid_picture, grid_table
from .latex import latex
from .lines import parameter_pictures, reading_lines, state_lines
from .markdown import markdown
from .ranking_tables import all_scores, equal_terms, lost_in_words, ranking, summary_cells
from .standings import against_settings, standings
from .style import Picture, styled
from .tables import (
    Table,
    in_parts,
    naming_columns,
    narrowed,
    number,
    width_in_letters,
    with_folded_header,
)
from .troubles import troubles

MOST_DETAILED = 12
_PAGE_LETTERS = 140  # What a table may take of a page that is 1,280 pixels wide.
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
    grid = grid_of(groups)
    overviews = added_overviews(groups)
    overviews += [grid_table(grid)] if grid else []
    tables = [each for each in overviews if isinstance(each, Table)]
    tables += [table for each in sections for table in (each.ranking, *each.budgets)]
    write_or_divert(out / "summary.csv", summary_csv(results, summary_cells(groups)))
    write_or_divert(out / "ranking.md", markdown(tables + [each.scores for each in sections]))
    write_or_divert(out / "ranking.tex", latex(tables))
    if grid:
        write_or_divert(out / "grid.csv", grid_csv(grid))
    skipped = [*skipped, *write_added_files(groups, out)]

    scored = [(group, each) for group, each in zip(groups, sections, strict=True) if group.scored]
    drawings = [Drawing("", partial(against_settings, results, groups))]
    drawings.append(Drawing("", partial(grid_picture, grid) if grid else partial(list, ())))
    drawings += [
        Drawing("", partial(list, [each])) for each in overviews if isinstance(each, Picture)
    ]
    added = registered("picture")
    for group, _ in scored[:MOST_DETAILED]:
        drawings += [Drawing(group.title, partial(f, group)) for f in _EXPLANATION + _DIAGNOSTICS]
        drawings += [
            Drawing(group.title, partial(added_pictures, name, group), name) for name in added
        ]
    pictures = iter(render(drawings, out / "figures", figures, workers))
    sweeps, grid_pictures = next(pictures), next(pictures)
    heading: list[Part] = [
        ("table", each) if isinstance(each, Table) else ("pictures", next(pictures))
        for each in overviews
    ]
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
        overviews=[*heading, ("pictures", grid_pictures)],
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
    return write_or_divert(out / "report.html", page)


def plain_page(title: str, tables: Sequence[Table], pictures: Sequence[Picture]) -> str:
    """A page of only these."""
    with styled():
        embedded = list(map(embed, pictures))
    return _template("plain.html.jinja").render(title=title, tables=tables, pictures=embedded)


def rankings_as_html(results: Sequence[Result]) -> str:
    """For a notebook: the rankings, and the main figure."""
    groups = comparisons(results)
    grid = grid_of(groups)
    with styled():
        main = [embed(picture) for picture in islice(_main_pictures(groups), 1)]
    return _template("notebook.html.jinja").render(
        overviews=[grid_table(grid)] if grid else [],
        rankings=[(ranking(group), all_scores(group)) for group in groups],
        pictures=main,
    )


def _main_pictures(groups: Sequence[Comparison]) -> Iterator[Picture]:
    if grid := grid_of(groups):
        yield from grid_picture(grid)
    for group in groups:
        yield from standings(group)
        yield from behaviour.error_over_time(group)


def figures_of(results: Sequence[Result]) -> dict[str, Figure]:
    """The report's figures by name. Where there are several tables, the table's title leads it."""
    groups = [group for group in comparisons(results) if group.scored]
    grid = grid_of(groups)
    with styled():
        pictures = [*(grid_picture(grid) if grid else ()), *against_settings(results, groups)]
        found = {picture.name: picture.figure for picture in pictures}
        for group in groups:
            drawn = [draw(group) for draw in _EXPLANATION + _DIAGNOSTICS]
            drawn += [added_pictures(name, group) for name in registered("picture")]
            prefix = f"{group.title}: " * (len(groups) > 1)
            found |= {prefix + picture.name: picture.figure for picture in chain(*drawn)}
    return found


@cache
def _template(name: str) -> Template:
    loader = PackageLoader(__package__, ".")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    templates.globals["parts_of"] = _parts_for_the_page
    return templates.get_template(name)


def _parts_for_the_page(table: Table) -> Iterator[Table]:
    def fits(part: Table) -> bool:
        return width_in_letters(with_folded_header(part)) <= _PAGE_LETTERS

    return in_parts(narrowed(table, _PAGE_LETTERS), fits, naming_columns(table))


# What the page says of one comparison, from its answer down.


@dataclass
class Section:
    number: int
    title: str
    verdict: str
    ranking: Table
    scores: Table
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
        all_scores(comparison),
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
    own, label = comparison.standings[job], comparison.labels[job]
    if own.lost_count and not np.isfinite(own.score.value):
        return f"{label} {lost_in_words(own)} runs, and there is no other job to rank."
    (value, low, high), units = own.score, job.units(score.name)
    words = f"{label} has {score.heading} {number(value)}" + f" {units}" * style.has_units(units)
    words += f" (95% interval {number(low)} to {number(high)})" if np.isfinite(low) else ""
    words += f", and {lost_in_words(own)} runs" * bool(own.lost_count)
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
