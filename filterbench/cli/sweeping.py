"""What the commands that run jobs or report on them have in common."""

import gc
import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from rich.console import Console

from ..errors import InputError, SettingError
from ..report.ranking import check_rank_by, ranked_by
from ..results.result import Result
from ..results.store import read_results
from ..run import tuning
from ..run.callbacks import calling_back
from ..run.job import Job
from ..run.plan import Plan
from ..run.pool import Executor, Pool, available_cores
from ..run.runner import FailureLimit, Runner, check_jobs
from ..run.sweeper import Search
from ..run.workspace import Workspace

# Spares the time that Python's collector takes over objects that are all still in use.

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python 3.11's default is 700.


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """For imports and figures, which make many small objects.

    Not for a run: what a plugin leaves behind in each cycle may hold large arrays.
    """
    usual = gc.get_threshold()
    if usual[0]:  # 0 turns the collector off.
        gc.set_threshold(max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)


# What the commands that run jobs or report on them have in common.


def new_console(stderr: bool = False) -> Console:
    """A console that prints users' text as it is."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def checked_jobs(plan: Plan) -> dict[Job, str]:
    """The refused jobs, with their reasons. A `rank_by` that they cannot have raises."""
    for job in plan.jobs:
        job.context["rank_by"] = plan.options.rank_by
    return check_jobs(plan.jobs)


def run_plan(plan: Plan, command: str, quiet: bool = False) -> Runner:
    """Check and run the jobs. `quiet` hides refusals."""
    refused = checked_jobs(plan)
    for note in dict.fromkeys(note for job in plan.jobs for note in job.scenario.notes()):
        new_console(stderr=True).print(note)
    with _runner_for(plan, plan.options.out) as runner:
        runner.says_refusals = not quiet
        _run(runner, plan, refused, command, "filters")
    return runner


def run_tuning(
    plan: Plan, entries: Sequence[tuning.Entry], budget: int, command: str, stores: bool = True
) -> Runner:
    """Search the entries' settings, in the folder `tuning` of the plan's own."""
    wanted, out = plan.options.rank_by, str(Path(plan.options.out or "", "tuning"))

    def score(result: Result) -> float:
        return ranked_by(wanted, [result]).cost(result)

    def run(jobs: list[Job], title: str) -> dict[Job, Result]:
        results = _run(runner, replace(plan, jobs=jobs), {}, command, title)
        check_rank_by(wanted, list(runner.results.values()))
        return results

    with _runner_for(plan, out, stores) as runner, runner.keeping_trials():
        tuning.search(entries, budget, run, score)
    return runner


@contextmanager
def _runner_for(plan: Plan, out: str | None, stores: bool = True) -> Iterator[Runner]:
    """A runner with the folder `out` to itself, and with the plan's workers or launcher."""
    console = new_console(stderr=True)
    workers = plan.options.workers or available_cores()
    executor: Executor = Pool(workers, plan.jobs)
    if plan.hydra_words:
        from ..run.launcher import Launcher, launcher_config

        config = launcher_config(plan.hydra_words, plan.composer, plan.jobs[0])
    workspace = Workspace.create(out)
    if plan.hydra_words:
        executor = Launcher(config, plan.composer, workers, workspace.root / "launcher")
    with workspace.claimed(), closing(executor):
        try:
            yield Runner(workspace, executor, workers, console, stores)
        except InputError:
            if plan.hydra_words and isinstance(executor, Launcher):
                executor.withdraw()
            raise
        except KeyboardInterrupt:
            word = shlex.quote(f"out={plan.options.out or workspace.root}")
            console.print(f"What finished is kept. To resume, run the same command with {word}")
            raise


def _run(
    runner: Runner, plan: Plan, refused: Mapping[Job, str], command: str, title: str
) -> dict[Job, Result]:
    for order, job in enumerate(plan.jobs, len(runner.results)):
        job.context |= {"command": command, "order": order, "rank_by": plan.options.rank_by}
    fitting = [job for job in plan.jobs if job not in refused]
    runner.limit = runner.limit or FailureLimit(plan.options.max_failures, fitting)
    called = replace(plan, options=replace(plan.options, out=str(runner.workspace.root)))
    with calling_back(called) as results:
        results |= runner.run(plan.jobs, refused, title)
    return results


def report_run(runner: Runner, quiet: bool = False, rank_by: str | None = None) -> None:
    """Report on everything in the folder of a sweep that has just run."""
    root = runner.workspace.root
    report_on(
        [root], root, quiet=quiet, known=runner.results, workers=runner.workers, rank_by=rank_by
    )


@collecting_rarely()
def report_on(
    folders: Sequence[Path],
    out: Path,
    figures: str | None = None,
    quiet: bool = False,
    known: Mapping[Path, Result] | None = None,
    workers: int | None = None,
    rank_by: str | None = None,
) -> None:
    """Write the report of the results in `folders` into `out`, and print its tables."""
    from ..report import write_report
    from ..report.ranking import check_rank_by
    from ..report.terminal import print_tables

    skipped: list[str] = []
    try:
        results = read_results(folders, skipped.append, known)
    finally:
        for message in skipped:
            new_console(stderr=True).print(message, style="yellow")
    try:
        check_rank_by(rank_by, results)
    except SettingError as error:
        again = shlex.join(["filterbench", "report", *map(str, folders), "rank_by=NAME"])
        raise SettingError(error.key, f"{error.problem}. The results are kept: {again}") from None
    console = new_console()
    if not quiet:
        print_tables(results, console, rank_by)
    page = write_report(results, out, skipped, figures, workers or available_cores(), rank_by)
    console.print(f"{'The search' if quiet else 'Report'}: {page}")


# `filterbench -m hydra/sweeper=NAME ...`: a sweep whose jobs a Hydra plugin chooses.


def run_search(search: Search, command: str) -> int:
    options = search.options()
    out = Workspace.create(options.out).root
    runners: list[Runner] = []

    def cost(plan: Plan) -> float:
        """The ranked score, turned so that less is better. A job with none costs infinity."""
        runners.append(runner := run_plan(plan, command))
        result = runner.results[runner.workspace.result_path(plan.jobs[0])]
        check_rank_by(options.rank_by, [result])
        found = ranked_by(options.rank_by, [result]).cost(result)
        return math.inf if math.isnan(found) else found

    search.run(out, cost)
    if runners:
        report_run(runners[-1], rank_by=options.rank_by)
    return int(any(runner.failed for runner in runners))
