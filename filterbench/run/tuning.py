"""Fair tuning: search each filter's settings on one seed, and score its best on another.

Recorded readings are split in time instead.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, get_args

import numpy as np

from ..errors import InputError
from ..plugins.registry import lookup
from ..plugins.settings import ranges_of, settings_of
from ..results.result import Result
from .compose import Composer
from .job import Job
from .plan import expand

Cost = Callable[[Result], float]
TUNING_SEED_OFFSET = 1_000_000
_INFLATIONS = (1.0, 1.01, 1.02, 1.04, 1.07, 1.12)
_FEWEST_STEPS = 8
_VALUES_IN_A_RANGE = 4
_SCALED = ("half_width", "block_size", "jitter", "extra_noise", "xB", "regularisation")
_SAMPLING = ("seed", "runs", "steps")


def is_searched(key: str) -> bool:
    """The number of members is a budget, not a choice: each value of it is tuned on its own."""
    return key.startswith("filter.") and key != "filter.members"


def default_grid(job: Job) -> dict[str, list[Any]]:
    """Values around the scenario's own, or across a declared range, for the settings left open."""
    settings, grid = job.config["filter"], {}
    if "inflation" in settings:
        grid["filter.inflation"] = sorted({*_INFLATIONS, settings["inflation"]}, key=str)
    for name in _SCALED:
        if settings.get(name):
            grid[f"filter.{name}"] = sorted({settings[name] * factor for factor in (0.5, 1, 2)})
    for name, setting in settings_of(lookup("filter", settings["name"])).items():
        for ends in (each.tune for each in ranges_of(setting.hint) if each.tune):
            grid[f"filter.{name}"] = _across(
                *ends, settings.get(name), get_args(setting.hint)[0] is int
            )
    return {key: values for key, values in grid.items() if key not in job.overrides}


def _across(least: float, greatest: float, own: Any, is_whole: bool) -> list[Any]:
    """A setting's own value, and others from one end of its range to the other."""
    spaced = (np.geomspace if least > 0 else np.linspace)(least, greatest, _VALUES_IN_A_RANGE)
    inner = [round(v) if is_whole else float(f"{v:.4g}") for v in spaced[1:-1]]
    return list(dict.fromkeys([own, least, *inner, greatest]))


def first_part(job: Job) -> int:
    """The steps of recorded readings that tune. The rest score."""
    if job.scenario.steps < _FEWEST_STEPS:
        raise InputError(f"tuning on recorded readings needs at least {_FEWEST_STEPS} steps")
    return job.scenario.steps // 2


def contests(
    jobs: Sequence[Job], composer: Composer, seed: int | None, runs: int | None
) -> list[dict[Job, dict[str, Any]]]:
    """For each filter to be tuned: its tuning jobs, each with the overrides that would score it."""
    sweeps = []
    for job in jobs:
        sampling = {"seed": [job.config["seed"] + TUNING_SEED_OFFSET if seed is None else seed]}
        sampling["runs"] = [job.config["runs"] if runs is None else runs]
        has_grid = any(is_searched(key) and key in job.overrides for key in job.swept)
        if job.scenario.is_recorded:
            sampling = {"runs": sampling["runs"], "steps": [first_part(job)]}
        own = {key: [value] for key, value in job.overrides.items()}
        sweeps.append((job, own | ({} if has_grid else default_grid(job)) | sampling))

    tuning = {job.key: job for job in expand([sweep for _, sweep in sweeps], composer)}
    found: dict[str, dict[Job, dict[str, Any]]] = {}
    for job, sweep in sweeps:
        fixed = {key: value for key, value in job.overrides.items() if not is_searched(key)}
        for candidate in expand([sweep], composer):
            if candidate.config["filter"]["name"] == job.config["filter"]["name"]:
                settings = {k: v for k, v in candidate.overrides.items() if k not in _SAMPLING}
                settings |= (
                    {"scenario.burn_in": first_part(job)} if job.scenario.is_recorded else {}
                )
                found.setdefault(repr(fixed), {})[tuning[candidate.key]] = fixed | settings
    return list(found.values())


def winner(
    contest: Mapping[Job, dict[str, Any]], results: Mapping[Job, Result], cost: Cost | None = None
) -> dict[str, Any]:
    """The overrides with the fewest divergences and, among those, the lowest cost or BEEQ."""

    def standing(job: Job) -> tuple[bool, int, float]:
        result = results[job]
        value = cost(result) if cost else result.beeq.value
        return (
            result.status == "failed",
            result.diverged_runs,
            math.inf if math.isnan(value) else value,
        )

    return contest[min(contest, key=standing)]


# The leaderboard's one rule of tuning, for every filter: one setting after another.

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
