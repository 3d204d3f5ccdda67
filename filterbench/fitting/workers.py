"""Where a fit's evaluations run, and what it keeps so that it can resume."""

import itertools
import multiprocessing
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DamagedFile, InputError
from ..io import storage
from ..numerics.arrays import Array
from ..numerics.blas import one_thread_in_new_processes
from ..plugins.registry import load_file, loaded_files
from ..run.pool import forks, leave_with_parent
from ..run.tasks import prepare_worker
from .likelihood import Likelihood

#: `share(function, tasks)` gives `function(likelihood, *task)` for each task, in order.
Share = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]
_SAVE_SECONDS = 2.0
_own: list[Likelihood] = []  # A worker's.


@contextmanager
def shared(likelihood: Likelihood, workers: int) -> Iterator[Share]:
    if workers == 1:
        yield lambda function, tasks: [function(likelihood, *task) for task in tasks]
        return
    import cloudpickle

    # A forked worker inherits the likelihood, which may hold what no pickle can.
    sent = likelihood if forks() else cloudpickle.dumps(likelihood)
    context = multiprocessing.get_context("fork" if forks() else "spawn")
    pool = ProcessPoolExecutor(workers, context, _prepare, (sent, loaded_files()))

    def share(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
        with one_thread_in_new_processes():
            futures = [pool.submit(_perform, function, task) for task in tasks]
        return [each.result() for each in futures]

    try:
        yield share
    except BrokenProcessPool:
        guard = ' A script must run the fit under `if __name__ == "__main__":`.' * (not forks())
        raise InputError(f"a worker died. The same fit resumes, if it has an out.{guard}") from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _prepare(sent: Likelihood | bytes, plugins: Sequence[Path]) -> None:
    leave_with_parent()
    prepare_worker()
    for path in plugins:
        load_file(path)
    _own[:] = [pickle.loads(sent) if isinstance(sent, bytes) else sent]


def _perform(function: Callable[..., Any], task: tuple[Any, ...]) -> Any:
    return function(_own[0], *task)


class Memory:
    """Named arrays that outlast an interruption. With no `path`, nothing is stored.

    They are reused only if they are of the same `settings`, and if the same `probes` of the
    posterior come out, which shows a change of the data, the model, the filter or a prior.
    """

    def __init__(
        self, path: Path | None, settings: Any, probes: Array, say: Callable[[str], None]
    ) -> None:
        self.arrays: dict[str, Array] = {}
        self._path, self._settings, self._probes, self._saved = (
            path,
            settings,
            probes,
            time.monotonic(),
        )
        if path is None or not path.exists():
            return
        with suppress(DamagedFile, KeyError):
            header, arrays = storage.load(path)
            if header["settings"] == settings and np.allclose(
                arrays.pop("probes"), probes, 1e-9, 0
            ):
                self.arrays = arrays
                return
        folders = (path.parent / "superseded" / f"fit.{number}" for number in itertools.count(1))
        (aside := next(each for each in folders if not each.exists())).mkdir(parents=True)
        for old in [*path.parent.glob("fit.*"), *path.parent.glob("report.html")]:
            old.rename(aside / old.name)
        say(f"{path.parent} held another fit, or a damaged one: moved to {aside}")

    def is_due(self) -> bool:
        return self._path is not None and time.monotonic() - self._saved > _SAVE_SECONDS

    def save(self) -> None:
        if self._path is not None:
            storage.save(
                self._path, {"settings": self._settings}, self.arrays | {"probes": self._probes}
            )
            self._saved = time.monotonic()
