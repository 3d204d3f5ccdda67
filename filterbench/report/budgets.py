"""The ranking again at equal members and at equal CPU time, where a sweep allows it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..core.keys import MISSING
from ..results.result import Result
from .comparison import Comparison
from .significance import can_be_judged, ties
from .tables import Table, number

_MOST_BUDGETS, _MOST_SIZES = 4, 12
_SIGNS = "Best first, each filter by its best job. > is a real difference, and ≈ a tie."


def equal_terms(comparison: Comparison) -> Iterator[Table]:
    jobs = comparison.contenders if can_be_judged(comparison) else []
    sizes = sorted({m for job in jobs if (m := job.value("filter.members")) is not MISSING})
    if len(sizes) < 2:
        return
    of_size = {
        str(size): [job for job in jobs if job.value("filter.members") == size]
        for size in sizes[:_MOST_SIZES]
    }
    yield from _table(comparison, "At equal members", "members", of_size)
    if len({(job.filter, job.value("filter.members")) for job in jobs}) > len(_bests(jobs)):
        seconds = np.sort([job.mean("cpu_seconds") for job in jobs])
        budgets = np.quantile(seconds, np.linspace(0, 1, _MOST_BUDGETS + 1)[1:], method="higher")
        within = {
            number(budget): [job for job in jobs if job.mean("cpu_seconds") <= budget]
            for budget in budgets
        }
        yield from _table(comparison, "At equal CPU time", "at most (s)", within)


def _bests(jobs: Sequence[Result]) -> list[Result]:
    first: dict[str, Result] = {}
    return [job for job in jobs if first.setdefault(job.filter, job) is job]


def _table(
    comparison: Comparison, title: str, budget: str, groups: dict[str, list[Result]]
) -> Iterator[Table]:
    rows = [
        [key, _order(replace(comparison, results=bests))]
        for key, jobs in groups.items()
        if len(bests := _bests(jobs)) > 1
    ]
    if rows:
        header = [budget, f"filters, with their {comparison.ranked.heading}"]
        yield Table(f"{title}: {comparison.title}", header, rows, (1,), [_SIGNS], "")


def _order(group: Comparison) -> str:
    tied, words = ties(group), []
    for rank, job in enumerate(group.contenders):
        words += ["≈" if tied[rank - 1, rank] else ">"] if rank else []
        words.append(f"{group.labels[job]} ({number(job.estimate(group.ranked.name).value)})")
    return " ".join(words)
