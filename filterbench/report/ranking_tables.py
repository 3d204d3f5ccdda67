"""A comparison as tables: its ranking, all its scores, and the ranking again on equal terms."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..plugins.settings import MISSING
from ..results.result import Estimate, Result
from ..results.summary import published_match
from .cautions import ABOUT_MONTE_CARLO, cautions, scores_one_variable
from .comparison import Comparison
from .ranking import Standing, headings_of
from .tables import Table, number, percent
from .verdict import verdict

RATIO, DIFFERENCE = "ratio to best (95%)", "less the best (95%)"
STANDING, LOST_RUNS, SECONDS = "standing", "lost runs", "CPU s"
_TEXT_COLUMNS = ("filter", STANDING, LOST_RUNS, "calibration", "unbeaten", "status", "settings")
# Most filters have these, so they are left to the table of all scores.
_ROUTINE_SCORES = (
    "ess",
    "log_evidence",
    "nees",
    "fair_crps",
    "rms_error",
    "innovation_whiteness_p",
)
_MOST_BUDGETS, _MOST_SIZES, _MOST_NOTED = 4, 12, 8

Row = dict[str, str]


def ranking(comparison: Comparison) -> Table:
    """A row for each job, best first. The scores that are this comparison's own are expendable."""
    leading = [_leading_cells(comparison, job) for job in comparison.results]
    ours = {name for row in leading for name in row}
    further = [
        _published_cells(comparison, job) | _own_scores(comparison, job)
        for job in comparison.results
    ]
    further = [{name: cell for name, cell in row.items() if name not in ours} for row in further]
    published = [r.context["published"] for r in comparison.results if "published" in r.context]
    notes = [f"The {each['label']} figures: {each['source']}." for each in published]
    table = _table(
        comparison.title,
        [a | b for a, b in zip(leading, further, strict=True)],
        notes + cautions(comparison) + _settings_in_force(comparison),
        verdict(comparison),
    )
    table.expendable = tuple(name for name in table.header if name not in ours)
    return table


def _settings_in_force(comparison: Comparison) -> list[str]:
    """Where they are too many for a note, the table of all scores has them."""
    if all(job.context.get("is_tuned") for job in comparison.scored):
        return []  # Their remarks give the settings.
    settings = {comparison.labels[job]: comparison.settings(job) for job in comparison.scored}
    named = [f"{label}: {own}" for label, own in settings.items() if own]
    return [f"Settings that differ. {'; '.join(named)}."] if 0 < len(named) <= _MOST_NOTED else []


def all_scores(comparison: Comparison) -> Table:
    """What the ranking leaves out."""
    unbeaten, rows = _unbeaten(comparison), []
    for job in comparison.scored:
        own, (_, low, high, gsd) = comparison.standings[job], job.beeq
        row = {"#": str(own.rank or ""), "filter": comparison.labels[job], "members": members(job)}
        row |= {"BEEQ": number(job.beeq.value), "95% interval": _interval(low, high)}
        row["gsd"] = "" if math.isnan(gsd) else f"{gsd:.3f}"
        row |= {_titled(job, name): number(job.mean(name)) for name in ("rmse", "spread", "crps")}
        row["calibration"] = own.calibration.verdict
        last = {"unbeaten": "yes" * (job in unbeaten), "runs": str(job.config["runs"])}
        last |= {"status": _status(job), "settings": comparison.settings(job)}
        for name in (name for name, title in job.headings.items() if title):
            # A plugin's heading never takes the place of one of ours.
            title = _titled(job, name)
            title = f"{title} ({name})" if title in row or title in last else title
            row[title] = _score_cell(job, name, comparison.mean(job, name))
        rows.append(row | last)
    note = (
        f"Unbeaten: no other job has both a better {comparison.ranked.heading} and less CPU time."
    )
    ending = ("unbeaten", "runs", "status", "settings")
    notes = [note] * bool(unbeaten)
    notes += [ABOUT_MONTE_CARLO] * any(job.log_evidence_error > 0 for job in comparison.scored)
    return _table(f"All scores: {comparison.title}", rows, notes, "", ending)


