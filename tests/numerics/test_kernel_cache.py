"""The kernel cache, where the installation cannot be written to and workers start together."""

import os
import subprocess
import sys

import pytest

SOURCE = """
from filterbench.numerics.compiled import kernel

@kernel
def double(x):
    return 2 * x
"""
USE = "from small import double; print(double(21), len(double._compiled.stats.cache_hits))"


@pytest.mark.parametrize("has_home", [True, False])
@pytest.mark.slow
def test_a_read_only_installation(tmp_path, has_home):
    (tmp_path / "small.py").write_text(SOURCE)
    # A file in a folder's place refuses writing even to root.
    (tmp_path / "__pycache__").touch()
    cache = tmp_path / ("home" if has_home else "__pycache__") / "cache"
    settings = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    settings["XDG_CACHE_HOME"] = str(cache)

    def together(count):
        words, where = [sys.executable, "-c", USE], {"cwd": tmp_path, "env": settings}
        started = [subprocess.Popen(words, stdout=subprocess.PIPE, **where) for _ in range(count)]
        return [process.communicate()[0].split() for process in started]

    assert [printed[0] for printed in together(3)] == [b"42"] * 3
    assert together(1) == [[b"42", b"1" if has_home else b"0"]]


SCORES = """
import numpy as np
from filterbench.scores.marginals import marginal_scores
from filterbench import Belief

rng = np.random.default_rng(0)
belief, truth = Belief(rng.normal(size=(200, 40))), rng.normal(size=40)
print(marginal_scores(belief, slice(0, 40), truth, False).tobytes().hex())
"""


@pytest.mark.slow
def test_a_kernel_that_calls_another_rounds_alike_when_compiled_and_when_loaded(tmp_path):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, loaded = (
        subprocess.check_output([sys.executable, "-c", SCORES], env=settings) for _ in range(2)
    )
    assert compiled == loaded
