"""Runs a sweep's jobs into a workspace, keeping whatever an earlier attempt finished."""

import json
import math
import secrets
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from rich.console import Console

from ..errors import DamagedFile, InputError, Refusal, SettingError, where_raised
from ..plugins.settings import merged
from ..results.layout import job_dataset
from ..results.result import Result
from ..results.store import read_result, write_result
from ..scores.panel import RunResult
from ..scores.posterior import convergence_note, has_posterior, why_no_posterior
from .job import Job
from .pool import Executor, InProcess, Pool, available_cores
from .progress import ProgressMeter
from .replay import Record, Replay, is_of_trial
from .tasks import UNREPEATABLE, Check, Failure, Task
from .workspace import Workspace, discard_damaged, load_record

_TASKS_PER_WORKER = 8
_MOST_RUNS_PER_TASK = 25  # What an interruption can cost each worker.
_OTHER_CODE = "was made by another version of the code, or of the data that it holds"


def check_jobs(jobs: Sequence[Job]) -> dict[Job, str]:
    """The refused pairs, with their reasons. A bad setting, or nothing left to run, raises."""
    refused = {}
    for job in jobs:
        job.check_scenario()
        _ = job.code  # Before a filter's check calls the model, which may count its calls.
    for job in jobs:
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
    check_posteriors([job for job in jobs if job not in refused])
    return refused


def check_posteriors(jobs: Sequence[Job]) -> None:
    """Refuse a request for the distance from a posterior, on a scenario that has none."""
    asking: dict[tuple[str, str, str], list[Job]] = {}
    for job in jobs:
        if request := job.posterior_request:
            asking.setdefault((*request, job.trial_code), []).append(job)
    for (key, name, _), own in asking.items():
        if not (cause := why_no_posterior(own[0].scenario)):
            continue
        # `rank_by` may mean a user's score of that name, which only a run can show.
        replay = Replay(own[0].scenario, own[0].settings.seed) if key == "rank_by" else None
        if not replay or not any(name in replay.of_job(job) for job in own):
            raise SettingError(key, f"{name} cannot be had: {cause}")


def _lacks_posterior(old: Result, job: Job) -> bool:
    """Whether the job asks for a distance from the posterior, which its stored result lacks."""
    if not job.posterior_request or has_posterior(old):
        return False
    return not why_no_posterior(job.scenario)


def _is_of_older_code(old: Result, job: Job) -> bool:
    config = {key: value for key, value in old.config.items() if value != {}}
    return (
        old.dataset.attrs["code"] != job.code
        and (old.overrides, old.context.get("inputs")) == (job.overrides, job.inputs)
        and merged(job.config, config) == job.config
    )


def _has_same_identity(old: Result, job: Job) -> bool:
    """Whether `old` is the same job, run by a command where this is from Python, or the reverse."""
    is_of_command = "command" in old.context
    is_same = old.context.get("identity") == job.identity and is_of_command == bool(job.given)
    return is_same and not _lacks_posterior(old, job)


def _described_as(old: Result, job: Job) -> Result:
    context = old.context | job.context | {"trial_key": job.trial_key, "inputs": job.inputs}
    own = {"config": job.config, "overrides": job.overrides, "swept": job.swept, "context": context}
    return Result(old.dataset.assign_attrs({key: json.dumps(each) for key, each in own.items()}))


def _stem(path: Path) -> str:
    """The names of the scenario and the filter, in that of a result's file."""
    return path.stem.rpartition("-")[0]


