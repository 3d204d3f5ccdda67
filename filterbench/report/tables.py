"""A comparison's ranking as rows of text, for the terminal and the page."""

import math
from dataclasses import dataclass

from ..results.result import Result
from .cautions import cautions
from .comparison import Comparison
from .significance import rank_ranges, ties, verdict

_SCORE_NAMES = {"beeq": "BEEQ", "rmse": "RMSE", "spread": "spread", "crps": "CRPS"}
_LAST_COLUMNS = {"CPU s": 1, "runs": 2, "status": 3}


@dataclass
class Table:
    """Rows of text, with a verdict above them and notes below."""

    title: str
    header: list[str]
    rows: list[list[str]]
    #: Indices of the columns that hold words rather than numbers.
    text_columns: tuple[int, ...]
    notes: list[str]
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
    tied = ties(comparison)
    rows = [
        _row(rank + 1, result, comparison.labels[result], rank_ranges(tied[rank : rank + 1]))
        for rank, result in enumerate(comparison.results)
    ]
    names = dict.fromkeys(name for row in rows for name in row)
    header = [name for name in names if any(row.get(name) for row in rows)]
    header.sort(key=lambda name: _LAST_COLUMNS.get(name, 0))
    published = [r.context["published"] for r in comparison.results if "published" in r.context]
    notes = [f"The {each['label']} figures: {each['source']}." for each in published]
    notes += cautions(comparison)
    return Table(
        comparison.title,
        header,
        [[row.get(name, "") for name in header] for row in rows],
        tuple(i for i, name in enumerate(header) if name in ("filter", "ties with #", "status")),
        list(dict.fromkeys(notes)),
        verdict(comparison, tied),
        tuple(dict.fromkeys(title for r in comparison.results for title in r.headings.values())),
    )


def _row(rank: int, result: Result, label: str, tied: str) -> dict[str, str]:
    beeq = result.beeq
    row = {"#": str(rank) if result.status != "failed" else "", "filter": label}
    row["BEEQ"] = number(beeq.value)
    row["95% interval"] = f"{number(beeq.low)}–{number(beeq.high)}" if beeq.low == beeq.low else ""
    row["ties with #"] = tied
    row["gsd"] = f"{beeq.gsd:.3f}" if beeq.gsd == beeq.gsd else ""
    if published := result.context.get("published"):
        name = (_SCORE_NAMES | result.headings).get(published["score"], published["score"])
        row[f"{published['label']} {name}"] = f"{published['value']:g}"
    row |= {_SCORE_NAMES[name]: number(result.mean(name)) for name in ("rmse", "spread", "crps")}
    for name, title in result.headings.items():
        if title:  # A plugin's heading never takes the place of one of ours.
            row[f"{title} ({name})" if title in row or title in _LAST_COLUMNS else title] = number(
                result.mean(name)
            )
    if "brier" in result:
        row["CRPS"] = ""  # For a 0/1 field it is the Brier score.
    row |= {"CPU s": number(result.mean("cpu_seconds")), "runs": str(result.config["runs"])}
    status = f"{result.diverged_runs} diverged" if result.status == "diverged" else result.status
    if result.mean("collapsed") > 0:
        status += f", collapsed {percent(result.mean('collapsed'))}"
    if "failed_members" in result:
        status += ", some members failed"
    return row | {"status": status}
