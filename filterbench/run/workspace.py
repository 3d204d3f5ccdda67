"""The `out` folder: finished results, and the work in progress from which a sweep resumes."""

import itertools
import json
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from ..errors import DamagedFile, SettingError
from ..io import storage
from ..io.locks import held
from ..io.storage import PARTIAL_SUFFIX, write_atomically
from ..numerics.arrays import Array
from ..plugins.provenance import digest
from ..results.layout import stacked
from ..scenarios.base import Trial
from ..scenarios.recorded import Recorded
from ..scores.base import Variable
from ..scores.panel import RunResult
from ..scores.posterior import Posterior, is_cheap, posterior_of
from .job import Job

_RECORD = "first_cycles.json"


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def create(cls, out: str | None) -> "Workspace":
        """The folder `out`, or a new one under results/ that no other command can also get."""
        fresh = f"results/{datetime.now():%Y-%m-%d_%H-%M-%S}_{secrets.token_hex(3)}"
        root = Path(out or fresh).expanduser().absolute()
        try:
            root.mkdir(parents=True, exist_ok=bool(out))
        except OSError as error:
            raise SettingError("out", f"cannot make the folder {root}: {error.strerror}") from None
        return cls(root)

    @property
    def work(self) -> Path:
        return self.root / ".work"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other commands out. The claim ends with the process, however that ends."""
        with held(self.root / ".lock", f"out: another filterbench is writing to {self.root}"):
            for folder in (self.root, *self.work.glob("*")):
                for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
                    leftover.unlink(missing_ok=True)
            yield

    def result_path(self, job: Job) -> Path:
        names = "-".join(job.config[group]["name"] for group in ("scenario", "filter"))
        safe = re.sub(r"[^\w-]", "_", names)[:80]
        return self.root / f"{safe}-{job.key}.nc"

    def set_aside(self, path: Path) -> Path:
        """Move a result that cannot be reused to superseded/, and say where it went."""
        folder = self.root / "superseded"
        folder.mkdir(exist_ok=True)
        places = (folder / f"{path.stem}.{number}.nc" for number in itertools.count(1))
        return path.rename(next(place for place in places if not place.exists()))

    def trials_folder(self, job: Job) -> Path:
        return self.work / f"trials-{job.reference_key}-{job.trial_key}"

    def folders_with_references(self, job: Job) -> list[Path]:
        """The folders of all the trials that have this job's references."""
        return list(self.work.glob(f"trials-{job.reference_key}-*"))

    def trial_path(self, job: Job, run: int) -> Path:
        return self.trials_folder(job) / f"{run}.npz"

    def save_trial(self, job: Job, run: int, trial: Trial) -> None:
        storage.save(self.trial_path(job, run), {}, trial.arrays())

    def shared_reference(self, job: Job, run: int) -> Array | None:
        """The reference of this run, if a trial of another truth has it already."""
        for folder in self.folders_with_references(job):
            with suppress(DamagedFile, FileNotFoundError):
                return storage.load(folder / f"{run}.npz")[1]["reference"]
        return None

    def load_trial(self, job: Job, run: int) -> Trial:
        try:
            arrays = storage.load(self.trial_path(job, run))[1]
        except DamagedFile:
            return job.scenario.trial(job.settings.seed, run)
        return job.scenario.completed(arrays, job.settings.seed, run)

    def posterior(self, job: Job, run: int, trial: Trial) -> Posterior | None:
        """The posterior that a run is scored against, if any. It is kept for the other filters."""
        scenario, is_asked = job.scenario, bool(job.posterior_request)
        if not is_asked and not is_cheap(scenario):
            return None
        run = 0 if isinstance(scenario, Recorded) else run  # All its runs are of one recording.
        # Jobs may share their trials, and yet give their filters different models.
        key = digest([job.config.get("model"), job.trial_code, is_asked])
        path = self.trials_folder(job) / f"posterior-{key}-{run}.npz"
        with suppress(DamagedFile, FileNotFoundError):
            header, arrays = storage.load(path)
            return Posterior(arrays["mean"], arrays["sd"], float(header["error"]))
        if found := posterior_of(scenario, trial, job.settings.seed, run, is_asked):
            storage.save(path, {"error": repr(found.error)}, {"mean": found.mean, "sd": found.sd})
        return found

    def runs_folder(self, job: Job) -> Path:
        asked = "-posterior" if job.posterior_request else ""
        return self.work / f"runs-{job.key}-{job.identity if job.given else job.code}{asked}"

    def save_runs(self, job: Job, results: Mapping[int, RunResult]) -> None:
        """Store some runs of a job. Each variable's runs go into one array, which is quicker."""
        header, arrays = {}, {}
        for name in dict.fromkeys(name for result in results.values() for name in result):
            holders = {run: result[name] for run, result in results.items() if name in result}
            header[name] = [list(holders), next(iter(holders.values()))._replace(values=None)]
            arrays[name] = stacked([variable.values for variable in holders.values()])
        path = self.runs_folder(job) / f"{min(results)}-{max(results)}.npz"
        storage.save(path, {"variables": header}, arrays)

    def load_runs(self, job: Job) -> dict[int, RunResult]:
        """The runs of a job that have finished. A damaged piece is simply run again."""
        results: dict[int, RunResult] = {}
        for path in sorted(self.runs_folder(job).glob("*.npz")):
            with suppress(DamagedFile):
                header, arrays = storage.load(path)
                for name, (runs, (dims, _, *about)) in header["variables"].items():
                    for run, values in zip(runs, arrays[name], strict=True):
                        results.setdefault(run, {})[name] = Variable(tuple(dims), values, *about)
        return results

    def discard_runs(self, job: Job) -> None:
        shutil.rmtree(self.runs_folder(job), ignore_errors=True)

    def discard_trials(self, job: Job) -> None:
        shutil.rmtree(self.trials_folder(job), ignore_errors=True)
        with suppress(OSError):
            self.work.rmdir()


def discard_damaged(folder: Path) -> Iterator[Path]:
    """Delete each damaged piece of some work in progress, and give its path."""
    for path in sorted(folder.glob("*.npz")):
        try:
            storage.load(path)
        except DamagedFile:
            path.unlink()
            yield path


def save_record(folder: Path, record: Mapping[str, Any]) -> None:
    """Keep, beside some work in progress, what a later replay has to give for it to be reused."""
    write_atomically(folder / _RECORD, json.dumps(record))


def load_record(folder: Path) -> dict[str, Any]:
    """Empty if there is none, or if it is damaged."""
    try:
        return dict(json.loads((folder / _RECORD).read_text()))
    except (OSError, ValueError, TypeError):
        return {}
