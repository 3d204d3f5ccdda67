"""A comparison of filters that are objects."""

import os
import sys
import tempfile
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Annotated, Any

from rich.console import Console

from ..core.interfaces import Filter, Model, Observation
from ..errors import InputError, Refusal, under
from ..plugins.registry import name_of, registered, section_of
from ..plugins.settings import Count, Range, coerce, plain
from ..results.store import read_results
from ..run.job import Fingerprints, Job, Objects
from ..run.pool import Executor, InProcess, Pool, available_cores, leave_if_script_runs_again
from ..run.runner import Runner, check_posteriors
from ..run.workspace import Workspace
from ..scenarios.base import Scenario
from ..scores.base import Score, ScoreFunction, as_score
from ..scores.panel import Extras, Keep
from .results import Results

Scoring = str | ScoreFunction | type[Score]
Seed = Annotated[int, Range(0)]


def compare(
    scenario: Scenario,
    filters: Sequence[Filter] | Mapping[str, Filter],
    *,
    runs: int = 10,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = 1,
    keep: Mapping[str, Any] | int = 1,
    scores: Sequence[Scoring] | Mapping[str, Scoring] = (),
    progress: bool = False,
    rank_by: str | None = None,
) -> Results:
    """Run each filter on the same truths and readings, as a sweep on the command line does.

    The result is an xarray Dataset with the dimensions `filter` and `run`, which shows the ranking
    when it is printed. An error in a filter is raised, and what had finished stays in `out`.

    Args:
        scenario: The experiment: a `Twin`, a `Recorded`, or one from `load_scenario`.
        filters: A list of `Filter` objects, which go by their names; or a dict of them by label.
        runs: Independent runs of each filter.
        seed: Of all random numbers.
        out: A folder for the results and the report. What an earlier call finished there is not run
            again, unless its settings, code or data have changed, or a replay of its first cycles
            gives other numbers.
        workers: The cores to use; None is all. With 1, all is run in this process. Where there are
            fewer runs than cores, a large run uses the spare ones as threads, to the same numbers.
            On macOS and Windows, a script then needs `if __name__ == "__main__":`.
        keep: How many runs' fields are stored, or `{"runs": 2, "ensembles": True}`.
        scores: Scores beside the registered ones: names of further fields, functions
            `(belief, truth)`, and `Score` classes. `"posterior_error"` asks for the distance from
            the posterior, where that is not computed anyway.
        progress: Whether to show a progress bar.
        rank_by: The score that ranks the filters, where that is not BEEQ.

    >>> import filterbench as fb
    >>> from filterbench.filters import KF, OpenLoop
    >>> model = fb.FunctionModel(lambda x: 0.9 * x, initial=([0.0], 1.0), noise=0.5)
    >>> sensor = fb.FunctionObservation(model, lambda x: x, noise=0.1)
    >>> results = fb.compare(fb.Twin(model, sensor, steps=50), [KF(), OpenLoop()], runs=2)
    >>> results.rmse.mean("run").idxmin("filter").item()
    'kf'
    """
    workers = cores(workers)
    jobs = jobs_of(scenario, filters, runs, seed, keep, scores, rank_by)
    return run_jobs(jobs, out, workers, progress, rank_by)


def cores(workers: int | None) -> int:
    return available_cores() if workers is None else int(checked("workers", workers, Count))


def jobs_of(
    scenario: Scenario,
    filters: Sequence[Filter] | Mapping[str, Filter],
    runs: int,
    seed: int,
    keep: Mapping[str, Any] | int,
    scores: Sequence[Scoring] | Mapping[str, Scoring],
    rank_by: str | None,
) -> list[Job]:
    """A job for each filter, with the arguments of `compare` checked."""
    runs, seed = checked("runs", runs, Count), checked("seed", seed, Seed)
    keep = {"runs": keep} if isinstance(keep, int) else keep
    shared = {"runs": runs, "seed": seed, "keep": plain(checked("keep", keep, Keep))}
    jobs = _jobs(scenario, _labelled(scenario, filters), shared, _extras(scores))
    for job in jobs:
        job.context["rank_by"] = checked("rank_by", rank_by, str | None)
    check_posteriors(jobs)
    return jobs


@contextmanager
def runner_in(
    out: str | os.PathLike[str] | None, executor: Executor, workers: int, progress: bool
) -> Iterator[Runner]:
    """A runner with the folder `out` to itself, or else a temporary one."""
    if out is not None:
        leave_if_script_runs_again()
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        workspace = Workspace.create(os.fspath(folder))
        stack.enter_context(workspace.claimed())
        stack.enter_context(closing(executor))
        console = Console(stderr=True, quiet=not progress, markup=False, emoji=False)
        yield Runner(workspace, executor, workers, console, out is not None, _say)


