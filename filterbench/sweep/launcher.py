"""Tasks on a Hydra launcher: Slurm or local processes through submitit, or joblib."""

import json
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, open_dict

from ..core.atomic import write_atomically
from ..core.errors import SettingError, unknown
from .compose import Composer, as_input_error
from .pool import TICK_SECONDS, Outcome
from .tasks import Failure, Task, prepare_worker

_DEFAULTS = (
    "hydra/hydra_logging=disabled",
    "hydra/job_logging=none",
    "hydra.output_subdir=null",
    "hydra.job.chdir=false",
)


def launcher_config(words: Sequence[str], composer: Composer) -> DictConfig:
    """Hydra's own config for these `hydra...` overrides. The default launcher is joblib."""
    chosen = [word.partition("=")[2] for word in words if word.startswith("hydra/launcher=")]
    for word in words:
        key = word.lstrip("+~").partition("=")[0]
        if not key.startswith(("hydra/launcher", "hydra.launcher.", "hydra.job.")):
            allowed = "hydra/launcher, hydra.launcher.* and hydra.job.*; the folder is set by out"
            raise SettingError(key, f"is not used; allowed: {allowed}")
    for name in set(chosen) - set(options := composer.options("hydra/launcher")):
        hint = " (submitit needs the extra: pip install '.[slurm]')" * name.startswith("submitit")
        raise SettingError("hydra/launcher", unknown("launcher", name, options) + hint)
    setup_globals()
    overrides = [
        *_DEFAULTS,
        "hydra.job.name=filterbench",
        f"scenario={composer.default_scenario}",
        *["hydra/launcher=joblib"] * (not chosen),
    ]
    with as_input_error():
        return composer.loader.load_configuration("config", [*overrides, *words], RunMode.MULTIRUN)


@dataclass
class _Shares:
    """The function that each launched job calls. Job k of n takes every n-th task."""

    tasks: list[Task]
    count: int
    outcomes: Path

    def __call__(self, config: DictConfig) -> None:
        prepare_worker()
        for index in range(config.share, len(self.tasks), self.count):
            failure = self.tasks[index].perform()
            write_atomically(self.outcomes / f"{index}.json", json.dumps(failure))


class Launcher:
    """Submits `workers` jobs for each stage, and follows them through the shared folder."""

    def __init__(self, config: DictConfig, composer: Composer, workers: int, folder: Path) -> None:
        self._config, self._loader = config, composer.loader
        self._workers, self._folder = workers, folder
        with open_dict(config):
            config.hydra.sweep.dir = str(folder).replace("${", "\\${")
            config.hydra.overrides.hydra.append(f"hydra.sweep.dir={json.dumps(str(folder))}")

    def run(self, tasks: Iterable[Task]) -> Iterator[Outcome | None]:
        waiting = dict(enumerate(tasks))
        self._folder.mkdir(exist_ok=True)
        outcomes = Path(tempfile.mkdtemp(prefix="outcomes-", dir=self._folder))
        shares = _Shares(list(waiting.values()), min(self._workers, len(waiting)), outcomes)
        errors: list[BaseException] = []
        thread = threading.Thread(target=self._launch, args=(shares, errors), daemon=True)
        thread.start()
        alive = True
        while alive:
            thread.join(TICK_SECONDS)
            alive = thread.is_alive()
            for path in list(outcomes.glob("[0-9]*.json")):
                failure = json.loads(path.read_text())
                path.unlink()
                yield waiting.pop(int(path.stem)), failure and Failure(*failure)
            yield None
        cause = (
            (str(errors[0]).strip().splitlines() or [repr(errors[0])])[0] if errors else "no answer"
        )
        lost = Failure(f"its launched job did not finish ({cause}); the logs are in {self._folder}")
        yield from ((task, lost) for task in waiting.values())

    def _launch(self, shares: _Shares, errors: list[BaseException]) -> None:
        try:
            context = HydraContext(self._loader, Callbacks(self._config))
            launcher: Any = Plugins.instance().instantiate_launcher(context, shares, self._config)
            for returned in launcher.launch([[f"+share={k}"] for k in range(shares.count)], 0):
                _ = returned.return_value  # Raises what the job raised.
        except Exception as error:
            errors.append(error)

    def close(self) -> None:
        """Submitted jobs run on; what they finish is found when the sweep resumes."""
