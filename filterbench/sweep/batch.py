"""One launch's tasks, which launched jobs take one at a time through a shared folder."""

import json
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from omegaconf import DictConfig

from ..core.atomic import write_atomically
from .pool import Pool
from .tasks import Failure, Task

# submitit asks for this signal shortly before the time limit.
_WARNING = "SIG" + os.environ.get("SUBMITIT_PREEMPT_SIGNAL", "USR2")
_ENDINGS = ("SIGTERM", "SIGINT")


@dataclass
class Note:
    """What a launched job says of itself, which is all that is left of one that is killed."""

    #: The task in flight, and how many this job did before it.
    task: int | None = None
    earlier: int = 0
    #: Whether its time was nearly up, and the signal that then ended it, if it could catch one.
    warned: bool = False
    signal: str | None = None
    host: str = field(default_factory=socket.gethostname)
    pid: int = field(default_factory=os.getpid)
    slurm_id: str | None = field(default_factory=lambda: os.environ.get("SLURM_JOB_ID"))

    def is_at_work_here(self) -> bool:
        if self.signal or self.host != socket.gethostname() or sys.platform == "win32":
            return False
        try:
            os.kill(self.pid, 0)
        except OSError:
            return False
        return True


@dataclass
class Batch:
    """The function that each launched job calls.

    The job does its tasks in a worker process, so it outlives a crash and can say what happened.
    A task in `fresh` is only taken as a job's first, and so has the whole time limit.
    """

    tasks: dict[int, Task]
    fresh: frozenset[int]
    folder: Path

    def __post_init__(self) -> None:
        for name in ("taken", "outcomes", "notes"):
            (self.folder / name).mkdir()

    def __call__(self, config: DictConfig) -> None:
        path = self.folder / "notes" / f"{config.share}.json"
        # A job that Slurm has requeued begins with the task that it had in flight.
        note = Note(_read_note(path).task if path.exists() else None)

        def save() -> None:
            write_atomically(path, json.dumps(asdict(note)))

        with _noting_signals(note), closing(Pool(1)) as pool:
            taken: set[str] = set()
            if note.task is None:
                note.task = self._take_next(taken, True)
            while note.task is not None:
                save()
                for outcome in pool.run([self.tasks[note.task]]):
                    # A worker that fails as its job is being ended is not to blame.
                    if outcome and not (outcome[1] and note.signal):
                        ended = self.folder / "outcomes" / f"{note.task}.json"
                        write_atomically(ended, json.dumps(outcome[1]))
                    if note.signal or self._is_closed():
                        save()
                        return
                note.earlier += 1
                note.task = None if note.warned else self._take_next(taken, False)
            save()

    def _take_next(self, taken: set[str], is_first: bool) -> int | None:
        for index in [*sorted(self.fresh), *self.tasks] if is_first else self.tasks:
            if str(index) in taken or (index in self.fresh and not is_first):
                continue
            if self._is_closed():
                break
            if self.take(index):
                taken.add(str(index))
                return index
            taken.update(os.listdir(self.folder / "taken"))
        return None

    def take(self, index: int) -> bool:
        """Whether the task was still free. Only one can make a folder, even over NFS."""
        try:
            (self.folder / "taken" / str(index)).mkdir()
        except FileExistsError:
            return False
        return True

    def new_outcomes(self) -> Iterator[tuple[int, Failure | None]]:
        for path in sorted((self.folder / "outcomes").glob("[0-9]*.json")):
            failure = json.loads(path.read_text())
            path.unlink()
            yield int(path.stem), failure and Failure(*failure)

    def notes(self) -> list[Note]:
        return [_read_note(path) for path in (self.folder / "notes").glob("[0-9]*.json")]

    def close(self) -> None:
        """Make the jobs that run leave their tasks, and those that begin later take none."""
        with suppress(OSError):  # A full disk ends them too.
            (self.folder / "closed").touch()

    def _is_closed(self) -> bool:
        return (self.folder / "closed").exists()


def _read_note(path: Path) -> Note:
    return Note(**json.loads(path.read_text()))


@contextmanager
def _noting_signals(note: Note) -> Iterator[None]:
    """In place of submitit's handlers, which ignore a cancellation and give up at the warning."""

    def handle(number: int, _: object) -> None:
        name = signal.Signals(number).name
        if name == _WARNING:
            note.warned = True
        else:
            note.signal = name

    # With one job, joblib calls it in a thread of the command itself.
    names = (_WARNING, *_ENDINGS) if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
