"""One row for each job: summary.csv."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..plugins.settings import MISSING, spelled
from .result import Result, differs, varying_keys

SCORES = ("rmse", "spread", "crps", "cpu_seconds")
Cells = Mapping[Result, Mapping[str, Any]]


def summary_rows(results: Sequence[Result], ranking: Cells | None = None) -> list[dict[str, Any]]:
    """The rows, which all have the same keys; None where a value does not apply.

    `ranking` has further cells for the jobs that were ranked. They may correct a job's own.
    """
    ranking = ranking or {}
    ranked = dict.fromkeys(key for cells in ranking.values() for key in cells)
    shown_anyway = ("scenario", "filter", "filter.members", "runs")
    keys = [key for key in varying_keys(results) if key not in shown_anyway]
    optional = dict.fromkeys(name for result in results for name in result.headings)
    own = [key for key in differing_settings(results) if key not in (*keys, *shown_anyway)]
    rows = []
    for result in results:
        row: dict[str, Any] = {"scenario": result.scenario, "filter": result.filter}
        row |= {"members": result.value("filter.members")}
        row |= {key: result.value(key) for key in keys}
        row |= {"runs": result.config["runs"], "status": result.status}
        row |= zip(("beeq", "beeq_low", "beeq_high", "beeq_gsd"), result.beeq, strict=True)
        row |= {name: result.mean(name) for name in (*SCORES, *optional)}
        row |= {"diverged_runs": result.diverged_runs, "reason": result.context.get("reason")}
        row |= {key: result.value(key) for key in own}
        row |= {key: None for key in ranked if key not in row} | dict(ranking.get(result, {}))
        rows.append({key: None if value is MISSING else value for key, value in row.items()})
    return rows


def summary_csv(results: Sequence[Result], ranking: Cells | None = None) -> str:
    rows = summary_rows(results, ranking)
    return as_csv(rows[0], (row.values() for row in rows))


def as_csv(header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    # A spreadsheet would run text that starts like a formula.
    is_formula = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{value}" if is_formula else spelled(value)


# The settings in which jobs differ, whether a command gave them or a scenario's tuning did.


def differing_settings(results: Sequence[Result]) -> list[str]:
    """Keys of the filters' settings. One that only some have is included, unless it is off."""
    keys = dict.fromkeys(key for result in results for key in result.config["filter"])
    return [
        f"filter.{key}"
        for key in keys
        if key != "name" and (differs(results, f"filter.{key}") or _is_partial(results, key))
    ]


def _is_partial(results: Sequence[Result], key: str) -> bool:
    values = [result.config["filter"][key] for result in results if key in result.config["filter"]]
    return len(values) < len(results) and not all(map(is_idle, values))


def is_idle(value: Any) -> bool:
    """Whether it is off: nothing, no inflation, or no bound."""
    return value is not True and (not value or value in (1, float("inf")))


# A job's score beside the figure that others have published for it.

_USUAL_MOST_ABOVE = 0.1  # For results stored before a study stated its own.


class Match(NamedTuple):
    """`ours` misses the `listed` figure if it is more than the share `most_above` higher."""

    label: str
    score: str
    listed: float
    ours: float
    most_above: float
    is_soft: bool

    @property
    def is_missed(self) -> bool:
        return not self.ours <= self.listed * (1 + self.most_above)

    @property
    def verdict(self) -> str:
        """Such as "+3%", or "+19% missed (soft)"."""
        excess = self.ours / self.listed - 1 if self.listed else math.nan
        words = [f"{round(100 * excess):+d}%"] if math.isfinite(excess) else []
        return " ".join(words + ["missed"] * self.is_missed + ["(soft)"] * self.is_soft)


def published_match(result: Result) -> Match | None:
    if not (figure := result.context.get("published")):
        return None
    score, most_above = figure["score"], figure.get("most_above", _USUAL_MOST_ABOVE)
    ours = result.estimate(score)[0] if score in result else math.nan
    return Match(
        figure["label"], score, figure["value"], ours, most_above, bool(figure.get("soft"))
    )
