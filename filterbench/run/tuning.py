"""Equal tuning: each filter's settings are searched with one budget, on runs that are not scored.

A twin experiment tunes on another seed. Recorded readings are split in time instead.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..errors import InputError, SettingError
from ..plugins.settings import plain, rebuilt, settings_of, spelled
from ..plugins.tunable import Axis, axes_of, displaced, undeclared_axis
from ..results.result import Result
from ..scenarios.base import Scenario
from .job import Fingerprints, Job
from .pattern_search import Cost, PatternSearch, Settings

TUNING_SEED_OFFSET = 1_000_000
CANDIDATES = 24
_FEWEST_STEPS = 8
#: Runs some jobs, under a title for the progress meter, and gives their results.
RunJobs = Callable[[list[Job], str], Mapping[Job, Result]]


class Sampling(NamedTuple):
    """The runs on which candidates are compared. None follows the job that is to be scored."""

    seed: int | None = None
    runs: int | None = None
    #: The most steps, of a twin experiment.
    steps: int | None = None


@dataclass(eq=False)
class Entry:
    """One filter on one problem, and the search of its settings."""

    #: The job as it was asked for.
    job: Job
    #: The settings that the search may move.
    axes: dict[str, Axis]
    #: The candidates that it starts with: the user's grid, or else the job's own settings.
    first: list[Settings]
    sampling: Sampling
    #: What the user should know of the search, beyond its outcome.
    remarks: list[str] = field(default_factory=list)
    search: PatternSearch = field(init=False, repr=False)
    #: The jobs that were tried, in order, with their results.
    results: dict[Job, Result] = field(default_factory=dict)

    @classmethod
    def of(
        cls, job: Job, grid: Sequence[Settings], fixed: Collection[str], sampling: Sampling
    ) -> "Entry":
        """`grid` has the changes to the job that are tried first, and `fixed` settings stay."""
        method, own, name = job.method(), job.config["filter"], job.config["filter"]["name"]
        declared, settings = axes_of(type(method)), settings_of(type(method))
        left_out = displaced(type(method), {key: own[key] for key in fixed if key in own})
        axes = {k: a for k, a in declared.items() if k in own and k not in (*fixed, *left_out)}
        axes = axes if method.tunable else {}
        # A remark on the job as it was asked for may not hold of another point of its grid.
        remarks = [] if grid else list(job.context.get("remarks", ()))
        remarks += [
            f"{name}: {key} was left out of the search, since you set {given}, which does its job."
            for key, given in left_out.items()
            if method.tunable and not any(key in each for each in grid)
        ]
        for key in dict.fromkeys(key for each in grid for key in each):
            axis = declared.get(key) or undeclared_axis(settings[key])
            given = [each[key] for each in grid if key in each]
            if not method.tunable or not axis.limits:
                axis = Axis(choices=(*given, *axis.choices), off=axis.off, purpose=axis.purpose)
            axes[key] = axis
        first = [{key: own.get(key) for key in axes} | each for each in grid or [{}]]
        return cls(job, axes, first, sampling, remarks)

    @property
    def seed(self) -> int:
        """The seed of the search."""
        scored = int(self.job.config["seed"])
        if self.job.scenario.is_recorded:
            return scored
        return scored + TUNING_SEED_OFFSET if self.sampling.seed is None else self.sampling.seed

    @property
    def grid_failed(self) -> bool:
        """Whether a candidate failed that the user, and not the search, had chosen."""
        return any(r.status == "failed" for r in list(self.results.values())[: len(self.first)])

    def allows(self, settings: Settings) -> bool:
        scenario = self.job.scenario
        try:
            with_settings(self.job, settings).method().check(scenario.model, scenario.observation)
        except Exception:  # A plugin may refuse a value with an error of any kind.
            return False
        return True

    def tuned_job(self) -> Job:
        """The job to score: at the best settings, and with remarks that say what they are."""
        job, remarks = self.job, list(self.remarks)
        if self.axes:
            job = with_settings(job, self.search.best)
            where = "the first half" if job.scenario.is_recorded else f"seed {self.seed}"
            found = f"the best of {len(self.results)} candidates on {where}"
            remarks.insert(0, f"{in_force(job, self.axes)}, {found}.")
            if unreached := ", ".join(self.search.unreached):
                remarks.append(f"{_name(job)}: the budget ran out before a search of {unreached}.")
        else:
            why = "it has no setting left to search" if job.method().tunable else "it is exact"
            remarks.insert(0, f"{_name(job)} is not tuned, since {why}.")
        job = without_searched_keys(job)
        job.context |= {"remarks": remarks, "is_tuned": True}
        if job.scenario.is_recorded:
            burn_in = _first_part(job.scenario)
            job.config = job.config | {"scenario": job.config["scenario"] | {"burn_in": burn_in}}
            if job.given:
                job = _on(job, job.scenario.excerpt(job.scenario.steps, burn_in))
        return job


def is_searched(key: str) -> bool:
    """The number of members is a budget, not a choice: each value of it is tuned on its own."""
    return key.startswith("filter.") and key != "filter.members"


def entries_of(jobs: Sequence[Job], sampling: Callable[[Job], Sampling]) -> list[Entry]:
    """A command's jobs, gathered by filter and problem. Their swept settings make each grid."""
    groups: dict[str, list[Job]] = {}
    for job in jobs:
        groups.setdefault(_problem(job), []).append(job)
    of_tunable = {key for job in jobs if job.method().tunable for key in job.overrides}
    entries = []
    for group in groups.values():
        job, sections = group[0], [each.config["filter"] for each in group]
        keys = dict.fromkeys(key for section in sections for key in section)
        swept = [k for k in keys if any(each.get(k) != sections[0].get(k) for each in sections)]
        fixed = [key for key in job.given_settings if key not in swept]
        if not job.method().tunable:
            # Values that are swept for the other filters are not meant for this one.
            defaults = settings_of(type(job.method()))
            theirs = [key for key in swept if f"filter.{key}" in of_tunable]
            job = with_settings(job, {key: plain(defaults[key].default) for key in theirs})
            swept = [key for key in swept if key not in theirs]
        grid = [{key: each[key] for key in swept if key in each} for each in sections]
        entries.append(Entry.of(job, grid if swept else [], fixed, sampling(job)))
    return entries


