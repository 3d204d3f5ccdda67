"""Which jobs a figure shows, so that none suggests a winner where the verdict names none."""

from ..results.result import Result
from .comparison import Comparison
from .significance import can_be_judged


def may_compare_errors(comparison: Comparison) -> bool:
    """Errors side by side read as a ranking, whatever their caption says."""
    return len(comparison.scored) < 2 or can_be_judged(comparison)


def shown_jobs(comparison: Comparison, most: int) -> list[Result]:
    """The highlights; in the order of their names, if the ranking's order means nothing."""
    jobs = comparison.highlights(most)
    return jobs if can_be_judged(comparison) else sorted(jobs, key=comparison.labels.__getitem__)


def shown_note(comparison: Comparison, shown: int) -> str:
    if can_be_judged(comparison):
        return comparison.selection_note(shown)
    return f" Shown: {shown} of {len(comparison.scored)} jobs." * (shown < len(comparison.scored))


def fit_note(job: Result) -> str:
    """A warning for a figure of errors, if they are errors at the filter's own readings."""
    warning = " These errors are at readings that the filters were given: smaller is not better."
    return warning * bool(job.context.get("scores_given_readings"))
