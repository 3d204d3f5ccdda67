"""The pieces of work that go to workers. Each leaves its result in the workspace."""

import ctypes
import errno
import platform
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ..errors import InputError, where_raised
from ..plugins.registry import load_file, loaded_files
from ..scenarios.base import Trial
from ..scores.run import score_run, warm_up
from .job import Job
from .replay import Record, Replay, check_calls, differing, stateful_parts
from .workspace import Workspace, load_record, save_record

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
T = TypeVar("T")
_KEPT_REPLAYS = 8  # Each holds a trial.


def prepare_worker() -> None:
    """Set up a process that does nothing but tasks."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each cycle's large arrays go back to the system, and are faulted in again.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 256 << 20)


class Failure(NamedTuple):
    """Why a task gave no result. A `fatal` one, such as a full disk, would stop the others too."""

    reason: str
    details: str = ""
    fatal: bool = False


@dataclass(frozen=True, eq=False)
class Task:
    """Some runs of a job: their trials, or the filter on those trials."""

    job: Job
    runs: tuple[int, ...]
    makes_trials: bool
    workspace: Workspace
    #: Tells this sweep from earlier ones in the same process, since files may have changed.
    sweep: str
    #: `Job.source` in the process that planned the job.
    source: str
    #: Whether to record the first cycles, so that the work can be reused.
    records: bool = True
    plugins: tuple[Path, ...] = field(default_factory=loaded_files)

    def perform(self) -> Failure | None:
        try:
            return self.work()
        except InputError as error:
            return Failure(str(error))
        except Exception as error:
            if isinstance(error, OSError) and self._is_about_the_disk(error):
                place = error.filename or self.workspace.root
                return Failure(f"cannot write to {place}: {error.strerror}", "", True)
            return Failure(where_raised(error), traceback.format_exc())

    def work(self) -> Failure | None:
        for path in self.plugins:
            load_file(path)
        if self.job.source() != self.source:
            raise InputError("the code changed after the sweep began, or differs on the worker")
        return self._do()

    def _do(self) -> Failure | None:
        self._make_trials() if self.makes_trials else self._run_filter()
        return None

    def _once(self, key: object, compute: Callable[[], T]) -> T:
        """What `compute` gave the first time in this process and this sweep."""
        if key not in (known := _memory(self.sweep)):
            known[key] = compute()
        found: T = known[key]
        return found

    def _replay(self) -> Replay:
        slot = _replay_slot(self.sweep, self.job.trial_key, self.job.trial_code)
        if not slot:
            slot.append(Replay(self.job.scenario, self.job.settings.seed))
        return slot[0]

    def _stateful_parts(self) -> list[str]:
        key = self.job.trial_key, self.job.trial_code
        return self._once(key, lambda: stateful_parts(self.job.scenario))

    def _is_about_the_disk(self, error: OSError) -> bool:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        return is_full or str(self.workspace.root) in str(error.filename)

    def _make_trials(self) -> None:
        scenario, seed = self.job.scenario, self.job.settings.seed
        self._stateful_parts()
        if self.records and not load_record(folder := self.workspace.trials_folder(self.job)):
            save_record(folder, {"code": self.job.trial_code, "record": self._replay().of_trial})
        for run in self.runs:
            reference = self.workspace.shared_reference(self.job, run)
            self.workspace.save_trial(self.job, run, trial := scenario.trial(seed, run, reference))
            self.workspace.posterior(self.job, run, trial)

    def _run_filter(self) -> None:
        scenario, settings = self.job.scenario, self.job.settings
        results, folder = {}, self.workspace.runs_folder(self.job)
        self._stateful_parts()
        if self.records and 0 in self.runs and not load_record(folder):
            save_record(folder, self._replay().of_job(self.job))
        for run in self.runs:
            trial = self.workspace.load_trial(self.job, run)
            self._once(self.job.key, partial(self._prepare, trial))
            method, posterior = self.job.method(), self.workspace.posterior(self.job, run, trial)
            results[run] = score_run(
                scenario,
                method,
                trial,
                settings.seed,
                run,
                settings.keep,
                self.job.extras,
                posterior,
            )
        self.workspace.save_runs(self.job, results)

    def _prepare(self, trial: Trial) -> None:
        job = self.job
        for role in self._stateful_parts():
            check_calls(job.scenario, role, job.method(), trial)
        warm_up(job.scenario, job.method(), trial)


#: The outcome of a `Check` where some numbers differ in every replay, and the others agree.
UNREPEATABLE = Failure("gives other numbers each time, so a changed input may go unnoticed")


@dataclass(frozen=True, eq=False, kw_only=True)
class Check(Task):
    """Replays the first cycles of a job, or only of its trials. It fails if they have changed."""

    expected: Record

    def _do(self) -> Failure | None:
        found = self._record(self._replay())
        if not (changed := differing(self.expected, found)):
            return None
        again = self._record(Replay(self.job.scenario, self.job.settings.seed))
        random = differing(found, again)
        if changed := [name for name in changed if name not in random]:
            return Failure(f"now differs in its first cycles ({changed[0]})")
        return UNREPEATABLE

    def _record(self, replay: Replay) -> Record:
        return replay.of_trial if self.makes_trials else replay.of_job(self.job)


@lru_cache(maxsize=1)
def _memory(_sweep: str) -> dict[object, Any]:
    return {}


@lru_cache(maxsize=_KEPT_REPLAYS)
def _replay_slot(*_key: str) -> list[Replay]:
    return []
