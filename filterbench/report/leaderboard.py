"""One grid of ranks, over all the scenarios and ensemble sizes of a leaderboard."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..core.keys import MISSING
from .comparison import Comparison
from .significance import ties
from .tables import Table

_NOTE = (
    "Each column is a scenario and a number of members; a filter with no members is in both. A "
    "rank is 1 more than the number of filters that are better by a real difference. = marks a "
    "tie, * a run that diverged, – a refusal, and ! a failure."
)


def leaderboard(comparisons: Sequence[Comparison]) -> Iterator[Table]:
    boards = [each for each in comparisons if any("newcomers" in j.context for j in each.results)]
    columns = {title: _standings(group) for board in boards for title, group in _by_size(board)}
    if not columns:
        return
    names = dict.fromkeys(name for column in columns.values() for name in column)
    ranks = {
        name: [column[name][0] for column in columns.values() if column.get(name, (0,))[0]]
        for name in names
    }
    order = sorted(filter(ranks.get, names), key=lambda name: (np.mean(ranks[name]), name))
    rows = [
        [name, *(c.get(name, (0, ""))[1] for c in columns.values()), f"{np.mean(ranks[name]):.1f}"]
        for name in order
    ]
    asked = (n for board in boards for j in board.results for n in j.context.get("newcomers", ()))
    verdict = " ".join(_standing(name, order, columns) for name in dict.fromkeys(asked))
    notes = [_NOTE, "The mean rank is over the columns in which a filter ran."]
    if unfit := [name for name in names if not ranks[name]]:
        notes.append(f"These ran nowhere: {', '.join(unfit)}.")
    yield Table("Leaderboard", ["filter", *columns, "mean rank"], rows, (0,), notes, verdict)


def _by_size(board: Comparison) -> Iterator[tuple[str, Comparison]]:
    sizes = {job: job.value("filter.members") for job in board.results}
    for size in sorted({each for each in sizes.values() if each is not MISSING}):
        own = [job for job in board.results if sizes[job] in (size, MISSING)]
        yield f"{board.results[0].scenario} {size}", replace(board, results=own)


def _standings(group: Comparison) -> dict[str, tuple[int, str]]:
    """Each filter's rank, which is 0 if it has none, and its cell."""
    tied, found = ties(group), dict[str, tuple[int, str]]()
    for place, job in enumerate(group.results):
        if place < len(tied):
            rank = 1 + int((~tied[place, :place]).sum())
            cell = f"{rank}{'=' * bool(tied[place].any())}{'*' * (job.status == 'diverged')}"
            found.setdefault(job.filter, (rank, cell))
        else:
            mark = "" if job.status != "failed" else "–" if job.context.get("refused") else "!"
            found.setdefault(job.filter, (0, mark))
    return found


def _standing(name: str, order: list[str], columns: dict[str, dict[str, tuple[int, str]]]) -> str:
    if name not in order:
        return f"{name} ran on none of the scenarios."
    ranks = {title: rank for title, c in columns.items() if (rank := c.get(name, (0, ""))[0])}
    firsts = sum(rank == 1 for rank in ranks.values())
    return (
        f"{name} is number {order.index(name) + 1} of {len(order)} by mean rank. It is first, "
        f"alone or tied, in {firsts} of the {len(ranks)} columns in which it ran."
    )
