"""Simulates each case once, and keeps its files."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

from filterbench.errors import InputError
from filterbench.io.storage import cache_folder

from .case import Case
from .draw import draw_case
from .outputs import read_field, read_loops
from .programs import simulate, sumo_version
from .tables import write_tables

#: Raise it whenever the same case would give other files: other drivers, verdicts or columns.
FORMAT_VERSION = 1


def case_folder(number: int) -> Path:
    """The folder of case `number`, which is simulated if it is not in the cache."""
    return simulated(draw_case(number))


def simulated(case: Case) -> Path:
    """The folder of any case, drawn or not."""
    digest = hashlib.sha256(json.dumps(asdict(case), sort_keys=True).encode()).hexdigest()[:12]
    stem = f"closure{case.number:04}-{digest}-v{FORMAT_VERSION}-sumo"
    cache, version = cache_folder(), sumo_version()
    if version is None:
        # There is no version to match, so a copy by any SUMO will do.
        if copies := sorted(cache.glob(f"{stem}*")):
            return copies[-1]
        raise InputError(
            f"case {case.number} is not in {cache}, and simulating it needs SUMO: "
            "run pip install '.[sumo]'"
        )
    folder = cache / f"{stem}{version}"
    if not folder.is_dir():
        _fill(case, folder)
    return folder


def _fill(case: Case, folder: Path) -> None:
    """The folder appears whole or not at all, since it is renamed into place."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = TemporaryDirectory(prefix=".unfinished-", dir=folder.parent)
    except OSError as error:
        raise InputError(
            f"cannot write to the cache {folder.parent} ({error.strerror}): "
            "set FILTERBENCH_CACHE to another folder"
        ) from None
    with scratch as name:
        work = Path(name)
        simulate(case, work)
        finished = work / "finished"
        finished.mkdir()
        write_tables(case, read_loops(case, work), read_field(case, work), finished)
        try:
            finished.rename(folder)
        except OSError:
            if not folder.is_dir():  # Otherwise another process made the same case first.
                raise
