"""What differs on Windows and macOS. On Linux, the POSIX calls are removed and workers spawned."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import filterbench as fb
from filterbench.io import storage
from support import ROOT
from support.environments import call

PATIENCE_SECONDS = 600
SWEEP = "-m scenario=linear filter=kf,enkf steps=10 runs=2"
PLUGIN = ROOT / "examples/clipped_enkf/clipped_enkf.py"
SCRIPT = """
import os
import filterbench as fb
from filterbench.filters import KF

def threads(belief, truth):
    return float(os.environ["VECLIB_MAXIMUM_THREADS"])

def main():
    model = fb.FunctionModel(lambda x: 0.9 * x, initial=([0.0], 1.0), noise=0.5)
    twin = fb.Twin(model, fb.FunctionObservation(model, lambda x: x, noise=0.1), steps=5)
    results = fb.compare(twin, [KF()], runs=2, workers=2, scores=[threads])
    print(float(results.threads.max()), os.environ["VECLIB_MAXIMUM_THREADS"])

"""


def without_posix(*words, cwd):
    settings = {"PYTHONPATH": str(ROOT / "tests/support/without_posix")}
    settings |= {"VECLIB_MAXIMUM_THREADS": "8"}
    line = [sys.executable, *map(str, words)]
    how = {"capture_output": True, "text": True, "timeout": PATIENCE_SECONDS}
    return subprocess.run(line, cwd=cwd, env=os.environ | settings, **how)


@pytest.mark.slow
def test_a_sweep_with_a_plugin_gives_the_same_numbers_and_resumes(command, tmp_path):
    words = ["--plugin", PLUGIN, *SWEEP.split(), "filter=kf,clipped_enkf"]
    for said in ("filters: 4/4", "2 of 2 jobs are done already"):
        done = without_posix("-m", "filterbench", *words, "workers=2", "out=a", cwd=tmp_path)
        assert (done.returncode, said in done.stderr) == (0, True), done.stderr
    assert command(*words, "workers=1", "out=b").code == 0
    found, expected = fb.open_results("a"), fb.open_results("b")
    xr.testing.assert_identical(found.drop_vars("cpu_seconds"), expected.drop_vars("cpu_seconds"))
    assert (found.cpu_seconds > 0).all()


@pytest.mark.slow
def test_check(tmp_path):
    done = without_posix("-m", "filterbench", "check", "kf", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_a_scripts_workers_hold_accelerate_to_one_thread(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT + 'if __name__ == "__main__":\n    main()')
    done = without_posix("mine.py", cwd=tmp_path)
    assert done.stdout.split() == ["1.0", "8"], done.stderr


@pytest.mark.slow
def test_a_script_with_no_guard_gets_one_error_that_names_it(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT + "main()")
    said = without_posix("mine.py", cwd=tmp_path).stderr
    assert said.count("Traceback") == 1
    assert 'if __name__ == "__main__":' in said.splitlines()[-1]


def test_a_table_that_is_open_in_a_spreadsheet_does_not_stop_the_report(command, monkeypatch):
    def refusing(new, old, replace=os.replace):
        if Path(old).name == "summary.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(new, old)

    Path("a").mkdir()
    for name in ("summary.csv", "summary.1.csv"):
        Path("a", name).write_text("mine")
    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(storage, "_RETRY_SECONDS", ())
    done = command(f"{SWEEP} workers=1 out=a")
    assert done.code == 0
    assert "has it open: the new one is summary.2.csv" in done.err
    assert list(pd.read_csv("a/summary.2.csv")["filter"]) == ["kf", "enkf"]
    assert Path("a/summary.csv").read_text() == Path("a/summary.1.csv").read_text() == "mine"
    assert Path("a/report.html").exists()


@pytest.mark.parametrize(
    ("flags", "shown"),
    [
        ("--info searchpath", "filterbench.conf"),
        ("--hydra-help", "--shell-completion"),
        ("-sc install=bash", "complete "),
    ],
)
@pytest.mark.slow
def test_hydras_own_flags_on_every_python(tmp_path, flags, shown):
    assert shown in call(sys.executable, "-m", "filterbench", *flags.split(), cwd=tmp_path)