def write_report_of(runner: Runner, rank_by: str | None) -> None:
    from ..report import write_report

    root, skipped = runner.workspace.root, list[str]()
    stored = read_results([root], skipped.append, runner.results)
    write_report(stored, root, skipped, workers=runner.workers, rank_by=rank_by)


def run_jobs(
    jobs: Sequence[Job],
    out: str | os.PathLike[str] | None,
    workers: int,
    progress: bool,
    rank_by: str | None,
) -> Results:
    """Run the jobs, report on them in `out`, and raise the error of one that failed."""
    executor: Executor = InProcess() if workers == 1 else Pool(workers, jobs)
    with runner_in(out, executor, workers, progress) as runner:
        try:
            results = list(runner.run(jobs, {}).values())
        finally:
            if out is not None:
                _note_side_effects(jobs)
    if runner.reused and not progress:
        _say(f"{runner.reused} of {len(jobs)} jobs were done already in {out}")
    if out is not None:
        write_report_of(runner, rank_by)
    for result in results:
        if result.status == "failed":
            cause = f"{result.context['reason']}\n{result.context['traceback']}".strip()
            error = RuntimeError if result.context["traceback"] else InputError
            raise error(f"{result.filter} failed: {cause}")
    if rank_by:
        from ..report.ranking import check_rank_by

        check_rank_by(rank_by, results)
    for result in results:
        result.context["rank_by"] = rank_by
    return Results.of(results)


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _note_side_effects(jobs: Sequence[Job]) -> None:
    jobs[0].scenario_fingerprints.keep_after_runs(jobs[0].scenario)
    for job in jobs:
        job.own_fingerprints.keep_after_runs(job.own_parts())


def checked(key: str, value: object, hint: object) -> Any:
    with under(key):
        return coerce(value, hint)


def _labelled(
    scenario: Scenario, filters: Sequence[Filter] | Mapping[str, Filter]
) -> dict[str, Filter]:
    """The filters by label."""
    methods = list(filters.values() if isinstance(filters, Mapping) else filters)
    if not isinstance(scenario, Scenario) or not all(isinstance(each, Filter) for each in methods):
        raise InputError(
            "give a scenario and filters as objects; load_scenario and load_filter make them"
        )
    labels = map(str, filters) if isinstance(filters, Mapping) else map(name_of, methods)
    named = dict(zip(labels, methods, strict=True))
    if not named or len(named) < len(methods):
        raise InputError("give at least one filter, and a dict of labels for two of one class")
    return named


def _extras(scores: Sequence[Scoring] | Mapping[str, Scoring]) -> Extras:
    if isinstance(scores, str) or callable(scores):
        raise InputError("scores is a list, such as [worst_error], or a dict of names")
    named = scores.items() if isinstance(scores, Mapping) else ((_name(s), s) for s in scores)
    known = {getattr(cls, "function", cls) for cls in registered("score").values()}
    return [
        given if isinstance(given, str) else as_score(given, name)
        for name, given in named
        if not (isinstance(given, Hashable) and given in known)
    ]


def _name(score: Scoring) -> str:
    name = score if isinstance(score, str) else getattr(score, "__name__", type(score).__name__)
    return "score" if name == "<lambda>" else name


def _jobs(
    scenario: Scenario,
    filters: Mapping[str, Filter],
    shared: dict[str, Any],
    extras: Extras,
) -> list[Job]:
    shared = shared | {"steps": scenario.steps, "scenario": {"name": scenario.name}}
    for key in ("model", "truth", "reference", "observation"):
        if isinstance(part := getattr(scenario, key, None), Model | Observation):
            shared[key] = section_of(part)
    prints, scores = Fingerprints.of(scenario), dict(registered("score"))
    jobs = [
        Job(
            shared | {"filter": {**plain(method), "name": label}},
            swept=("filter",),
            context={"order": order},
            given=Objects(scenario, prints, method, extras, scores),
        )
        for order, (label, method) in enumerate(filters.items())
    ]
    for job in jobs:
        _ = job.code  # Before a filter's check calls the model, which may count its calls.
    for label, method in filters.items():
        try:
            method.check(scenario.model, scenario.observation)
        except Refusal as refusal:
            raise Refusal(f"{label} cannot run on {scenario.name}: {refusal}") from None
    jobs[0].check_scenario()
    return jobs
