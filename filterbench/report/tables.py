"""A comparison's ranking as rows of text, for the terminal and the page."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..plugins.settings import MISSING
from ..results.result import Result
from ..results.summary import published_match
from ..scores.fields import COLLAPSED_BELOW
from ..scores.run import BLEW_UP, LOST, TRACKING
from ..scores.statistics import geometric_mean
from .cautions import cautions
from .comparison import Comparison, can_be_judged, headings_of
from .verdict import rank_ranges, ties, verdict

_UNBEATEN = "unbeaten"
_FIRST_COLUMNS = ("#", "filter", "members", "95% interval", "ties with #")
_TEXT_COLUMNS = ("filter", "ties with #", _UNBEATEN, "status", "settings")
_LAST_COLUMNS = {"CPU s": 1, _UNBEATEN: 2, "runs": 3, "status": 4, "settings": 5}


@dataclass
class Table:
    """Rows of text, with a verdict above them and notes below.

    A function of `register_table` may give one in place of a DataFrame.
    """

    #: Its heading.
    title: str
    #: Each column's heading.
    header: list[str]
    #: Each row's cells, as text.
    rows: list[list[str]]
    #: Indices of the columns that hold words rather than numbers.
    text_columns: tuple[int, ...]
    #: Sentences that go below it.
    notes: list[str]
    #: A sentence that goes above it, or an empty one.
    verdict: str
    #: Headings of the columns that a narrow terminal may leave out, the last one first.
    expendable: tuple[str, ...] = ()


def number(value: float) -> str:
    """Three significant digits; nothing for NaN."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "inf"
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:#.3g}"


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def ranking(comparison: Comparison) -> Table:
    """A row for each job, best first. A column that is empty throughout is left out."""
    tied, unbeaten = ties(comparison), _unbeaten(comparison)
    is_ranked = can_be_judged(comparison)
    rows = []
    for rank, job in enumerate(comparison.results):
        has_rank = is_ranked and rank < len(tied)
        row = {"#": str(rank + 1) * has_rank, "filter": comparison.labels[job]}
        row |= _ranked_cells(comparison, job)
        row["ties with #"] = rank_ranges(tied[rank]) if has_rank else ""
        rows.append(row | _scores(comparison, job) | {_UNBEATEN: "yes" * (job in unbeaten)})
        rows[-1]["settings"] = comparison.settings(job) if job.status != "failed" else ""
    names = dict.fromkeys(name for row in rows for name in row)
    header = [name for name in names if any(row.get(name) for row in rows)]
    header.sort(key=lambda name: _LAST_COLUMNS.get(name, 0))
    published = [r.context["published"] for r in comparison.results if "published" in r.context]
    notes = [f"The {each['label']} figures: {each['source']}." for each in published]
    notes += [
        f"Unbeaten: no other job has both a better {comparison.ranked.heading} and less CPU time."
    ] * bool(unbeaten)
    notes += cautions(comparison)
    lesser = (_titled(r, name) for r in comparison.results for name in r.headings)
    return Table(
        comparison.title,
        header,
        [[row.get(name, "") for name in header] for row in rows],
        tuple(i for i, name in enumerate(header) if name in _TEXT_COLUMNS),
        list(dict.fromkeys(notes)),
        verdict(comparison, tied),
        tuple(title for title in dict.fromkeys(lesser) if title not in header[:4]),
    )


def _unbeaten(comparison: Comparison) -> list[Result]:
    jobs = [job for job in comparison.contenders if math.isfinite(comparison.ranked.cost(job))]
    if len(jobs) < 2 or not can_be_judged(comparison):
        return []
    seconds = [job.mean("cpu_seconds") for job in jobs]
    frontier = [job for k, job in enumerate(jobs) if seconds[k] <= min(seconds[: k + 1])]
    # Being cheap is no merit in a filter that never kept the truth.
    return [job for job in frontier if job.diverged_runs < len(job["cpu_seconds"])]


def _titled(job: Result, name: str) -> str:
    """A score's heading, with its units."""
    title, units = headings_of(job).get(name) or name, job.units(name) if name in job else ""
    return title if units in ("", "1", "index") else f"{title} ({units})"


