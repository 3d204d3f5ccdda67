"""Tasks on a Hydra launcher: Slurm or local processes through submitit, or joblib."""

import json
import re
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, open_dict

from . import slurm
from .batch import Batch, Note
from .callbacks import Callbacks
from .compose import Composer, as_input_error
from .job import Job
from .pool import TICK_SECONDS, Outcome
from .tasks import Failure, Task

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
        with open_dict(config):
            config.hydra.sweep.dir = str(folder).replace("${", "\\${")
            config.hydra.overrides.hydra.append(f"hydra.sweep.dir={json.dumps(str(folder))}")

        self._batch: Batch | None = None
        self._array: slurm.Array | None = None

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
        count, settings = min(self._workers, len(waiting)), self._config.hydra.launcher
        if settings._target_.endswith(".SlurmLauncher"):
            count = min(count, slurm.array_limit())
            self._array = slurm.Array(settings.submitit_folder, count)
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

    def _launch(self, batch: Batch, count: int, errors: list[BaseException]) -> None:
        try:
            context = HydraContext(self._loader, cast(Any, Callbacks()))
            launcher: Any = Plugins.instance().instantiate_launcher(context, batch, self._config)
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
