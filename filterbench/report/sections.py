"""What the page says of one comparison, from its answer down."""

from dataclasses import dataclass, field

import numpy as np

from . import burn_in, style
from .budgets import equal_terms
from .comparison import Comparison
from .errors import would_mislead
from .gallery import Embedded
from .selection import fit_note, may_compare_errors
from .tables import Table, number, ranking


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
    scope = [burn_in.in_words(job) for job in first]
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
