"""Jobs that may be ranked against each other, because they ran on the same trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..numerics.arrays import Array
from ..plugins.settings import MISSING, spelled
from ..results.result import Result, differs, varying_keys
from ..results.summary import differing_settings, is_idle
from . import style
from .ranking import Ranked, Standing, can_be_judged, rank, ranked_by
from .reliability import lost_runs


@dataclass(eq=False)
class Comparison:
    """The jobs of one table of the report. They had the same truths and readings.

    The functions of `register_picture`, `register_table` and their like are given one.
    """

    #: The scenario's name, with the swept settings that tell this table from others.
    title: str
    #: Best first; failures last.
    results: list[Result]
    labels: dict[Result, str]
    #: The score that ranks them.
    ranked: Ranked
    #: Of each job that did not fail, best first.
    standings: dict[Result, Standing]
    #: All the filters of the report. Their order gives each its colour.
    filters: Sequence[str]
    #: Jobs of other tables, whose settings and seed should have given them these trials too.
    separated: Sequence[Result] = ()

    @property
    def scored(self) -> list[Result]:
        return list(self.standings)

    @property
    def contenders(self) -> list[Result]:
        """The first of the jobs: those that the ranked score, or their lost runs, can place."""
        return [job for job, own in self.standings.items() if own.is_contender]

    @property
    def plotted(self) -> list[Result]:
        """The jobs whose ranked score is finite."""
        return [job for job, own in self.standings.items() if np.isfinite(own.score.value)]

    @cached_property
    def is_judged(self) -> bool:
        """Whether one job can be called better than another."""
        return can_be_judged(self.scored, self.ranked)

    def among(self, jobs: Sequence[Result]) -> "Comparison":
        """Some of its jobs, ranked again. A run that was lost stays lost."""
        lost = {job: self.standings[job].lost for job in jobs if job in self.standings}
        in_order, standings = _ranked(jobs, self.ranked, lost)
        return Comparison(self.title, in_order, self.labels, self.ranked, standings, self.filters)

    def mean(self, job: Result, name: str) -> float:
        """A score's mean over runs. A job that lost runs has no evidence."""
        has_lost = job in self.standings and self.standings[job].lost.any()
        return np.nan if name == "log_evidence" and has_lost else job.mean(name)

    @cached_property
    def differing(self) -> list[str]:
        return differing_settings(self.scored)

    def settings(self, job: Result) -> str:
        """Its settings that differ from the others', beyond its members and its label's own."""
        label, own = self.labels[job], job.config["filter"]
        names = [key.removeprefix("filter.") for key in self.differing]
        shown = [n for n in names if n in own and n != "members" and f" {n}=" not in label]
        return " ".join(f"{n}={spelled(own[n])}" for n in shown if not is_idle(own[n]))

    @property
    def datasets(self) -> dict[str, xr.Dataset]:
        """Each job that has scores, by its label and best first. They are copies."""
        return {self.labels[result]: result.dataset.copy(deep=True) for result in self.scored}

    def look(self, job: Result) -> dict[str, Any]:
        """The colour and dash of a job's line, in every figure."""
        variant = [each for each in self.results if each.filter == job.filter].index(job)
        return style.look_of(job.filter, self.filters, variant)

    def highlights(self, most: int) -> list[Result]:
        """Jobs for a figure with room for `most`: each filter's best first, in ranking order."""
        scored = self.scored
        earlier = [[r.filter for r in scored[:i]].count(job.filter) for i, job in enumerate(scored)]
        chosen = sorted(range(len(scored)), key=earlier.__getitem__)[:most]
        return [scored[index] for index in sorted(chosen)]

    def selection_note(self, shown: int) -> str:
        total = len(self.scored)
        return f" Shown: {shown} of {total} jobs, each filter's best first." * (shown < total)


