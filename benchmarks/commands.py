"""Whole commands, as a user waits for them."""

import os
import resource
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .environments import ROOT
from .measure import above_bare, alternating


def _timed(words: str, **environment: str) -> tuple[float, float]:
    """Wall and CPU seconds, the workers' included."""

    def cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    command = [Path(sys.executable).with_name("filterbench"), *words.split()]
    with tempfile.TemporaryDirectory() as folder:
        began, before = time.perf_counter(), cpu()
        subprocess.run(
            command, check=True, capture_output=True, cwd=folder, env=os.environ | environment
        )
        return time.perf_counter() - began, cpu() - before


def _wall(words: str) -> float:
    return _timed(words)[0]


def table7() -> Iterator[str]:
    _timed("study=table7 runs=1")
    plain = runpy.run_path(str(ROOT / "tests/support/plain_i155.py"))

    def plain_seconds() -> float:
        """For a tenth of the runs, scaled up; it has no fixed cost to speak of."""
        began = time.process_time()
        for state in (1, 2, 3):
            plain["table7_row"](state, 10, np.random.default_rng(state))
        return 10 * (time.process_time() - began)

    cpu, peer = alternating(lambda: _timed("study=table7 workers=1")[1], plain_seconds)
    wall = _timed("study=table7 workers=2")[0]
    # 1200 ensembles of 160 steps, half of which have an analysis.
    steps, cells = 1200 * 160, 200 * 76
    bare = above_bare(cpu, steps * cells * (25 + 4 * 9 / 2), steps * 2 * cells)
    yield f"{cpu:.1f} CPU s against {peer:.0f} for plain NumPy, {peer / cpu:.1f}×; {bare}"
    yield f"{wall:.1f} s of wall time on two cores"


def two_cores() -> Iterator[str]:
    sweep = "-m filter=enkf,sqrt_enkf,local_enkf,apf filter.members=20,200 runs={} workers={}"
    _timed(sweep.format(1, 2))
    one, two = alternating(*(partial(_wall, sweep.format(200, workers)) for workers in (1, 2)))
    yield f"8 jobs of 200 runs: {one:.1f} s on one core, {two:.1f} s on two, {one / two:.2f}×"


def start_up() -> Iterator[str]:
    for words in ("--help", "list", ""):
        _timed(words)
        (usual,) = alternating(partial(_wall, words))
        yield f"filterbench {words}: {usual:.2f} s"
    with tempfile.TemporaryDirectory() as cache:
        cold = _timed("", NUMBA_CACHE_DIR=cache)[0]
    yield f"compiling, once, for the default run: {cold - usual:.1f} s more"