def summary_cells(comparisons: Sequence[Comparison]) -> dict[Result, dict[str, Any]]:
    """What the ranking adds to each job's row of summary.csv."""
    found: dict[Result, dict[str, Any]] = {}
    for comparison in comparisons:
        for job, own in comparison.standings.items():
            found[job] = {"rank": own.rank, "standing": own.word, "lost_runs": own.lost_count}
            found[job] |= zip(("ratio_to_best", "ratio_low", "ratio_high"), own.ratio, strict=True)
            found[job]["calibration"] = own.calibration.verdict
            if "log_evidence" in job:
                found[job]["log_evidence"] = comparison.mean(job, "log_evidence")
                found[job]["log_evidence_error"] = job.log_evidence_error
    return found


def _score_cell(job: Result, name: str, value: float) -> str:
    """Differences of log evidence count in nats, so it has decimals, and any Monte Carlo error."""
    if name != "log_evidence" or not abs(value) < 1e6:
        return number(value)
    error = job.log_evidence_error
    return f"{value:.2f}" + f" ± {max(error, 0.01):.2f}" * bool(np.isfinite(error))


def _table(
    title: str, rows: Sequence[Row], notes: Sequence[str], answer: str, last: Sequence[str] = ()
) -> Table:
    """A column that is empty throughout is left out."""
    names = dict.fromkeys(name for row in rows for name in row)
    header = [name for name in names if any(row.get(name) for row in rows)]
    header.sort(key=lambda name: last.index(name) if name in last else -1)
    cells = [[row.get(name, "") for name in header] for row in rows]
    words = tuple(k for k, name in enumerate(header) if name in _TEXT_COLUMNS)
    return Table(title, header, cells, words, list(dict.fromkeys(notes)), answer)


def _leading_cells(comparison: Comparison, job: Result) -> Row:
    row = {"#": "", "filter": comparison.labels[job], "members": members(job)}
    if (own := comparison.standings.get(job)) is None:
        return row | {STANDING: "refused" if job.context.get("refused") else "failed"}
    first = comparison.scored[0]
    row |= {
        "#": str(own.rank or ""),
        _titled(first, comparison.ranked.name): _score_cell(
            job, comparison.ranked.name, own.score.value
        ),
    }
    if np.isnan(comparison.standings[first].ratio.value):
        gap = Estimate(own.gap.value, *own.gap.interval)
        row[DIFFERENCE] = "" if job is first else _with_interval(gap, [*map(number, gap)])
    else:
        row[RATIO] = "1" if job is first else _with_interval(own.ratio, _ratios(own.ratio))
    row[STANDING] = "identical" if own.identical_to is first and own.word == "equal" else own.word
    return row | {LOST_RUNS: lost_in_words(own), SECONDS: number(job.mean("cpu_seconds"), 2)}


def lost_in_words(own: Standing) -> str:
    return f"lost {own.lost_count} of {len(own.lost)}" if own.lost_count else "none"


def members(job: Result) -> str:
    return "" if (count := job.value("filter.members")) is MISSING else str(count)


def _ratios(ratio: Estimate) -> list[str]:
    """All three with the decimals that suit the ratio itself."""
    if not abs(ratio.value) < 1e4:
        return [number(each, 2) for each in ratio]
    decimals = 2 if ratio.value < 9.995 else 1 if ratio.value < 99.95 else 0
    return [f"{each:.{decimals}f}" if each < 1e4 else number(each, 2) for each in ratio]


def _with_interval(found: Estimate, texts: Sequence[str]) -> str:
    value, low, high = texts
    if not found.low < found.high or not np.isfinite(found).all():
        return value
    return f"{value} ({low}{'–' if found.low >= 0 else ' to '}{high})"


def _interval(low: float, high: float) -> str:
    return "" if math.isnan(low) else f"{number(low)}–{number(high)}"


