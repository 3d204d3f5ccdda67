"""Peers run in environments of their own, under .peers/."""

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
# Each peer's requirement, and the Python that it needs.
_PEERS = {
    "dapper": ("dapper==1.8.1", "python3.12"),
    "particles": ("particles==0.4", "python3"),
    "statsmodels": ("statsmodels==0.15.0", "python3"),
    "dynamax": ("dynamax==1.0.3", "python3"),
}

# The sources of DAPPER's quasi-geostrophic model, each after those that it uses.
_FORTRAN = ("utils", "parameters", "helmholtz", "calc", "qgflux", "qgstep", "interface")


class Unavailable(Exception):
    """A peer that cannot be installed here."""


def _python(peer: str) -> Path:
    folder, (requirement, interpreter) = ROOT / ".peers" / peer, _PEERS[peer]
    if not (folder / ".installed").exists():
        variable = f"{peer.upper()}_PYTHON"
        try:
            venv = [os.environ.get(variable, interpreter), "-m", "venv", str(folder)]
            subprocess.run(venv, check=True, capture_output=True)
            subprocess.run([folder / "bin/pip", "install", "--quiet", requirement], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            hint = f"{requirement} needs {interpreter}, which {variable} may name"
            raise Unavailable(f"{error} ({hint})") from None
        (folder / ".installed").touch()
    return folder / "bin/python"


def has_dapper_fortran() -> bool:
    """Whether DAPPER's quasi-geostrophic model is there. The first call builds it with gfortran."""
    python = _python("dapper")
    folder = next(python.parents[1].glob("lib/*/site-packages/dapper/mods/QG/f90"))
    if not any(folder.glob("py_mod.*")) and shutil.which("gfortran"):
        subprocess.run([python, "-m", "pip", "install", "--quiet", "meson", "ninja"], check=False)
        sources = [f"{name}.f90" for name in _FORTRAN]
        build = [python, "-m", "numpy.f2py", "-c", *sources, "-m", "py_mod", "--opt=-O3"]
        settings = os.environ | {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}
        subprocess.run(build, cwd=folder, env=settings, capture_output=True, check=False)
    return any(folder.glob("py_mod.*"))


class Peer:
    """A peer's script, which runs its filter once for each line that it is sent."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process
        #: What the script said of its latest run.
        self.answer: dict[str, Any] = {}

    def seconds(self) -> float:
        """The CPU time of one more run."""
        print(file=self._process.stdin, flush=True)
        for line in self._process.stdout:
            if line.startswith("{"):
                self.answer = json.loads(line)
                return self.answer["seconds"]
        raise RuntimeError(f"the peer's script ended with the status {self._process.wait()}")


@contextmanager
def started(peer: str, *arguments: object) -> Iterator[Peer]:
    """The peer's script, kept waiting so that its runs can take turns with ours."""
    words = [_python(peer), ROOT / "benchmarks/peers" / f"time_{peer}.py", *map(str, arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    # DAPPER makes a data folder in the home folder.
    with tempfile.TemporaryDirectory() as home:
        fonts = {"MPLBACKEND": "agg", "MPLCONFIGDIR": str(ROOT / ".peers" / peer / "matplotlib")}
        with subprocess.Popen(words, env=os.environ | fonts | {"HOME": home}, **pipes) as process:
            yield Peer(process)
