"""Runs a sweep's jobs into a workspace, keeping whatever an earlier attempt finished."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from rich.console import Console

from ..core.errors import DamagedFile, InputError, Refusal, where_raised
from ..core.settings import merged
from ..results.layout import job_dataset
from ..results.result import Result
from ..results.store import read_result, write_result
from ..scores.run import RunResult
from .failures import FailureLimit
from .job import Job
from .pool import Executor
from .progress import Meter
from .tasks import Failure, Task
from .workspace import Workspace

_TASKS_PER_WORKER = 8
_MOST_RUNS_PER_TASK = 25  # What an interruption can cost each worker.


def check_jobs(jobs: Sequence[Job]) -> dict[Job, str]:
    """The refused pairs, with their reasons. A bad setting, or nothing left to run, raises."""
    refused = {}
    for job in jobs:
        job.check_scenario()
        try:
            job.check()
        except Refusal as refusal:
            refused[job] = str(refusal)
        except InputError:
            raise
        except Exception as error:  # A plugin's own fault.
            refused[job] = where_raised(error)
    wanted = [job for job in jobs if job.config["filter"]["name"] not in job.scenario.companions]
    if wanted and all(job in refused for job in wanted):
        raise Refusal("\n".join(dict.fromkeys(refused.values())))
    return refused


def _is_forerunner(old: Result, job: Job) -> bool:
    config = {key: value for key, value in old.config.items() if value != {}}
    return (
        old.dataset.attrs["code"] != job.code
        and (old.overrides, old.context.get("inputs")) == (job.overrides, job.inputs)
        and merged(job.config, config) == job.config
    )


class Runner:
    """Makes each scenario's trials once, and then runs every filter on them."""

    def __init__(
        self,
        workspace: Workspace,
        executor: Executor,
        workers: int,
        console: Console,
        writes_results: bool = True,
    ) -> None:
        self._writes_results = writes_results
        self.workspace, self._executor = workspace, executor
        self.workers, self._console = workers, console
        self.failed: set[Job] = set()
        #: Those of the failed that could not run on their scenario at all.
        self.refused: set[Job] = set()
        self.says_refusals = True
        #: When to give up. Refused pairs do not count towards it.
        self.limit: FailureLimit | None = None
        self._reasons: dict[Job, str] = {}
        self._unfinished: set[Job] = set()
        self.reused = 0
        #: The results that it has read or written, by path.
        self.results: dict[Path, Result] = {}

    def run(self, jobs: Sequence[Job], refused: Mapping[Job, str]) -> None:
        """Leave a result for every job: its scores, or why it failed."""
        open_jobs = [job for job in jobs if not self._is_stored(job)]
        self._set_aside_forerunners(open_jobs, {self.workspace.result_path(job) for job in jobs})
        self._unfinished = set(open_jobs)
        self.reused = len(jobs) - len(open_jobs)
        if self.reused:
            self._console.print(f"{self.reused} of {len(jobs)} jobs are done already")
        missing: dict[Job, list[int]] = {}
        for job in open_jobs:
            if job in refused:
                self.refused.add(job)
                job.context["refused"] = True
                self._fail(job, Failure(refused[job]))
                continue
            done = self.workspace.load_runs(job)
            missing[job] = [run for run in range(job.settings.runs) if run not in done]
            if not missing[job]:
                self._finish(job)
        self._make_trials(missing)
        self._run_filters({job: runs for job, runs in missing.items() if job not in self.failed})
        for job in jobs:
            self.workspace.discard_trials(job)

    def _is_stored(self, job: Job) -> bool:
        path = self.workspace.result_path(job)
        if not path.exists():
            return False
        try:
            stored = read_result(path)
            if stored.status == "failed":
                return False
            if stored.dataset.attrs["code"] == job.code:
                self.results[path] = stored
                return True
            problem = "was made by another version of the code"
        except DamagedFile:
            problem = "is damaged"
        self._set_aside(path, problem)
        return False

    def _set_aside_forerunners(self, jobs: Sequence[Job], current: set[Path]) -> None:
        """A release that adds a setting gives a job another key, but its old result is stale."""
        for path in sorted(set(self.workspace.root.glob("*.nc")) - current) if jobs else ():
            stem = path.stem.rpartition("-")[0]
            own = [j for j in jobs if self.workspace.result_path(j).stem.rpartition("-")[0] == stem]
            try:
                old = read_result(path) if own else None
            except DamagedFile:
                continue
            if old and any(_is_forerunner(old, job) for job in own):
                self._set_aside(path, "was made by another version of the code")
            elif old:
                self.results[path] = old

    def _set_aside(self, path: Path, problem: str) -> None:
        moved = self.workspace.set_aside(path)
        self._console.print(f"{path.name} {problem}: moved to {moved}, and running it again")

    def _make_trials(self, missing: Mapping[Job, list[int]]) -> None:
        owners: dict[str, Job] = {}
        wanted: dict[Job, set[int]] = {}
        for job, runs in missing.items():
            absent = (run for run in runs if not self.workspace.trial_path(job, run).exists())
            wanted.setdefault(owners.setdefault(job.trial_key, job), set()).update(absent)
        tasks = self._tasks({job: sorted(runs) for job, runs in wanted.items()}, True)
        for task, failure in self._perform(tasks, "truth and reference"):
            for job, runs in missing.items():
                if failure and runs and job.trial_key == task.job.trial_key:
                    self._fail(job, failure)

    def _run_filters(self, missing: Mapping[Job, list[int]]) -> None:
        tasks = self._tasks(missing, False)
        left = Counter(task.job for task in tasks)
        for task, failure in self._perform(tasks, "filters"):
            left[task.job] -= 1
            if failure:
                self._fail(task.job, failure)
            elif not left[task.job] and task.job not in self.failed:
                self._finish(task.job)

    def _tasks(self, runs_of: Mapping[Job, list[int]], makes_trials: bool) -> list[Task]:
        share = sum(map(len, runs_of.values())) / (_TASKS_PER_WORKER * self.workers)
        size = max(1, min(math.floor(share), _MOST_RUNS_PER_TASK))
        return [
            Task(job, tuple(runs[start : start + size]), makes_trials, self.workspace)
            for job, runs in runs_of.items()
            for start in range(0, len(runs), size)
        ]

    def _perform(self, tasks: list[Task], title: str) -> Iterator[tuple[Task, Failure | None]]:
        if not tasks:
            return
        with Meter(self._console, title, sum(len(task.runs) for task in tasks)) as meter:
            for outcome in self._executor.run(t for t in tasks if t.job not in self.failed):
                if outcome and outcome[1] and outcome[1].fatal:
                    raise InputError(f"{outcome[1].reason}. The same command resumes the sweep.")
                meter.advance(len(outcome[0].runs) if outcome else 0)
                if outcome:
                    yield outcome
                    self._stop_if_broken()

    def _stop_if_broken(self) -> None:
        if self.limit and self._unfinished and (why := self.limit.why_stop(self._reasons)):
            kept = f"What finished is kept in {self.workspace.root}"
            raise InputError(f"{why}. {kept}; the same command with the same out resumes.")

    def _finish(self, job: Job) -> None:
        runs = self.workspace.load_runs(job)
        self._store(job, [runs[run] for run in range(job.settings.runs)], None)
        self.workspace.discard_runs(job)

    def _fail(self, job: Job, failure: Failure) -> None:
        if job not in self.failed:
            self.failed.add(job)
            if job not in self.refused:
                self._reasons[job] = failure.reason
            if self.says_refusals or job not in self.refused:
                self._console.print(f"failed: {job.label}: {failure.reason}", style="red")
            self._store(job, [], failure)

    def _store(self, job: Job, runs: Sequence[RunResult], failure: Failure | None) -> None:
        self._unfinished.discard(job)
        context = job.context | {"trial_key": job.trial_key, "inputs": job.inputs}
        if runs:
            method, scenario = job.method(), job.scenario
            context["advice"] = method.advice
            context["caveats"] = method.caveats(scenario.model, scenario.observation)
        if failure:
            context |= {"reason": failure.reason, "traceback": failure.details}
        dataset = job_dataset(
            job.scenario, runs, job.config, job.overrides, job.swept, context, job.code
        )
        if self._writes_results:
            write_result(self.workspace.result_path(job), dataset)
        self.results[self.workspace.result_path(job)] = Result(dataset)
