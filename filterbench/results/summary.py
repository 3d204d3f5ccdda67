"""One row for each job: summary.csv."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

from ..core.keys import MISSING, spelled
from .differences import differing_settings
from .result import Result, varying_keys

SCORES = ("rmse", "spread", "crps", "cpu_seconds")


def summary_rows(results: Sequence[Result]) -> list[dict[str, Any]]:
    """The rows, which all have the same keys; None where a value does not apply."""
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
        rows.append({key: None if value is MISSING else value for key, value in row.items()})
    return rows


def summary_csv(results: Sequence[Result]) -> str:
    rows = summary_rows(results)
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