def check_entries(entries: Sequence[Entry], seed_key: str) -> None:
    """Refuse, before any work, a search that would see what is scored."""
    seeded = [entry for entry in entries if not entry.job.scenario.is_recorded]
    if {each.seed for each in seeded} & {each.job.config["seed"] for each in seeded}:
        raise SettingError(seed_key, "the search's seed must differ from those that are scored")
    for entry in entries:
        if entry.job.scenario.is_recorded:
            _first_part(entry.job.scenario)


def untunable(refused: Iterable[Job], entries: Sequence[Entry]) -> list[Job]:
    """A job for each filter and problem of which every job was refused, to hold the reason."""
    tuned = {_problem(entry.job) for entry in entries}
    firsts = {_problem(job): job for job in refused if _problem(job) not in tuned}
    return [without_searched_keys(job) for job in firsts.values()]


def title(entry: Entry) -> str:
    if entry.job.scenario.is_recorded:
        return "Filters tuned on the first half, and scored on the second"
    return f"Filters tuned on seed {entry.seed}, and scored on fresh runs"


def budget_for(entries: Sequence[Entry], wanted: int | None, usual: int = CANDIDATES) -> int:
    """Each filter's candidates. A grid is always tried whole, and by default leaves room."""
    grid = max((len(entry.first) for entry in entries), default=0)
    return max(usual, grid + usual // 2) if wanted is None else max(wanted, grid)


def search(
    entries: Sequence[Entry], budget: int, run: RunJobs, score: Callable[[Result], float]
) -> None:
    """Search all the entries side by side, in rounds. Less of `score` is better."""
    halves: dict[int, Scenario] = {}
    bases = {entry: _tuning_job(entry, halves) for entry in entries}
    for entry in entries:
        entry.search = PatternSearch(entry.axes, entry.first, budget, entry.allows)
    for number in itertools.count(1):
        asked: dict[Job, tuple[Entry, Settings]] = {}
        for entry in entries:
            for count, settings in enumerate(entry.search.ask(), len(entry.results) + 1):
                job = with_settings(bases[entry], settings)
                job.overrides["candidate"] = count
                asked[job] = entry, settings
        if not asked:
            return
        done = len(asked) + sum(len(entry.results) for entry in entries)
        heading = f"tuning, round {number} (to candidate {done} of at most {budget * len(entries)})"
        results = run(list(asked), heading)
        for job, (entry, settings) in asked.items():
            entry.results[job] = result = results[job]
            value = math.inf if math.isnan(value := score(result)) else value
            entry.search.tell(
                settings, Cost(result.status == "failed", result.diverged_runs, value)
            )


def with_settings(job: Job, settings: Settings) -> Job:
    """A new job, whose filter has these settings."""
    config = job.config | {"filter": job.config["filter"] | settings}
    given = job.given and job.given._replace(method=rebuilt(job.given.method, **settings))
    overrides, context = dict(job.overrides), dict(job.context)
    return replace(job, config=config, overrides=overrides, context=context, given=given)


def without_searched_keys(job: Job) -> Job:
    """What was tuned shows in each table's settings, and need not lengthen the labels."""
    overrides = {key: value for key, value in job.overrides.items() if not is_searched(key)}
    swept = tuple(key for key in job.swept if not is_searched(key))
    return replace(job, overrides=overrides, swept=swept, context=dict(job.context))


def in_force(job: Job, axes: Mapping[str, Axis]) -> str:
    """Such as "enkf with 20 members has inflation=1.04". Settings that are off are left out."""
    own = job.config["filter"]
    words = [f"{key}={spelled(own[key])}" for key, axis in axes.items() if own[key] != axis.off]
    return f"{_name(job)} has {' '.join(words) or 'every tuned setting off'}"


def _problem(job: Job) -> str:
    """Equal for jobs that differ only in settings that a search may choose."""
    own = {key: value for key, value in job.overrides.items() if not is_searched(key)}
    return repr([job.config["filter"]["name"], own])


def _name(job: Job) -> str:
    own = job.config["filter"]
    return f"{own['name']} with {own['members']} members" if "members" in own else str(own["name"])


def _tuning_job(entry: Entry, halves: dict[int, Scenario]) -> Job:
    """The entry's job on the runs that tune. `halves` lets jobs share a shortened recording."""
    job, scenario, sampling = without_searched_keys(entry.job), entry.job.scenario, entry.sampling
    changes: dict[str, Any] = {"seed": entry.seed, "runs": sampling.runs or job.config["runs"]}
    if scenario.is_recorded:
        changes["steps"] = _first_part(scenario)
    elif sampling.steps:
        changes["steps"] = min(sampling.steps, scenario.steps)
    job.config = job.config | changes | {"keep": {"runs": 0, "ensembles": False}}
    job.overrides |= {key: changes[key] for key in changes.keys() & job.overrides.keys()}
    job.swept = (*job.swept, "candidate")
    job.context = {"title": "The search for settings", "rank_by": job.context.get("rank_by")}
    if job.given and scenario.is_recorded:
        if id(scenario) not in halves:
            burn_in = min(scenario.burn_in, changes["steps"] // 2)
            halves[id(scenario)] = scenario.excerpt(changes["steps"], burn_in)
        return _on(job, halves[id(scenario)])
    return job


def _on(job: Job, scenario: Scenario) -> Job:
    """A job of objects, on another scenario."""
    assert job.given
    given = job.given._replace(scenario=scenario, scenario_fingerprints=Fingerprints.of(scenario))
    return replace(job, given=given)


def _first_part(scenario: Scenario) -> int:
    """The steps of recorded readings that tune. The rest score."""
    if scenario.steps < _FEWEST_STEPS:
        raise InputError(f"tuning on recorded readings needs at least {_FEWEST_STEPS} steps")
    return scenario.steps // 2
