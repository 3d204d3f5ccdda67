"""The pieces of work that go to workers. Each leaves its result in the workspace."""

import ctypes
import errno
import platform
import traceback
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InputError, where_raised
from ..core.plugins import load_file, loaded_files
from ..scores.run import score_run, warm_up
from .job import Job
from .workspace import Workspace

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_warm: set[str] = set()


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
    plugins: tuple[Path, ...] = field(default_factory=loaded_files)

    def perform(self) -> Failure | None:
        try:
            self.work()
        except InputError as error:
            return Failure(str(error))
        except Exception as error:
            if isinstance(error, OSError) and self._is_about_the_disk(error):
                return Failure(f"cannot write to {self.workspace.root}: {error.strerror}", "", True)
            return Failure(where_raised(error), traceback.format_exc())
        return None

    def work(self) -> None:
        for path in self.plugins:
            load_file(path)
        if self.job.code_has_changed():
            raise InputError("the code changed after the sweep began, or differs on the worker")
        self._make_trials() if self.makes_trials else self._run_filter()

    def _is_about_the_disk(self, error: OSError) -> bool:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        return is_full or str(self.workspace.root) in str(error.filename)

    def _make_trials(self) -> None:
        scenario, seed = self.job.scenario, self.job.settings.seed
        for run in self.runs:
            reference = self.workspace.shared_reference(self.job, run)
            self.workspace.save_trial(self.job, run, scenario.trial(seed, run, reference))

    def _run_filter(self) -> None:
        scenario, settings = self.job.scenario, self.job.settings
        results = {}
        for run in self.runs:
            trial = self.workspace.load_trial(self.job, run)
            if self.job.key not in _warm:
                warm_up(scenario, self.job.method(), trial)
                _warm.add(self.job.key)
            method = self.job.method()
            results[run] = score_run(
                scenario, method, trial, settings.seed, run, settings.keep, self.job.extras
            )
        self.workspace.save_runs(self.job, results)
