"""The problems of a leaderboard, and the settings that a search found for the built-in filters.

A board is a config group. `GROUP/NAME.yaml` describes the scenario NAME on it, and
`GROUP/tuned/NAME.yaml`, which `filterbench tune --save` writes, holds the outcome of its search.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, under
from ..io.storage import write_atomically
from ..plugins.registry import lookup, shipped
from ..plugins.settings import Configurable, Count, build, plain
from ..plugins.tunable import axes_of
from .compose import Composer
from .job import Job
from .tuning import (
    TUNING_SEED_OFFSET,
    Entry,
    Sampling,
    in_force,
    with_settings,
)

#: Each filter's budget on a board. It is less than that of `tune`, since there are many columns.
CANDIDATES = 16
# Saved settings still hold when a command changes only these.
_NEUTRAL_KEYS = ("scenario", "filter", "filter.members", "runs", "seed", "steps", "scores", "keep")


class Problem(Configurable):
    """A scenario on a board."""

    #: The `key=value` words of its jobs.
    sweep: str
    #: The runs on which each candidate is tried, and the most steps in each.
    tuning_runs: Count = 2
    tuning_steps: Count | None = None


class Saved(Configurable):
    """One filter's best candidate."""

    filter: str
    members: int | None = None
    lost: int
    score: float
    settings: dict[str, Any]


class SavedSearch(Configurable):
    """The outcome of one scenario's search."""

    #: The digests of its trials, and the score that it went by. Only the same can be compared.
    trials: list[str] = field(default_factory=list)
    rank_by: str | None = None
    #: Best first.
    filters: list[Saved] = field(default_factory=list)

    def column(self, members: int | None) -> list[Saved]:
        """The filters of the nearest size that was searched, and those that have no members."""
        sizes = {each.members for each in self.filters if each.members}
        size = min(sizes, key=lambda size: abs(math.log(size / (members or size))), default=None)
        return [each for each in self.filters if each.members in (size, None)]


