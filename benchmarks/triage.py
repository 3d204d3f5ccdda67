"""The time of `filterbench triage` on a large inventory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tests.support import ROOT

from .environments import Unavailable

BRIDGES = 25_000


def write_inventory(path: Path, count: int) -> None:
    """Real rows of 123 columns, with new numbers, and scattered over the ShakeMap."""
    source = ROOT.parent / "shared/data/nbi/CA22_i880.txt"
    if not source.exists():
        raise Unavailable(f"{source} is not beside the checkout")
    header, *rows = (line.split(",") for line in source.read_text("latin-1").splitlines())
    rows, rng = (
        [row for row in rows if row[header.index("STRUCTURE_TYPE_043B")] != "19"],
        np.random.default_rng(0),
    )
    with path.open("w", encoding="latin-1") as file:
        print(*header, sep=",", file=file)
        for number in range(count):
            row = rows[number % len(rows)]
            row[1] = f"{number:>15}"
            for name, degrees in (("LAT_016", (35, 39)), ("LONG_017", (120, 123))):
                row[header.index(name)] = (
                    f"{rng.integers(*degrees)}{rng.integers(60):02}{rng.integers(6000):04}"
                )
            print(*row, sep=",", file=file)


def triage_seconds() -> Iterator[str]:
    seconds = []
    grid = ROOT.parent / "shared/data/shakemap/lomaprieta_grid.xml"
    with tempfile.TemporaryDirectory() as folder:
        for count in (BRIDGES, 10 * BRIDGES):
            write_inventory(path := Path(folder, "nbi.txt"), count)
            words = ["triage", str(path), "--event", str(grid), "--out", folder]
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "filterbench", *words], check=True, capture_output=True
            )
            seconds.append(time.perf_counter() - start)
    few, many = seconds
    yield f"{BRIDGES:,} bridges take {few:.1f} s, and ten times as many {many / few:.1f} times that"