class Runner:
    """Makes each scenario's trials once, and then runs every filter on them."""

    def __init__(
        self,
        workspace: Workspace,
        executor: Executor,
        workers: int,
        console: Console,
        writes_results: bool = True,
        say: Callable[[str], None] | None = None,
    ) -> None:
        """`say` is told what is run again, and why. By default the console is."""
        self._say, self._sweep = say or console.print, secrets.token_hex(8)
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
        self._kept_trials: dict[Path, Job] | None = None
        self._said: set[str] = set()
        self.reused = 0
        #: The results that it has read or written, by path.
        self.results: dict[Path, Result] = {}

    def run(
        self, jobs: Sequence[Job], refused: Mapping[Job, str], title: str = "filters"
    ) -> dict[Job, Result]:
        """Give, and leave, a result for every job: its scores, or why it failed."""
        stored = self._reusable(jobs, self._stored(jobs))
        open_jobs = [job for job in jobs if job not in stored]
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
        self._run_filters({j: runs for j, runs in missing.items() if j not in self.failed}, title)
        for job in jobs:
            if self._kept_trials is None:
                self.workspace.discard_trials(job)
            else:
                self._kept_trials[self.workspace.trials_folder(job)] = job
        return {job: self.results[self.workspace.result_path(job)] for job in jobs}

    @contextmanager
    def keeping_trials(self) -> Iterator[None]:
        """Inside, one call of `run` leaves its trials for the next."""
        kept: dict[Path, Job] = {}
        self._kept_trials = kept
        yield
        self._kept_trials = None
        for job in kept.values():
            self.workspace.discard_trials(job)

    def _stored(self, jobs: Sequence[Job]) -> dict[Job, Path]:
        """The files whose results are of these jobs, as far as fingerprints can tell."""
        paths = {job: self.workspace.result_path(job) for job in jobs}
        stored = {job: path for job, path in paths.items() if self._holds(path, job)}
        namesakes: dict[str, list[Job]] = {}
        for job in (job for job in jobs if job not in stored):
            namesakes.setdefault(_stem(paths[job]), []).append(job)
        for path in sorted(set(self.workspace.root.glob("*.nc")) - set(paths.values())):
            own = [job for job in namesakes.get(_stem(path), ()) if job not in stored]
            if not own or not (old := self._read(path)):
                continue
            same = (j for j in own if old.status != "failed" and _has_same_identity(old, j))
            if (found := next(same, None)) and not paths[found].exists():
                stored[found], self.results[path] = path, _described_as(old, found)
            # A release that adds a setting gives a job another key, but its old result is stale.
            elif any(_is_of_older_code(old, job) for job in own):
                self._set_aside(path, _OTHER_CODE)
        return stored

    def _read(self, path: Path) -> Result | None:
        with suppress(DamagedFile):
            self.results[path] = self.results.get(path) or read_result(path)
        return self.results.get(path)

    def _holds(self, path: Path, job: Job) -> bool:
        if not path.exists():
            return False
        if not (old := self._read(path)):
            self._set_aside(path, "is damaged")
        elif old.status != "failed":
            # A job made of objects has no full config, so its exact fingerprint must match.
            is_same = not job.given or old.context.get("identity") == job.identity
            if not is_same or old.dataset.attrs["code"] != job.code:
                self._set_aside(path, _OTHER_CODE)
            elif _lacks_posterior(old, job):
                self._set_aside(path, "has no posterior_error")
            else:
                return True
        return False

    def _reusable(self, jobs: Sequence[Job], stored: Mapping[Job, Path]) -> set[Job]:
        """The stored jobs that a replay confirms. Unfinished work that it does not is deleted."""
        work: dict[Path, Check | None] = {}
        for job in jobs:
            if job in stored:
                self.workspace.discard_runs(job)  # A kill may have left them behind.
                record = self.results[stored[job]].context.get("first_cycles", {})
                work[stored[job]] = self._check(job, record)
            elif (folder := self.workspace.runs_folder(job)).exists():
                work[folder] = self._check(job, load_record(folder))
        for job in jobs if self.workspace.work.exists() else ():
            for folder in self.workspace.folders_with_references(job):
                if folder in (self._kept_trials or ()):
                    continue
                kept = load_record(folder)
                is_own = folder == self.workspace.trials_folder(job)
                if is_own and kept.get("code") == job.trial_code:
                    work[folder] = self._check(job, kept.get("record", {}), of_trials=True)
                work.setdefault(folder, None)

        failures = self._failures([check for check in work.values() if check])
        for path, check in work.items():
            failure = failures.get(check) if check else Failure("cannot be checked by a replay")
            name = path.name if path.is_file() else f"the unfinished work in {path.name}"
            if failure == UNREPEATABLE:
                self._say(f"{name} is kept, but its job {UNREPEATABLE.reason}")
            elif failure and path.is_dir():
                shutil.rmtree(path)
                self._say(f"{name} {failure.reason}: deleted it")
            elif failure:
                if is_of_trial(failure.reason):
                    self._set_aside_others(self.results[path], set(work))
                self._set_aside(path, failure.reason)
            for piece in discard_damaged(path) if path.is_dir() else ():
                self._say(f"{piece} is damaged: deleted it, and running it again")
        reusable = {job for job, path in stored.items() if path in self.results}
        self.results |= {self.workspace.result_path(j): self.results[stored[j]] for j in reusable}
        return reusable

    def _check(self, job: Job, record: Record, of_trials: bool = False) -> Check | None:
        if not record:
            return None
        return Check(job, (), of_trials, self.workspace, self._sweep, job.source(), expected=record)

    def _failures(self, checks: list[Check]) -> dict[Task, Failure | None]:
        """Replays are too short for a cluster's queue, so they are run on this machine."""
        checks = sorted(checks, key=lambda check: check.job.trial_key)
        if isinstance(self._executor, InProcess):
            return {check: check.perform() for check in checks}
        workers = min(self.workers, available_cores())
        with closing(Pool(workers, [check.job for check in checks])) as pool:
            return dict(filter(None, pool.run(checks)))

    def _set_aside_others(self, stale: Result, checked: set[Path]) -> None:
        """Results of other filters on the same trials would stand in the report as if current."""
        for path in sorted(set(self.workspace.root.glob("*.nc")) - checked):
            old = self._read(path)
            if old and "trial" in old and old["trial"][0] == stale["trial"][0]:
                self._set_aside(path, "is of trials that have changed", "")

    def _set_aside(self, path: Path, problem: str, then: str = ", and running it again") -> None:
        self.results.pop(path, None)
        self._say(f"{path.name} {problem}: moved to {self.workspace.set_aside(path)}{then}")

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

    def _run_filters(self, missing: Mapping[Job, list[int]], title: str) -> None:
        tasks = self._tasks(missing, False)
        left = Counter(task.job for task in tasks)
        for task, failure in self._perform(tasks, title):
            left[task.job] -= 1
            if failure:
                self._fail(task.job, failure)
            elif not left[task.job] and task.job not in self.failed:
                self._finish(task.job)

    def _tasks(self, runs_of: Mapping[Job, list[int]], makes_trials: bool) -> list[Task]:
        share = sum(map(len, runs_of.values())) / (_TASKS_PER_WORKER * self.workers)
        if self.workers == 1 and not self._writes_results and self._console.quiet:
            share = _MOST_RUNS_PER_TASK  # Nothing is shared out, resumed or shown.
        size = max(1, min(math.floor(share), _MOST_RUNS_PER_TASK))
        tasks = []
        for job, runs in runs_of.items():
            shared = makes_trials, self.workspace, self._sweep, job.source(), self._writes_results
            starts = range(0, len(runs), size)
            tasks += [Task(job, tuple(runs[at : at + size]), *shared) for at in starts]
        return tasks

    def _perform(self, tasks: list[Task], title: str) -> Iterator[tuple[Task, Failure | None]]:
        if not tasks:
            return
        with ProgressMeter(self._console, title, sum(len(task.runs) for task in tasks)) as meter:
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

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._say(text)

    def _store(self, job: Job, runs: Sequence[RunResult], failure: Failure | None) -> None:
        self._unfinished.discard(job)
        context = job.context | {"trial_key": job.trial_key, "inputs": job.inputs}
        context["identity"] = job.identity
        with suppress(Exception):  # A job may have failed because its filter cannot be built.
            context["baseline"] = bool(job.method().baseline)
        if runs:
            context["first_cycles"] = load_record(self.workspace.runs_folder(job))
            method, scenario = job.method(), job.scenario
            context["advice"] = method.advice
            caveats = method.caveats(scenario.model, scenario.observation)
            context["caveats"] = list(map(str, caveats))
            if note := convergence_note(runs):
                context["caveats"] = [*context["caveats"], note]
                self._say_once(f"{scenario.name}: {note}")
        if failure:
            context |= {"reason": failure.reason, "traceback": failure.details}
        dataset = job_dataset(
            job.scenario, runs, job.config, job.overrides, job.swept, context, job.code
        )
        if self._writes_results:
            write_result(self.workspace.result_path(job), dataset)
        self.results[self.workspace.result_path(job)] = Result(dataset)


# When a sweep has failed so often that it should stop.

_OPENING_JOBS = 20


class FailureLimit:
    """At `most` failed jobs or, if that is None, when the first 20 of `jobs` have all failed."""

    def __init__(self, most: int | None, jobs: Sequence[Job]) -> None:
        self._most = most
        # A scenario's own baselines may well run when every filter that was asked for is broken.
        asked = (job for job in jobs if job.config["filter"]["name"] not in job.scenario.companions)
        self._opening = [job for job, _ in zip(asked, range(_OPENING_JOBS), strict=False)]

    def why_stop(self, reasons: Mapping[Job, str]) -> str | None:
        """Given why each failed job failed: why to stop, or None to go on."""
        if self._most is not None and len(reasons) >= self._most:
            what = f"max_failures={self._most} was reached"
        elif self._most is None and sum(job in reasons for job in self._opening) == _OPENING_JOBS:
            what = f"its first {_OPENING_JOBS} jobs all failed"
        else:
            return None
        reason, count = Counter(reasons.values()).most_common(1)[0]
        return (
            f"the sweep stopped, since {what}. {count} of {len(reasons)} failed with: {reason}\n"
            "To go on past failures, give a higher max_failures"
        )
