"""Which differences in a ranking are real."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..scores.statistics import real_differences
from .comparison import Comparison


def ties(comparison: Comparison) -> Array:
    """(jobs, jobs) in ranking order: whether two different jobs cannot be told apart."""
    jobs = comparison.scored
    logs = np.full((len(jobs), max((len(job["beeq"]) for job in jobs), default=0)), np.nan)
    with np.errstate(divide="ignore"):
        for row, job in zip(logs, jobs, strict=True):
            row[: len(job["beeq"])] = np.log(job["beeq"])
    tied: Array = ~real_differences(logs) & ~np.eye(len(jobs), dtype=bool)
    return tied


def rank_ranges(tied: Array) -> str:
    """The ranks that one row of `ties` marks, as in "2, 4–7"."""
    ranks = enumerate(np.flatnonzero(tied) + 1)
    runs = [
        [r for _, r in run] for _, run in itertools.groupby(ranks, lambda pair: pair[1] - pair[0])
    ]
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def verdict(comparison: Comparison, tied: Array) -> str:
    """The ranking's answer, in a sentence."""
    jobs = comparison.scored
    if len(jobs) < 2:
        return ""
    if not np.isfinite(jobs[0].beeq.value):
        return "Every job blew up in some run, so none is best."
    best, second = (comparison.labels[job] for job in jobs[:2])
    if max(len(job["beeq"]) for job in jobs) < 2:
        return "One run cannot tell filters apart: set runs to 10 or more."
    if rivals := [comparison.labels[job] for job, tie in zip(jobs, tied[0], strict=True) if tie]:
        hint = " More runs would tell more of them apart." * (len(rivals) > 3)
        return f"{best} has the lowest BEEQ, but ties with {_listed(rivals)}.{hint}"
    gain = 1 - jobs[0].beeq.value / jobs[1].beeq.value
    return f"{best} is best, by a real difference: its BEEQ is {gain:.1%} below that of {second}."


def _listed(labels: Sequence[str]) -> str:
    return "; ".join(labels[:3]) + (f"; and {len(labels) - 3} more" if len(labels) > 3 else "")