@dataclass
class Board:
    """Chooses a study's jobs from those of every filter, and gives them their saved settings."""

    group: str
    composer: Composer
    #: The filters that the study or the command names. With none, it is of every filter.
    asked: list[str]
    #: How many of the best built-in filters join those in each column. None is all.
    rivals: int | None
    #: The keys that the command itself gave, and the score that it ranks by.
    given: Sequence[str]
    rank_by: str | None
    is_leaderboard: bool
    _searches: dict[str, SavedSearch] = field(default_factory=dict)

    def problem(self, scenario: str) -> Problem:
        with under(f"{self.group}/{scenario}"):
            return build(Problem, self.composer.entry(self.group, scenario))

    def sampling(self, job: Job) -> Sampling:
        problem = self.problem(job.overrides["scenario"])
        return Sampling(None, problem.tuning_runs, problem.tuning_steps)

    def saved_search(self, scenario: str) -> SavedSearch:
        if scenario not in self._searches:
            group = f"{self.group}/tuned"
            is_saved = scenario in self.composer.options(group)
            with under(f"{group}/{scenario}"):
                content = self.composer.entry(group, scenario) if is_saved else {}
                self._searches[scenario] = build(SavedSearch, content)
        return self._searches[scenario]

    def chosen(self, jobs: Sequence[Job], yardsticks: Sequence[str]) -> list[Job]:
        """The jobs of the filters that were asked for, of their rivals, and of the yardsticks."""
        if not self.asked or self.rivals is None:
            return list(jobs)
        sizes: dict[str, set[int]] = {}
        for job in (job for job in jobs if _members(job)):
            sizes.setdefault(job.overrides["scenario"], set()).add(_members(job) or 0)

        def is_rival(job: Job) -> bool:
            search = self.saved_search(scenario := job.overrides["scenario"])
            columns = [_members(job)] if _members(job) else sizes.get(scenario, [None])
            best = (each for size in columns for each in search.column(size)[: self.rivals])
            return not search.filters or _name(job) in {each.filter for each in best}

        return [job for job in jobs if _name(job) in (*self.asked, *yardsticks) or is_rival(job)]

    def is_changed(self, job: Job) -> bool:
        """Whether the command has made it another job than the one that the board describes."""
        keys = (key for key in self.given if key in job.overrides)
        return any(key not in _NEUTRAL_KEYS and not key.startswith("keep.") for key in keys)

    def saved(self, job: Job) -> Saved | None:
        """The job's saved settings, unless they were found for something else."""
        search, name = self.saved_search(job.overrides["scenario"]), _name(job)
        is_other = self.is_changed(job) or self.rank_by not in (None, search.rank_by)
        if is_other or not _has_shipped_code(name) or job.config["seed"] == TUNING_SEED_OFFSET:
            return None
        own = (s for s in search.filters if (s.filter, s.members) == (name, _members(job)))
        return next(own, None)

    def with_saved_settings(self, job: Job) -> Job:
        """The job as it is scored, if it needs no search; and otherwise the job itself."""
        if (saved := self.saved(job)) is None:
            return job
        job = with_settings(job, saved.settings)
        axes = axes_of(lookup("filter", saved.filter))
        remarks = [
            f"The built-in filters' settings were searched beforehand, with at most {CANDIDATES} "
            f"candidates each on seed {TUNING_SEED_OFFSET}. Any other filter gets the same search."
        ]
        if self.asked and self.rivals:
            best = "filter" if self.rivals == 1 else f"{self.rivals} filters"
            remarks.append(f"The best {best} of that search joined {', '.join(self.asked)}.")
            remarks += [f"{in_force(job, {k: axes[k] for k in saved.settings})}."] * bool(
                saved.settings
            )
        job.context |= {"remarks": remarks, "is_tuned": True}
        return job

    def place_remarks(self, entry: Entry, rank_by: str) -> list[str]:
        """Where its best candidate stands among the built-in filters', if on the same trials."""
        job, search = entry.job, self.saved_search(entry.job.overrides["scenario"])
        column = [each for each in search.column(_members(job)) if each.filter != _name(job)]
        is_same = (search.trials, search.rank_by) == (_trials(entry), rank_by)
        if not is_same or _members(job) not in {None, *(each.members for each in column)}:
            return []
        sizes = sorted({each.members for each in search.filters if each.members})
        remarks = []
        for size in [_members(job)] if _members(job) else sizes:
            others = [each for each in search.column(size) if each.filter != _name(job)]
            ahead = sum((each.lost, each.score) < entry.search.cost[1:] for each in others)
            remarks.append(
                f"In the search's short runs, {_name(job)} came number {ahead + 1} of "
                f"{len(others) + 1}, among all the built-in filters with {size} members."
            )
        return remarks

    def check_saving(self, jobs: Sequence[Job]) -> None:
        for job in jobs:
            sampling = [key for key in ("seed", "steps") if key in self.given]
            if self.is_changed(job) or sampling or not _has_shipped_code(_name(job)):
                raise InputError(
                    "--save is for built-in filters on the board's own problems: give only "
                    "scenario=, filter= and filter.members="
                )

    def save(self, scenario: str, entries: Sequence[Entry], rank_by: str) -> Path:
        """Write the entries' best candidates. A search of only some filters keeps the others'."""
        entries = [entry for entry in entries if not entry.search.cost.failed]
        old, trials = self.saved_search(scenario), _trials(entries[0]) if entries else []
        is_partial = self.asked or "filter.members" in self.given
        rows = {(each.filter, each.members): each for each in old.filters if is_partial}
        if rows and (old.trials, old.rank_by) != (trials, rank_by):
            trials = []  # The scores are now of different trials, so they place no newcomer.
        for entry in entries:
            _, lost, score = entry.search.cost
            rows[_name(entry.job), _members(entry.job)] = Saved(
                filter=_name(entry.job),
                members=_members(entry.job),
                lost=lost,
                score=float(f"{score:.5g}"),
                settings=entry.search.best,
            )
        ordered = sorted(rows.values(), key=lambda each: (each.lost, each.score))
        lines = [
            f"# Written by: filterbench tune study=leaderboard scenario={scenario} --save",
            f"trials: {_in_one_line(trials)}",
            f"rank_by: {_in_one_line([rank_by])[1:-1]}",
            "filters:",
            *(f"  - {_in_one_line(plain(each))}" for each in ordered),
        ]
        problem = self.composer.search_path.file_of(f"{self.group}/{scenario}")
        path = problem.parent / "tuned" / problem.name
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, "\n".join(lines) + "\n")
        return path


def _name(job: Job) -> str:
    return str(job.config["filter"]["name"])


def _members(job: Job) -> int | None:
    members: int | None = job.config["filter"].get("members")
    return members


def _has_shipped_code(name: str) -> bool:
    """Settings ship only with the code that they were found for. A plugin may take its name."""
    return lookup("filter", name) is shipped("filter").get(name)


def _trials(entry: Entry) -> list[str]:
    scored = (result for result in entry.results.values() if "trial" in result)
    return next(([str(each) for each in result["trial"]] for result in scored), [])


def _in_one_line(value: Mapping[str, Any] | list[str]) -> str:
    text: str = yaml.safe_dump(value, default_flow_style=True, sort_keys=False, width=math.inf)
    return text.strip()
