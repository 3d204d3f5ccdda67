"""Local workers. One that crashes costs only its own task, and none outlives the command."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any, Protocol

from .tasks import Failure, Task, prepare_worker

Outcome = tuple[Task, Failure | None]
TICK_SECONDS = 0.25


class Executor(Protocol):
    def run(self, tasks: Iterable[Task]) -> Iterator[Outcome | None]:
        """Each task's outcome as it ends, and None now and then while waiting."""
        ...

    def close(self) -> None:
        """Stop all work."""
        ...


def forks() -> bool:
    """Whether workers start as copies of this process, and so hold all its objects."""
    return sys.platform == "linux"


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class InProcess:
    """One task after another, here. An error in one is raised as it is, for a debugger to catch."""

    def run(self, tasks: Iterable[Task]) -> Iterator[Outcome | None]:
        for task in tasks:
            task.work()
            yield task, None

    def close(self) -> None:
        """There is nothing to stop."""


class Pool:
    """`concurrent.futures` loses every task in flight when one worker dies; this does not."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._context: Any = multiprocessing.get_context("fork" if forks() else "spawn")
        self._processes: dict[Any, Any] = {}

    def run(self, tasks: Iterable[Task]) -> Iterator[Outcome | None]:
        waiting = iter(tasks)
        busy: dict[Any, Task] = {}
        ended: list[Outcome] = []
        while True:
            while len(busy) < self._workers and (task := next(waiting, None)):
                pipe = next((pipe for pipe in self._processes if pipe not in busy), None)
                pipe = pipe or self._start_worker()
                pipe.send(task)
                busy[pipe] = task
            yield from ended
            yield None
            if not busy:
                return
            ended = [(busy.pop(pipe), self._answer(pipe)) for pipe in wait(busy, TICK_SECONDS)]

    def _start_worker(self) -> Any:
        ours, theirs = self._context.Pipe()
        process = self._context.Process(target=_serve, args=(theirs,))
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
            cause = "a crash in compiled code, or too little memory"
            return Failure(f"its worker died with exit code {process.exitcode} ({cause})")
        return failure

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()
            process.join()
        self._processes.clear()


def _serve(pipe: Connection) -> None:
    leave_with_parent()
    prepare_worker()
    while True:
        failure = pipe.recv().perform()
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