def _ranked_cells(comparison: Comparison, job: Result) -> dict[str, str]:
    members, name = job.value("filter.members"), comparison.ranked.name
    cells = {"members": "" if members is MISSING else str(members)}
    if name in job:
        value, low, high = job.estimate(name)
        cells[_titled(job, name)] = number(value)
        dash = "–" if low >= 0 else " to "
        cells["95% interval"] = f"{number(low)}{dash}{number(high)}" if low == low else ""
    return cells


def _scores(comparison: Comparison, result: Result) -> dict[str, str]:
    beeq = result.beeq
    row = {"BEEQ": number(beeq.value), "gsd": f"{beeq.gsd:.3f}" if beeq.gsd == beeq.gsd else ""}
    if match := published_match(result):
        name = headings_of(result).get(match.score) or match.score
        if match.score not in ("beeq", "rmse", comparison.ranked.name):
            row[_titled(result, match.score)] = number(match.ours)
        row |= {f"{match.label} {name}": f"{match.listed:g}", "against it": match.verdict}
    common = ("rmse", "spread") if "brier" in result else ("rmse", "spread", "crps")
    row |= {_titled(result, name): number(result.mean(name)) for name in common}
    shown = match.score if match else None
    for name in (name for name, title in result.headings.items() if title and name != shown):
        # A plugin's heading never takes the place of one of ours.
        title, value = _titled(result, name), number(result.mean(name))
        is_ours = title in row or title in _LAST_COLUMNS or title in _FIRST_COLUMNS
        row[f"{title} ({name})" if is_ours else title] = value
    row |= {"CPU s": number(result.mean("cpu_seconds")), "runs": str(result.config["runs"])}
    status = f"{result.diverged_runs} diverged" if result.status == "diverged" else result.status
    if result.mean("collapsed") > 0:
        status += f", collapsed {percent(result.mean('collapsed'))}"
    if "failed_members" in result:
        status += ", some members failed"
    return row | {"status": status}


# The ranking again at equal members and at equal CPU time, where a sweep allows it.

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


# Which jobs diverged or failed, when, and what usually helps.


class Trouble(NamedTuple):
    job: str
    what: str
    advice: str
    details: str = ""


def troubles(comparisons: Sequence[Comparison]) -> list[Trouble]:
    found = []
    for comparison in comparisons:
        for result in comparison.results:
            job, context = f"{comparison.title}: {comparison.labels[result]}", result.context
            if result.status == "failed":
                found.append(Trouble(job, f"failed: {context['reason']}", "", context["traceback"]))
            elif what := " ".join(_divergences(result)):
                found.append(Trouble(job, what, context["advice"]))
    return found


def _divergences(result: Result) -> list[str]:
    outcomes, sentences = result["diverged"], []
    for outcome, verb in ((LOST, "Lost the truth"), (BLEW_UP, "Blew up")):
        if len(steps := result["diverged_at"][outcomes == outcome]):
            when = f"step {steps.min():.0f}"
            if steps.max() > steps.min():
                when = f"steps {steps.min():.0f} to {steps.max():.0f}"
            sentences.append(f"{verb} in {len(steps)} of {len(outcomes)} runs, at {when}.")
    if "diverged_reason" in result and len(
        causes := result["diverged_reason"][outcomes == BLEW_UP]
    ):
        sentences.append(f"The first cause: {causes[0]}.")
    if sentences and len(others := result["beeq"][outcomes == TRACKING]):
        sentences.append(
            f"The other runs alone have a BEEQ of {number(geometric_mean(others).value)}."
        )
    if "failed_members" in result:
        sentences.append(
            f"The model's step gave no finite state {np.nansum(result['failed_members']):.0f} "
            "times. Such a particle lost its weight, and such a member became a copy of another."
        )
    if result.mean("collapsed") > 0:
        first = np.argmax((result["ess_series"] < COLLAPSED_BELOW).any(axis=0))
        sentences.append(
            f"The weights collapsed (effective sample size under {COLLAPSED_BELOW:g}) in "
            f"{percent(result.mean('collapsed'))} of the cycles, first at step {first}."
        )
    return sentences


# One grid of ranks, over all the scenarios and ensemble sizes of a leaderboard.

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
