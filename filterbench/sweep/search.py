"""The leaderboard's one rule of tuning, for every filter: one setting after another."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..results.result import Result
from .compose import Composer
from .job import Job
from .plan import expand
from .tuning import TUNING_SEED_OFFSET, Cost, default_grid, is_searched, winner

_TUNING_RUNS = 2
Overrides = dict[str, Any]
RunJobs = Callable[[list[Job]], Mapping[Job, Result]]


def tuned_jobs(
    jobs: Sequence[Job], composer: Composer, run: RunJobs, cost: Cost | None = None
) -> list[Job]:
    """The jobs at their best settings, found on another seed.

    Values that the command sweeps are tried first. Then come the usual settings: those of
    localization, and last the inflation, which depends on them.
    """
    groups: dict[str, list[Job]] = {}
    for job in jobs:
        fixed = {k: v for k, v in job.overrides.items() if not is_searched(k)}
        groups.setdefault(repr(fixed), []).append(job)
    choices = [[job.overrides for job in group] for group in groups.values()]
    best = _winners(choices, composer, run, cost)
    grids = [default_grid(group[0]) for group in groups.values()]
    keys = dict.fromkeys(key for grid in grids for key in grid)
    for key in sorted(keys, key=lambda key: key == "filter.inflation"):
        choices = [
            [own | {key: value} for value in grid[key]] if key in grid else [own]
            for own, grid in zip(best, grids, strict=True)
        ]
        best = _winners(choices, composer, run, cost)
    # What was tuned shows in each table's settings, and need not lengthen the labels.
    swept = tuple(key for key in jobs[0].swept if not is_searched(key)) if jobs else ()
    found = [_job(each, composer) for each in best]
    for job, group in zip(found, groups.values(), strict=True):
        job.overrides = {k: v for k, v in job.overrides.items() if not is_searched(k)}
        job.swept, job.context = swept, group[0].context
    return found


def _job(overrides: Overrides, composer: Composer) -> Job:
    return expand([{key: [value] for key, value in overrides.items()}], composer)[0]


def _winners(
    choices: Sequence[list[Overrides]], composer: Composer, run: RunJobs, cost: Cost | None
) -> list[Overrides]:
    def trying(overrides: Overrides) -> Job:
        seed = overrides.get("seed", 0) + TUNING_SEED_OFFSET
        return _job(overrides | {"seed": seed, "runs": _TUNING_RUNS, "keep.runs": 0}, composer)

    contests = [{trying(each): each for each in own} if len(own) > 1 else {} for own in choices]
    results = run([job for contest in contests for job in contest])
    return [
        winner(contest, results, cost) if contest else own[0]
        for contest, own in zip(contests, choices, strict=True)
    ]