def comparisons(results: Sequence[Result], rank_by: str | None = None) -> list[Comparison]:
    """The jobs, grouped by their truths, readings and references."""
    # The data decide. A failed job has none, so it joins the jobs of its settings.
    groups: list[list[Result]] = []
    for result in sorted(
        results, key=lambda result: -len(result["trial"]) if "trial" in result else 0
    ):
        group = next((group for group in groups if _belongs(result, group)), None)
        group.append(result) if group else groups.append([result])
    groups.sort(key=lambda group: min(map(results.index, group)))

    keys = [key for key in varying_keys(results) if key not in ("scenario", "filter")]
    filters, found = list(dict.fromkeys(job.filter for job in results)), []
    for group in groups:
        namesakes = [result for result in results if result.scenario == group[0].scenario]
        inside = [key for key in keys if tells_apart(group, key)]
        between = [
            key
            for key in keys
            if key not in inside
            and not key.startswith(("filter.", "runs", "keep."))
            and differs(namesakes, key)
        ]
        labels = {result: describe(result.filter, result, inside) for result in group}
        score, title = ranked_by(rank_by, group), describe(group[0].scenario, group[0], between)
        lost = lost_runs([job for job in group if job.status != "failed"])
        in_order, standings = _ranked(group, score, lost)
        apart = _separated(group, results)
        found.append(Comparison(title, in_order, labels, score, standings, filters, apart))
    return found


def _ranked(
    jobs: Sequence[Result], score: Ranked, lost: Mapping[Result, Array]
) -> tuple[list[Result], dict[Result, Standing]]:
    standings = rank(list(lost), score, lost)
    return [*standings, *(job for job in jobs if job not in standings)], standings


def tells_apart(results: Sequence[Result], key: str) -> bool:
    """Whether a key differs among these jobs, other than by being each filter's own default."""
    if any(key in result.overrides for result in results):
        return differs(results, key)
    names = {result.filter for result in results}
    return any(differs([r for r in results if r.filter == name], key) for name in names)


def _belongs(result: Result, group: Sequence[Result]) -> bool:
    """The first of a group has the most runs."""
    if "trial" not in result:
        return any(each.context.get("trial_key") == result.context["trial_key"] for each in group)
    first, digests = group[0], list(result["trial"])
    same_rules = (first.scenario, first.context["burn_in"]) == (
        result.scenario,
        result.context["burn_in"],
    )
    return same_rules and list(first["trial"][: len(digests)]) == digests


def _separated(group: Sequence[Result], results: Sequence[Result]) -> list[Result]:
    own = {_settings_of_trials(result) for result in group} - {None}
    return [job for job in results if job not in group and _settings_of_trials(job) in own]


def _settings_of_trials(result: Result) -> tuple[str, int, str] | None:
    """What should decide a job's table. The key is of its trials' settings, seed and files."""
    if "trial" not in result or "trial_key" not in result.context:
        return None
    return result.scenario, result.context["burn_in"], result.context["trial_key"]


def describe(name: str, result: Result, keys: Sequence[str]) -> str:
    """A name, followed by the job's values of those keys that apply to it."""
    values = {key.removeprefix("filter.").removeprefix("model."): result.value(key) for key in keys}
    words = [f"{key}={spelled(value)}" for key, value in values.items() if value is not MISSING]
    return " ".join([name, *words])


# Which jobs a figure shows, so that none suggests a winner where the verdict names none.


def may_compare_errors(comparison: Comparison) -> bool:
    """Errors side by side read as a ranking, whatever their caption says."""
    return len(comparison.scored) < 2 or comparison.is_judged


def shown_jobs(comparison: Comparison, most: int) -> list[Result]:
    """The highlights; in the order of their names, if the ranking's order means nothing."""
    jobs = comparison.highlights(most)
    return jobs if comparison.is_judged else sorted(jobs, key=comparison.labels.__getitem__)


def shown_note(comparison: Comparison, shown: int) -> str:
    if comparison.is_judged:
        return comparison.selection_note(shown)
    return f" Shown: {shown} of {len(comparison.scored)} jobs." * (shown < len(comparison.scored))


def fit_note(job: Result) -> str:
    """A warning for a figure of errors, if they are errors at the filter's own readings."""
    warning = " These errors are at readings that the filters were given: smaller is not better."
    return warning * bool(job.context.get("scores_given_readings"))
