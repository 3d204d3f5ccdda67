"""Tasks on a Hydra launcher: Slurm or local processes through submitit, or joblib."""

import copy
import getpass
import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, cast

from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, open_dict

from ..io.storage import write_atomically
from .callbacks import Callbacks
from .compose import Composer, as_input_error
from .job import Job
from .pool import TICK_SECONDS, Outcome, Pool
from .tasks import Failure, Task

# One launch's tasks, which launched jobs take one at a time through a shared folder.

# submitit asks for this signal shortly before the time limit.
_WARNING = "SIG" + os.environ.get("SUBMITIT_PREEMPT_SIGNAL", "USR2")
_ENDINGS = ("SIGTERM", "SIGINT")


@dataclass
class Note:
    """A launched job's record of what it is doing, from which a kill can be explained."""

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
        """Claim a task, and say whether it was free. Making a folder is atomic, even over NFS."""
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


# What Slurm knows of launched jobs. submitit asks only its accounting, which may be off.

# The states of `man squeue` from which a job does not come back.
_ENDED = frozenset(
    [
        "BOOT_FAIL",
        "CANCELLED",
        "COMPLETED",
        "DEADLINE",
        "FAILED",
        "NODE_FAIL",
        "OUT_OF_MEMORY",
        "PREEMPTED",
        "TIMEOUT",
    ]
)
_DEFAULT_ARRAY_SIZE = 1001  # MaxArraySize in `man slurm.conf`.
# Well under the 300 s for which Slurm lists an ended job by default (MinJobAge).
_SHORTEST_POLL_SECONDS, _LONGEST_POLL_SECONDS = 2.0, 30.0
_ANSWER_SECONDS = 60
_SUBMITTED = "_submitted.pkl"
# In submitit's folder: the job's id, its array's id, its index in the array, and its task's number.
_FOLDER_TAG = re.compile("%[jAat]")
# Without cgroups, Slurm calls a job that it kills for its memory failed or cancelled, and gives
# the cause only in the job's log.
_OVER_MEMORY = re.compile(rb"slurmstepd.*error: .*exceeded (job |virtual )?memory limit", re.I)
_LOG_TAIL_BYTES = 2**16


def _ask(*command: str) -> str | None:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=_ANSWER_SECONDS
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout


def array_limit() -> int:
    """The most jobs that one array may hold."""
    config = _ask("scontrol", "show", "config") or ""
    limits = re.findall(r"(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", config)
    return max(1, min(map(int, limits), default=_DEFAULT_ARRAY_SIZE))


def _above_tags(folder: str) -> Path:
    """The part of submitit's folder that all jobs share."""
    fixed, *tagged = _FOLDER_TAG.split(folder)
    return Path(f"{fixed}x").parent if tagged else Path(folder)


class Array:
    """The `count` jobs that submitit is about to submit, found by their files in its `folder`."""

    def __init__(self, folder: str, count: int) -> None:
        self._root = _above_tags(folder)
        self._folder, self._count = folder, count
        self._earlier = self._submitted()
        self._ids: set[str] = set()
        self._numbers: dict[str, str] = {}
        self._began = self._asked = time.monotonic()
        #: The last state seen of each job, by both its ids: ARRAY_INDEX and its own number.
        self.states: dict[str, str] = {}

    def _submitted(self) -> set[str]:
        return {path.name.removesuffix(_SUBMITTED) for path in self._root.rglob(f"*{_SUBMITTED}")}

    def has_ended(self, is_submitted: bool) -> bool:
        """Whether no job waits or runs. Slurm is asked less often as time goes by."""
        now = time.monotonic()
        pause = min(max((now - self._began) / 20, _SHORTEST_POLL_SECONDS), _LONGEST_POLL_SECONDS)
        if now - self._asked < pause:
            return False
        self._asked = now
        if len(self._ids) < self._count:
            self._ids = self._submitted() - self._earlier
        if not self._ids or (len(self._ids) < self._count and not is_submitted):
            return is_submitted
        whose = ("--all", "--array", "--states=all", f"--user={getpass.getuser()}")
        listing = _ask("squeue", "--noheader", *whose, "--format=%i %A %T")
        if listing is None:  # The controller is busy or restarting, and its jobs run on.
            return False
        rows = [row for row in map(str.split, listing.splitlines()) if row and row[0] in self._ids]
        self.states |= {name: state for *names, state in rows for name in names}
        self._numbers |= {name: number for name, number, _ in rows}
        if not all(state in _ENDED for *_, state in rows):
            return False
        for name, number in self._numbers.items():
            if self.states[name] in ("FAILED", "CANCELLED") and self._logs_memory_kill(name):
                self.states[name] = self.states[number] = "OUT_OF_MEMORY"
        return True

    def _logs_memory_kill(self, name: str) -> bool:
        array, _, index = name.partition("_")
        values = {"%j": name, "%A": array, "%a": index, "%t": "0"}
        folder = _FOLDER_TAG.sub(lambda tag: values[tag[0]], self._folder)
        for path in Path(folder).glob(f"{name}_*_log.*"):
            with suppress(OSError), path.open("rb") as log:
                log.seek(max(path.stat().st_size - _LOG_TAIL_BYTES, 0))
                if _OVER_MEMORY.search(log.read()):
                    return True
        return False

    def cancel_waiting(self) -> None:
        """Take the jobs that have not begun out of the queue."""
        self._ids = self._submitted() - self._earlier
        if arrays := {name.partition("_")[0] for name in self._ids}:
            _ask("scancel", "--state=PENDING", *arrays)


