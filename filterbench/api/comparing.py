"""Comparisons from plain Python."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import xarray as xr

from .core.errors import InputError, Refusal, under
from .core.interfaces import Filter
from .core.registry import name_of, section_of
from .core.settings import Count, Range, coerce, plain
from .results.dataset import combine
from .results.layout import job_dataset
from .results.result import Result
from .results.store import write_result
from .scenarios.base import Scenario
from .scores.run import Keep, RunResult, score_run, warm_up

if TYPE_CHECKING:
    from .sweep.job import Job


def _job(*words: str) -> "Job":
    from .sweep.compose import Composer
    from .sweep.plan import make_plan

    job = make_plan(words, False, Composer()).jobs[0]
    _ = job.settings
    return job


def load_scenario(name: str, *overrides: str) -> Scenario:
    """A named scenario, as in `load_scenario("lorenz96", "observation.sigma=2")`."""
    return _job(f"scenario={name}", *overrides).scenario


def load_filter(name: str, scenario: str, *overrides: str) -> Filter:
    """A named filter, with the settings that a named scenario brings for it."""
    return _job(f"filter={name}", f"scenario={scenario}", *overrides).method()


def compare(
    scenario: Scenario,
    filters: Sequence[Filter] | Mapping[str, Filter],
    *,
    runs: int = 10,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Run each filter on the same truths and readings, in this process.

    The Dataset has a `filter` dimension of their names, or of the mapping's keys. With `out`, a
    folder that holds no results yet, they are also stored there with a report.
    """
    with under("runs"):
        runs = coerce(runs, Count)
    with under("seed"):
        seed = coerce(seed, Annotated[int, Range(0)])
    methods = filters.values() if isinstance(filters, Mapping) else filters
    if not isinstance(scenario, Scenario) or not all(isinstance(each, Filter) for each in methods):
        raise InputError(
            "give a scenario and filters as objects; load_scenario and load_filter make them"
        )
    named = dict(filters) if isinstance(filters, Mapping) else {name_of(f): f for f in filters}
    if not named or len(named) < len(filters):
        raise InputError("give at least one filter, and a dict of labels for two of one class")
    if out is not None and any(Path(out).glob("*.nc")):
        raise InputError(f"{out} holds results already; give another folder")
    for label, method in named.items():
        try:
            method.check(scenario.model, scenario.observation)
        except Refusal as refusal:
            raise Refusal(f"{label} cannot run on {scenario.name}: {refusal}") from None

    scored: dict[str, list[RunResult]] = {label: [] for label in named}
    for run in range(runs):
        trial = scenario.trial(seed, run)
        for label, method in named.items():
            if run == 0:
                warm_up(scenario, method, trial)
            scored[label].append(score_run(scenario, method, trial, seed, run, Keep()))

    shared: dict[str, Any] = {"runs": runs, "seed": seed, "steps": scenario.steps}
    shared["scenario"] = {"name": scenario.name}
    for key in ("model", "truth", "reference", "observation"):
        if (part := getattr(scenario, key, None)) is not None:
            shared[key] = section_of(part)
    results = []
    for order, (label, method) in enumerate(named.items()):
        config = shared | {"filter": {**plain(method), "name": label}}
        context = {"advice": method.advice, "order": order}
        results.append(
            Result(job_dataset(scenario, scored[label], config, {}, ["filter"], context))
        )
    if out is not None:
        from .report import write_report

        for order, result in enumerate(results):
            write_result(Path(out, f"job-{order}.nc"), result.dataset)
        write_report(results, Path(out))
    return combine(results)
