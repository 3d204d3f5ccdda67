"""Peers run in environments of their own, under .peers/."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Each peer's requirement, and the Python that it needs.
_PEERS = {"dapper": ("dapper==1.8.1", "python3.12"), "particles": ("particles==0.4", "python3")}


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


def ask(peer: str, *arguments: object) -> tuple[float, float]:
    """Run the peer's script. It prints its CPU seconds for one cycle, and its RMSE."""
    script = ROOT / "benchmarks/peers" / f"time_{peer}.py"
    # DAPPER makes a data folder in the home folder.
    settings = os.environ | {"HOME": str(ROOT / ".peers" / peer), "MPLBACKEND": "agg"}
    words = [_python(peer), script, *map(str, arguments)]
    done = subprocess.run(words, check=True, capture_output=True, text=True, env=settings)
    seconds, rmse = map(float, done.stdout.split()[-2:])
    return seconds, rmse