def _titled(job: Result, name: str) -> str:
    """A score's heading, with its units."""
    title, units = headings_of(job).get(name) or name, job.units(name) if name in job else ""
    return title if units in ("", "1", "index") else f"{title} ({units})"


def _published_cells(comparison: Comparison, job: Result) -> Row:
    if not (match := published_match(job)):
        return {}
    name = headings_of(job).get(match.score) or match.score
    row = {"against it": match.verdict, f"{match.label} {name}": f"{match.listed:g}"}
    return row | {_titled(job, match.score): number(match.ours)}


def _own_scores(comparison: Comparison, job: Result) -> Row:
    """Those that a user asked for, or that this scenario or filter brings."""
    if job.status == "failed":
        return {}
    names = [name for name, title in job.headings.items() if title and name not in _ROUTINE_SCORES]
    names.sort(key=lambda name: name != "rmse_smoothed")  # It is why a smoother was run.
    names = ["rms_error"] * ("rms_error" in job and scores_one_variable(job)) + names
    names.sort(key=lambda name: name not in job.config.get("scores", ()))  # Those asked for lead.
    return {_titled(job, name): number(job.mean(name)) for name in names}


def _status(job: Result) -> str:
    status = f"{job.diverged_runs} diverged" if job.status == "diverged" else job.status
    if job.mean("collapsed") > 0:
        status += f", collapsed {percent(job.mean('collapsed'))}"
    return status + ", some members failed" * ("failed_members" in job)


def _unbeaten(comparison: Comparison) -> list[Result]:
    """Being cheap is no merit in a filter that loses runs."""
    jobs = [job for job in comparison.plotted if not comparison.standings[job].lost_count]
    if len(comparison.plotted) < 2 or not comparison.is_judged:
        return []
    seconds = np.array([job.mean("cpu_seconds") for job in jobs])
    is_cheapest = seconds <= np.fmin.accumulate(seconds)
    return [job for job, is_so in zip(jobs, is_cheapest, strict=True) if is_so]


def equal_terms(comparison: Comparison) -> Iterator[Table]:
    """The ranking again at equal members and at equal CPU time, where a sweep allows it."""
    jobs = comparison.contenders if comparison.is_judged else []
    sizes = sorted({m for job in jobs if (m := job.value("filter.members")) is not MISSING})
    if len(sizes) < 2:
        return
    of_size = {
        str(size): [job for job in jobs if job.value("filter.members") == size]
        for size in sizes[:_MOST_SIZES]
    }
    yield from _by_budget(comparison, "At equal members", "members", of_size)
    if len({(job.filter, job.value("filter.members")) for job in jobs}) > len(_bests(jobs)):
        seconds = np.sort([job.mean("cpu_seconds") for job in jobs])
        budgets = np.nanquantile(seconds, np.linspace(0, 1, _MOST_BUDGETS + 1)[1:], method="higher")
        within = {
            number(budget): [job for job in jobs if job.mean("cpu_seconds") <= budget]
            for budget in budgets
        }
        yield from _by_budget(comparison, "At equal CPU time", "at most (s)", within)


def _bests(jobs: Sequence[Result]) -> list[Result]:
    """Each filter's first job."""
    first: dict[str, Result] = {}
    return [job for job in jobs if first.setdefault(job.filter, job) is job]


def _by_budget(
    comparison: Comparison, title: str, budget: str, groups: Mapping[str, list[Result]]
) -> Iterator[Table]:
    rows = [
        [key, _in_one_line(comparison.among(_bests(jobs)))]
        for key, jobs in groups.items()
        if len(_bests(jobs)) > 1
    ]
    if rows:
        header = [budget, f"each filter's best job, with its {comparison.ranked.heading}"]
        yield Table(f"{title}: {comparison.title}", header, rows, (1,), [], "")


def _in_one_line(group: Comparison) -> str:
    return "; ".join(
        f"{group.labels[job]} ({number(own.score.value) or 'none'}) "
        + (lost_in_words(own) if own.lost_count else own.word)
        for job, own in group.standings.items()
    )
