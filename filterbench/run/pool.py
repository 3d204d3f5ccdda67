"""Local workers. One that crashes costs only its own task, and none outlives the command."""

import gc
import multiprocessing
import os
import pickle
import re
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, Protocol

from ..errors import InputError
from ..numerics.blas import one_thread_in_new_processes
from ..numerics.threads import using_threads
from .job import Job
from .tasks import Failure, Task, prepare_worker

Outcome = tuple[Task, Failure | None]
TICK_SECONDS = 0.25
_MOST_WORKERS_ON_WINDOWS = 60  # It cannot wait for many more pipes at once.
_WORKER_NAME = "filterbench worker"
_UNGUARDED_EXIT_CODE = 113
_UNGUARDED = (
    "on this system each worker starts by importing your script, which then starts the comparison "
    'again. Put what the script runs under `if __name__ == "__main__":`, or give workers=1'
)


class Executor(Protocol):
    def run(self, tasks: Iterable[Task]) -> Iterator[Outcome | None]:
        """Each task's outcome as it ends, and None now and then while waiting."""
        ...

    def close(self) -> None:
        """Stop all work."""
        ...


def forks() -> bool:
    """Whether workers start as copies of this process, and so hold all its objects."""
    return sys.platform == "linux" and hasattr(os, "fork")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def leave_if_script_runs_again() -> None:
    """End a new worker that is still importing the user's script. Its pool then says why."""
    is_worker = multiprocessing.current_process().name == _WORKER_NAME
    if is_worker and multiprocessing.parent_process() is None:
        os._exit(_UNGUARDED_EXIT_CODE)


class InProcess:
    """One task after another, here. If it `raises`, an error is left for a debugger to catch."""

    def __init__(self, raises: bool = True) -> None:
        self._raises = raises

    def run(self, tasks: Iterable[Task]) -> Iterator[Outcome | None]:
        for task in tasks:
            yield task, task.work() if self._raises else task.perform()

    def close(self) -> None:
        """There is nothing to stop."""


class Pool:
    """`concurrent.futures` loses every task in flight when one worker dies; this does not.

    Where there are fewer tasks than workers, the tasks share the spare cores as threads.
    """

    def __init__(self, workers: int, jobs: Iterable[Job] = ()) -> None:
        """Forked workers inherit `jobs`, so those may hold objects that no pickle can."""
        leave_if_script_runs_again()
        is_capped = sys.platform == "win32"
        self._workers = min(workers, _MOST_WORKERS_ON_WINDOWS) if is_capped else workers
        self._jobs = {id(job): job for job in jobs if forks()}
        self._context: Any = multiprocessing.get_context("fork" if forks() else "spawn")
        self._processes: dict[Any, Any] = {}
        self._memory_kills: dict[Any, int] = {}

    def run(self, tasks: Iterable[Task]) -> Iterator[Outcome | None]:
        waiting, cores = iter(tasks), min(self._workers, available_cores())
        busy: dict[Any, Task] = {}
        ended: list[Outcome] = []
        while True:
            starting = list(islice(waiting, self._workers - len(busy)))
            threads = max(1, cores // max(1, len(busy) + len(starting)))
            for task in starting:
                idle = (p for p, its in self._processes.items() if p not in busy and its.is_alive())
                pipe = next(idle, None) or self._start_worker()
                self._memory_kills[pipe] = _memory_kills()
                message = self._packed(task), threads
                with suppress(ConnectionError):  # The worker has died, and `_answer` says how.
                    pipe.send(message)
                busy[pipe] = task
            yield from ended
            yield None
            if not busy:
                return
            ended = [(busy.pop(pipe), self._answer(pipe)) for pipe in wait(busy, TICK_SECONDS)]

    def restart_with(self, jobs: Iterable[Job]) -> None:
        """End the workers, so that new ones inherit these jobs."""
        if forks():
            self.close()
            self._jobs = {id(job): job for job in jobs}

    def _packed(self, task: Task) -> tuple[Task, int | bytes]:
        """The task apart from its job, which is sent as its number or as a pickle."""
        bare = replace(task, job=Job({}))
        if id(task.job) in self._jobs:
            return bare, id(task.job)
        import cloudpickle

        return bare, cloudpickle.dumps(task.job)

    def _start_worker(self) -> Any:
        ours, theirs = self._context.Pipe()
        process = self._context.Process(target=_serve, name=_WORKER_NAME, args=(theirs, self._jobs))
        with one_thread_in_new_processes():
            process.start()
        theirs.close()
        self._processes[ours] = process
        return ours

    def _answer(self, pipe: Any) -> Failure | None:
        try:
            failure: Failure | None = pipe.recv()
        except (EOFError, ConnectionError):
            process = self._processes.pop(pipe)
            process.join()
            if process.exitcode == _UNGUARDED_EXIT_CODE and not forks():
                raise InputError(_UNGUARDED) from None
            memory_ran_out = _memory_kills() > self._memory_kills.pop(pipe)
            return Failure(f"its worker {_death(process.exitcode, memory_ran_out)}")
        return failure

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()
            process.join()
        self._processes.clear()


def _memory_kills() -> int:
    """How many processes Linux has killed for want of memory, a cgroup's limit included."""
    try:
        found = re.search(r"^oom_kill (\d+)", Path("/proc/vmstat").read_text(), re.MULTILINE)
    except OSError:
        return 0
    return int(found[1]) if found else 0


def _death(exit_code: int, memory_ran_out: bool) -> str:
    if exit_code >= 0:
        return f"died with exit code {exit_code}"
    name = {each.value: each.name for each in signal.Signals}.get(-exit_code, str(-exit_code))
    if name != "SIGKILL":
        return f"died of signal {name} ({signal.strsignal(-exit_code)})"
    if memory_ran_out:
        return "ran out of memory, and the system killed it"
    return "was killed by signal SIGKILL (by a user, or for too little memory)"


def _serve(pipe: Connection, jobs: dict[int, Job]) -> None:
    leave_with_parent()
    prepare_worker()
    gc.freeze()  # The collector would go through all that was inherited, and so copy its pages.
    while True:
        (task, job), threads = pipe.recv()
        task = replace(task, job=jobs[job] if isinstance(job, int) else pickle.loads(job))
        with using_threads(threads):
            failure = task.perform()
        sys.stdout.flush()
        pipe.send(failure)


def leave_with_parent() -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it does, even by kill -9."""
    parent: Any = multiprocessing.parent_process()

    def watch() -> None:
        while os.getppid() == parent.pid and (sys.platform != "win32" or parent.is_alive()):
            time.sleep(TICK_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