# Tasks on a Hydra launcher: Slurm or local processes through submitit, or joblib.

_DEFAULTS = (
    "hydra/hydra_logging=disabled",
    "hydra/job_logging=none",
    "hydra.output_subdir=null",
    "hydra.job.chdir=false",
)
_SLURM_CAUSES = {
    "CANCELLED": "was cancelled",
    "DEADLINE": "reached its deadline",
    "NODE_FAIL": "was on a node that failed",
    "OUT_OF_MEMORY": "ran out of memory (hydra.launcher.mem_gb)",
    "PREEMPTED": "was pre-empted",
}


def launcher_config(words: Sequence[str], composer: Composer, job: Job) -> DictConfig:
    """Hydra's own config, for a job and these `hydra...` words. The default launcher is joblib."""
    chosen = any(word.startswith("hydra/launcher=") for word in words)
    choices = composer.words_of(job.overrides)
    overrides = [*_DEFAULTS, *["hydra/launcher=joblib"] * (not chosen), *choices, *words]
    with as_input_error():
        return composer.loader.load_configuration(composer.config_name, overrides, RunMode.MULTIRUN)


class Launcher:
    """Submits `workers` jobs for each stage, and follows them through the shared folder."""

    def __init__(self, config: DictConfig, composer: Composer, workers: int, folder: Path) -> None:
        self._config, self._loader = config, composer.loader
        self._workers, self._folder = workers, folder
        self._is_slurm = config.hydra.launcher._target_.endswith(".SlurmLauncher")
        with open_dict(config):
            config.hydra.sweep.dir = str(folder).replace("${", "\\${")
            config.hydra.overrides.hydra.append(f"hydra.sweep.dir={json.dumps(str(folder))}")

        self._batch: Batch | None = None
        self._array: Array | None = None

    def run(self, tasks: Iterable[Task]) -> Iterator[Outcome | None]:
        """Launch again and again, until each task has an outcome or belongs to a failed job."""
        waiting = dict(enumerate(tasks))
        fresh: set[int] = set()
        idle_launches = 0
        self._folder.mkdir(exist_ok=True)
        while waiting:
            before = (len(waiting), len(fresh))
            folder = Path(tempfile.mkdtemp(prefix="batch-", dir=self._folder))
            batch = self._batch = Batch(dict(waiting), frozenset(fresh & waiting.keys()), folder)
            errors: list[BaseException] = []
            yield from self._follow(batch, waiting, errors)
            batch.close()
            states = self._array.states if self._array else {}
            for note in batch.notes():
                if note.task is None or note.task not in waiting:
                    continue
                cause, may_be_innocent = _cause(note, states.get(note.slurm_id or ""))
                if may_be_innocent and note.task not in fresh:
                    fresh.add(note.task)
                else:
                    lost = Failure(f"its launched job {cause}; the logs are in {self._folder}")
                    yield from _settle(batch, waiting, note.task, lost)
            idle_launches = idle_launches + 1 if (len(waiting), len(fresh)) == before else 0
            # Slurm may end a job while it starts, which is worth one more launch.
            if idle_launches > int(bool(states) and "CANCELLED" not in states.values()):
                why = f"no launched job began its work ({_why_idle(errors, states)})"
                stuck = Failure(f"{why}; the logs are in {self._folder}", fatal=True)
                yield from ((task, stuck) for task in waiting.values())
                return

    def _follow(
        self, batch: Batch, waiting: dict[int, Task], errors: list[BaseException]
    ) -> Iterator[Outcome | None]:
        """Launch jobs, and give the outcomes that they leave until every job has ended."""
        count = min(self._workers, len(waiting))
        if self._is_slurm:
            count = min(count, array_limit())
            self._array = Array(self._config_for(count).hydra.launcher.submitit_folder, count)
        thread = threading.Thread(target=self._launch, args=(batch, count, errors), daemon=True)
        thread.start()
        has_ended = False
        while not has_ended:
            time.sleep(TICK_SECONDS)
            # A plugin returns at the first job that it loses, or on Slurm may wait for it for ever.
            has_ended = not thread.is_alive()
            if self._array and (waiting or not has_ended):
                has_ended = self._array.has_ended(is_submitted=has_ended)
            elif has_ended:
                busy = (note for note in batch.notes() if note.task in waiting)
                has_ended = not any(note.is_at_work_here() for note in busy)
            had_work = bool(waiting)
            for index, failure in batch.new_outcomes():
                yield from _settle(batch, waiting, index, failure)
            if had_work and not waiting:
                self.withdraw()
            yield None

    def _config_for(self, count: int) -> DictConfig:
        """submitit makes no array of a single job, or on this machine, and then refuses `%a`."""
        folder = self._config.hydra.launcher.get("submitit_folder", "")
        plain = folder.replace("%A", "%j").replace("%a", "0")
        if plain == folder or (self._is_slurm and count > 1):
            return self._config
        if not self._is_slurm:  # Its local jobs can make only one level of folders.
            plain = str(_above_tags(folder) / "%j")
        config = copy.deepcopy(self._config)
        config.hydra.launcher.submitit_folder = plain.replace("${", "\\${")
        return config

    def _launch(self, batch: Batch, count: int, errors: list[BaseException]) -> None:
        try:
            config = self._config_for(count)
            context = HydraContext(self._loader, cast(Any, Callbacks()))
            launcher: Any = Plugins.instance().instantiate_launcher(context, batch, config)
            for returned in launcher.launch([[f"+share={k}"] for k in range(count)], 0):
                _ = returned.return_value  # Raises what the job raised.
        except Exception as error:
            errors.append(error)

    def withdraw(self) -> None:
        """End the launched jobs, whose work is no longer wanted."""
        if self._batch:
            self._batch.close()
        if self._array:
            self._array.cancel_waiting()

    def close(self) -> None:
        """Submitted jobs run on; what they finish is found when the sweep resumes."""


