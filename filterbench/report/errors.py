"""Estimate minus truth, for the error maps."""

from collections.abc import Sequence
from statistics import median_low

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..core.arrays import Array
from ..results.result import Result
from . import style
from .comparison import Comparison
from .selection import fit_note, may_compare_errors, shown_jobs

MOST_ERROR_MAPS = 6
COLOURS = "RdBu_r"
#: Behind the maps, since white is an error of 0.
UNKNOWN = "0.8"
_ON_SCALE = 0.99
_LOST = 3.0  # Times the errors of the middle panel.
_SAME_ERRORS = 0.02

Fields = list[tuple[str, Array]]


def mapped_jobs(comparison: Comparison) -> list[Result]:
    """The jobs that get an error map."""
    jobs = [job for job in shown_jobs(comparison, MOST_ERROR_MAPS) if "estimate" in job]
    if not jobs or not np.isfinite(jobs[0]["truth"][0]).any() or not may_compare_errors(comparison):
        return []
    return [] if would_mislead(comparison) else jobs


def would_mislead(comparison: Comparison) -> bool:
    """At the filters' own readings, the one that copies them would have the palest map."""
    jobs = [job for job in comparison.highlights(MOST_ERROR_MAPS) if "estimate" in job]
    return len(jobs) > 1 and any(fit_note(job) or _is_scored_otherwise(job) for job in jobs)


def error_of(job: Result, name: str = "estimate") -> Array:
    """(steps, cells) in the first run; NaN where the truth is unknown."""
    errors: Array = job[name][0].astype(float) - job["truth"][0]
    errors[~np.isfinite(errors)] = np.nan
    periods = job.context.get("periods", [0])
    if len(periods) == 1 and periods[0]:
        errors -= periods[0] * np.rint(errors / periods[0])
    return errors


def error_fields(comparison: Comparison, jobs: Sequence[Result]) -> Fields:
    """Each job's errors with their title, and its smoothed ones while there is room."""
    fields, room = [], MOST_ERROR_MAPS - len(jobs)
    for job in jobs:
        fields.append((comparison.labels[job], error_of(job)))
        if "estimate_smoothed" in job and (room := room - 1) >= 0:
            title = f"{comparison.labels[job]}, smoothed"
            fields.append((title, error_of(job, "estimate_smoothed")))
    return fields


def error_scale(fields: Fields, since: int = 0) -> Normalize:
    """About 0, and wide enough for all but a filter that is lost, which would bleach the rest."""
    known = (abs(v[since:][np.isfinite(v[since:])]) for _, v in fields)
    sizes = (float(np.quantile(v, _ON_SCALE)) for v in known if len(v))
    reaches = [size for size in sizes if size > 0] or [1.0]
    reach = max(each for each in reaches if each <= _LOST * median_low(reaches))
    return Normalize(-reach, reach)


def error_bar(figure: Figure, scale: Normalize, job: Result) -> None:
    label = style.with_units("estimate − truth", job.units("estimate"))
    style.scale_bar(figure, figure.axes[0], ScalarMappable(scale, COLOURS), label, "both")


def about_errors(job: Result) -> str:
    """How to read the colours, and what the errors are not."""
    words = " Red is too high and blue too low, on one scale."
    if len(periods := job.context.get("periods", [0])) > 1:
        words += " Errors are not wrapped, since the variables differ in their periods."
    elif periods[0]:
        words += " Angles differ by the shorter way round."
    if fit_note(job) or not _is_scored_otherwise(job):
        return words + fit_note(job)
    return words + (
        " These estimates were made with every sensor's readings, so this shows their fit. The"
        " scores come from other passes, in which the scored sensors were held out."
    )


def _is_scored_otherwise(job: Result) -> bool:
    """Whether the scores come from folds. No file says so, but then its errors are not these."""
    if not job.is_recorded or "location" in job or not (sensors := job.context["sensors"]):
        return False
    errors = error_of(job)
    read = abs(job["position"][:, None] - np.array(sensors)).argmin(axis=0)
    cells = np.flatnonzero(np.isfinite(errors).any(axis=0))
    if np.isin(cells, read).sum() <= len(cells) / 2:
        return False
    known = np.isfinite(errors).any(axis=1)
    drawn = np.sqrt(np.nanmean(errors[known] ** 2, axis=1))
    return not np.allclose(drawn, job["error_series"][0, known], _SAME_ERRORS, 1e-4 * drawn.max())
