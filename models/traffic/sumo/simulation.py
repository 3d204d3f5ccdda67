"""Runs SUMO once for each case, and caches its files."""

import hashlib
import json
import os
import subprocess
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory

from filterbench.errors import InputError
from filterbench.io.storage import cache_folder

from .case import Case, Drivers, Story
from .draw import draw_case
from .inputs import ADDITIONAL, CONNECTIONS, EDGES, NODES, ROUTES, write_inputs
from .outputs import read_field, read_loops, write_tables

#: Raise it whenever the same case would give other files: other drivers, verdicts or columns.
FORMAT_VERSION = 1


def case_folder(number: int) -> Path:
    """The folder of the plain case `number`."""
    return simulated(draw_case(number))


def simulated(case: Case) -> Path:
    """The folder of any case, which is simulated if it is not in the cache."""
    stem = f"{case.story.name or 'closure'}{case.number:04}-{_digest(case)}-v{FORMAT_VERSION}-sumo"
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


def _digest(case: Case) -> str:
    fields = asdict(case)
    if (case.drivers, case.story) == (Drivers(), Story()):
        del fields["drivers"], fields["story"]  # Caches of earlier releases stay valid.
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:12]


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


# Finds SUMO's programs in the eclipse-sumo package, and runs them.

PACKAGE = "eclipse-sumo"
NETWORK = "road.net.xml"
#: In a story, a vehicle that cannot enter for this long is dropped, which saves SUMO's time.
ENTRY_WAIT_S = 60


def sumo_version() -> str | None:
    """SUMO's version; None if it is not installed."""
    try:
        return metadata.version(PACKAGE)
    except metadata.PackageNotFoundError:
        return None


def simulate(case: Case, folder: Path) -> None:
    """Leave SUMO's input and output files in `folder`."""
    write_inputs(case, folder)
    # Without internal links a junction has no length, so the cells tile the road exactly.
    _run(
        "netconvert",
        f"-n {NODES} -e {EDGES} -x {CONNECTIONS} -o {NETWORK} --no-internal-links",
        folder,
    )
    patience = f"--max-depart-delay {ENTRY_WAIT_S}" if case.story.name else ""
    # By default SUMO moves a vehicle ahead when it has stood for long, or has collided.
    _run(
        "sumo",
        f"-n {NETWORK} -r {ROUTES} -a {ADDITIONAL} --end {case.end_s} --seed {case.seed} "
        f"--time-to-teleport -1 --collision.action none --no-step-log {patience}",
        folder,
    )


def _run(program: str, options: str, folder: Path) -> None:
    # Importing the package would change this process's environment.
    home = Path(str(metadata.distribution(PACKAGE).locate_file("sumo")))
    # Validation may fetch schemas from the web.
    words = [*options.split(), "--no-warnings", "--xml-validation", "never"]
    done = subprocess.run(
        [home / "bin" / program, *words],
        cwd=folder,
        env=os.environ | {"SUMO_HOME": str(home)},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"{program} ended with status {done.returncode}: {done.stderr.strip()}")
