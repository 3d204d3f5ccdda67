"""Finds SUMO's programs in the eclipse-sumo package, and runs them."""

import os
import subprocess
from importlib import metadata
from pathlib import Path

from .case import Case
from .inputs import ADDITIONAL, CONNECTIONS, EDGES, NODES, ROUTES, write_inputs

PACKAGE = "eclipse-sumo"
NETWORK = "road.net.xml"


def sumo_version() -> str | None:
    """None without the extra."""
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
    # By default SUMO moves a vehicle ahead when it has stood for long, or has collided.
    _run(
        "sumo",
        f"-n {NETWORK} -r {ROUTES} -a {ADDITIONAL} --end {case.end_s} --seed {case.seed} "
        "--time-to-teleport -1 --collision.action none --no-step-log",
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
