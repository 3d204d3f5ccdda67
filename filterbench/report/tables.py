"""A comparison's ranking as rows of text, for the terminal and the page."""

import math
from dataclasses import dataclass

from ..core.keys import MISSING
from ..results.published import published_match
from ..results.result import Result
from .cautions import cautions
from .comparison import Comparison
from .ranked import headings_of
from .significance import can_be_judged, rank_ranges, ties, verdict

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