def _settle(
    batch: Batch, waiting: dict[int, Task], index: int, failure: Failure | None
) -> Iterator[Outcome]:
    """A task's outcome, if it is still wanted. The other tasks of a failed job are dropped."""
    if task := waiting.pop(index, None):
        for other in [i for i, each in waiting.items() if each.job is task.job] if failure else ():
            batch.take(other)
            del waiting[other]
        yield task, failure


def _cause(note: Note, state: str | None) -> tuple[str, bool]:
    """Why a job ended with a task in flight, and whether that task deserves a fresh try."""
    if state in _SLURM_CAUSES:
        return _SLURM_CAUSES[state], False
    if state == "TIMEOUT" or (note.warned and note.signal):
        return "reached its time limit (hydra.launcher.timeout_min)", note.earlier > 0
    if note.signal:
        return f"was cancelled by {note.signal}", False
    # When one of joblib's processes is killed, joblib kills the others.
    return "was killed without warning, as by SIGKILL", state is None


def _why_idle(errors: Sequence[BaseException], states: Mapping[str, str]) -> str:
    lines = [line.strip() for error in errors for line in str(error).splitlines() if line.strip()]
    # submitit wraps the error of a job in lines about its own files.
    named = [line for line in lines if re.match(r"[\w.]*(Error|Exception): |sbatch: ", line)]
    if named:
        return named[-1]
    if states:
        return f"Slurm says {', '.join(sorted(set(states.values())))}"
    return next((line for line in lines[:1] if ".pkl" not in line), "they ended with no answer")
