"""Equal tuning of filters that are objects."""

import itertools
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core.interfaces import Filter
from ..errors import InputError, SettingError, under, unknown
from ..plugins.settings import Count, coerce, plain, settings_of
from ..plugins.tunable import axes_of, displaced
from ..results.result import Result
from ..run import tuning
from ..run.job import Job
from ..run.pattern_search import Settings
from ..run.pool import InProcess, Pool
from ..scenarios.base import Scenario
from .comparing import (
    Scoring,
    Seed,
    checked,
    cores,
    jobs_of,
    run_jobs,
    runner_in,
    write_report_of,
)
from .results import Results


def tune(
    scenario: Scenario,
    filters: Sequence[Filter] | Mapping[str, Filter],
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    fixed: Collection[str] = (),
    candidates: int | None = None,
    tuning_seed: int | None = None,
    tuning_runs: int | None = None,
    runs: int = 10,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = 1,
    keep: Mapping[str, Any] | int = 1,
    scores: Sequence[Scoring] | Mapping[str, Scoring] = (),
    progress: bool = False,
    rank_by: str | None = None,
) -> Results:
    """Search each filter's settings with one budget, and `compare` the best on other runs.

    It does what `filterbench tune` does. Each search starts from its object's own settings, and the
    objects are left as they are. The result is that of `compare`, with the settings that were found
    in `tuned`, by filter.

    Args:
        scenario: The experiment. Recorded readings tune on their first half, and score on the rest.
        filters: A list of `Filter` objects, which go by their names; or a dict of them by label.
        grid: Values to try first, such as `{"half_width": [2, 8]}`, for the filters that have them.
        fixed: Settings that stay as each object has them, such as `["inflation"]`.
        candidates: How many each filter may try. By default 24, or more beside a large `grid`.
        tuning_seed: The seed of the search. By default `seed` + 1,000,000.
        tuning_runs: The runs of each candidate. By default `runs`.
        runs: The runs on which each filter's best candidate is scored.
        seed: The seed of those runs.
        out: A folder for the results and the report. The search goes into its `tuning`.
        workers: The cores to use; None is all.
        keep: How many of the scored runs' fields are stored, as for `compare`.
        scores: Scores beside the registered ones, as for `compare`.
        progress: Whether to show a progress bar.
        rank_by: The score that the search improves and that ranks, where that is not BEEQ.

    >>> import filterbench as fb
    >>> from filterbench.filters import EnKF
    >>> scenario = fb.load_scenario("linear", "steps=20")
    >>> results = fb.tune(scenario, [EnKF(members=20, inflation=3)], candidates=4, runs=2)
    >>> results.tuned["enkf"]["inflation"] < 3
    True
    """
    workers, wanted = cores(workers), checked("candidates", candidates, Count | None)
    sampling = tuning.Sampling(
        checked("tuning_seed", tuning_seed, Seed | None),
        checked("tuning_runs", tuning_runs, Count | None),
    )
    jobs = jobs_of(scenario, filters, runs, seed, keep, scores, rank_by)
    entries = _entries(jobs, _checked_grid(grid or {}, fixed, jobs), fixed, sampling)
    tuning.check_entries(entries, "tuning_seed")
    if searched := [entry for entry in entries if entry.axes]:
        folder = None if out is None else Path(out) / "tuning"
        budget = tuning.budget_for(searched, wanted)
        _search(searched, budget, folder, workers, progress, rank_by)
    tuned = [entry.tuned_job() for entry in entries]
    for job in tuned:
        job.context["title"] = tuning.title(entries[0])
    results = run_jobs(tuned, out, workers, progress, rank_by)
    results.attrs["tuned"] = {
        entry.job.config["filter"]["name"]: entry.search.best if entry.axes else {}
        for entry in entries
    }
    return results


def _checked_grid(
    grid: Mapping[str, Iterable[Any]], fixed: Collection[str], jobs: Sequence[Job]
) -> dict[str, list[Any]]:
    if isinstance(fixed, str) or not isinstance(grid, Mapping):
        raise InputError("fixed is a list of settings, and grid a dict of their values")
    known = dict.fromkeys(key for job in jobs for key in settings_of(type(job.method())))
    for argument, names in (("fixed", fixed), ("grid", grid)):
        for name in (name for name in names if name not in known):
            raise SettingError(argument, unknown("setting", name, known))
    values = {}
    for name, given in grid.items():
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        values[name] = list(given) if is_list else []
        if not values[name]:
            raise SettingError(f"grid.{name}", "must be a list of values")
        if name in fixed or name == "members":
            why = "is also fixed" if name in fixed else "is not tuned: give a filter of each size"
            raise SettingError(f"grid.{name}", why)
    return values


def _entries(
    jobs: Sequence[Job],
    grid: Mapping[str, list[Any]],
    fixed: Collection[str],
    sampling: tuning.Sampling,
) -> list[tuning.Entry]:
    of_tunable = {key for job in jobs if job.method().tunable for key in job.config["filter"]}
    entries = []
    for job in jobs:
        method, own = job.method(), {}
        for key, setting in settings_of(type(method)).items():
            if key in grid and (method.tunable or key not in of_tunable):
                with under(f"grid.{key}"):
                    own[key] = [plain(coerce(value, setting.hint)) for value in grid[key]]
        points = [dict(zip(own, each, strict=True)) for each in itertools.product(*own.values())]
        first = [_alone(type(method), point, fixed) for point in points if point]
        entries.append(tuning.Entry.of(job, first, fixed, sampling))
    return entries


def _alone(cls: type, point: Settings, fixed: Collection[str]) -> Settings:
    """With the other settings that do the same job switched off, unless they are `fixed`."""
    return {key: axes_of(cls)[key].off for key in displaced(cls, point) if key not in fixed} | point


def _search(
    entries: Sequence[tuning.Entry],
    budget: int,
    out: Path | None,
    workers: int,
    progress: bool,
    rank_by: str | None,
) -> None:
    from ..report.ranking import check_rank_by, ranked_by

    # A candidate that raises an error only comes last.
    executor = InProcess(raises=False) if workers == 1 else Pool(workers)
    with runner_in(out, executor, workers, progress) as runner, runner.keeping_trials():

        def run(jobs: list[Job], title: str) -> dict[Job, Result]:
            if isinstance(executor, Pool):
                executor.restart_with(jobs)
            results = runner.run(jobs, {}, title)
            check_rank_by(rank_by, list(runner.results.values()))
            return results

        tuning.search(entries, budget, run, lambda each: ranked_by(rank_by, [each]).cost(each))
    if out is not None:
        write_report_of(runner, rank_by)
