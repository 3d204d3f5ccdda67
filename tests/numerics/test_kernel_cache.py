"""The kernel cache: stale or damaged, where it cannot be written to, and with workers together."""

import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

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


FAR = """
import numpy as np
from filterbench.numerics.compiled import kernel

NAMED, DOTTED, DEEP, DEFAULT, TABLE = 1, 10, 100, 1000, (np.array([10_000]),)

@kernel
def called(x):
    return x + DEEP
"""
NEAR = """
import far
from far import DEFAULT, NAMED, TABLE, called
from filterbench.numerics.compiled import kernel

@kernel
def total(x, more=DEFAULT):
    return called(x) + NAMED + far.DOTTED + more + TABLE[0][0]
"""


@pytest.fixture
def total(tmp_path, monkeypatch):
    """Imports the two files afresh, and gives the kernel's answer and whether it was cached."""
    (tmp_path / "far.py").write_text(FAR)
    (tmp_path / "near.py").write_text(NEAR)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.core.config.CACHE_DIR", "")

    def call():
        try:
            found = importlib.import_module("near").total
            return found(0), bool(found._compiled.stats.cache_hits)
        finally:
            del sys.modules["near"], sys.modules["far"]

    return call


def test_a_change_in_another_file_renews_a_kernel(total, tmp_path):
    assert [total(), total()] == [(11_111, False), (11_111, True)]
    source = FAR
    for old, new, expected in [
        ("= 1,", "= 2,", 11_112),
        (" 10,", " 20,", 11_122),
        (" 100,", " 200,", 11_222),
        (" 1000,", " 2000,", 12_222),
        ("10_000", "20_000", 22_222),
        ("x + DEEP", "x - DEEP", 21_822),
    ]:
        (tmp_path / "far.py").write_text(source := source.replace(old, new))
        assert total() == (expected, False)
    assert total() == (21_822, True)


@pytest.mark.parametrize("change", ["NAMED = 2", "DOTTED = 11", "DEFAULT = 1001", "DEEP = 101"])
def test_a_constant_counts_by_its_value_wherever_it_came_from(total, tmp_path, monkeypatch, change):
    (tmp_path / "far.py").write_text(f"{FAR}\nimport os\nexec(os.environ.get('CHANGE', ''))")
    total()
    monkeypatch.setenv("CHANGE", change)
    assert total() == (11_112, False)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-100], lambda b: b[:600] + bytes(512) + b[1112:]]
)
def test_a_damaged_kernel_is_compiled_again(total, tmp_path, damage):
    total()
    for path in tmp_path.glob("__pycache__/*.nbc"):
        path.write_bytes(damage(path.read_bytes()))
    assert [total(), total()] == [(11_111, False), (11_111, True)]


def test_a_full_disk_does_without_the_cache(total, monkeypatch):
    def full(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert total() == (11_111, False)
