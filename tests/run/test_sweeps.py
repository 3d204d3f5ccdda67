import errno
import itertools
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import filterbench as fb
from filterbench.run.workspace import Workspace
from support import ROOT, rng

SMALL = "-m scenario=linear steps=20 runs=4"
FORTY_JOBS = (
    "-m scenario=linear filter=enkf,denkf,sqrt_enkf,bootstrap_pf filter.members=10,15,20,25,30 "
    "observation.sigma=1,2 runs=8 steps=60"
)
FAULTY = """
import os
from filterbench import register
from filterbench.filters import EnKF

@register("raises")
class Raises(EnKF):
    def analyse(self, prior, rng):
        raise KeyError("<b>oops</b>")

@register("crashes")
class Crashes(EnKF):
    def analyse(self, prior, rng):
        os._exit(3)
"""
FROM_A_FILE = """
from pathlib import Path
from filterbench import register
from filterbench.models import Linear

@register("from_a_file")
class FromAFile(Linear):
    file: Path | None = None

    def prepare(self):
        self.noise_sd = float(self.file.expanduser().read_text())
        super().prepare()
"""


def numbers(folder):
    return fb.open_results(folder).drop_vars("cpu_seconds")


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("*.nc")}


def started(words, out, until):
    """The command as a process of its own, once `until` results are in `out`."""
    line = [sys.executable, "-m", "filterbench", *words.split(), f"out={out}"]
    # A shell's background job ignores Ctrl-C, and a child would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, before)
    while len(stamps(out)) < until and process.poll() is None:
        time.sleep(0.01)
    return process


@pytest.mark.slow
def test_a_sweep_killed_five_times_resumes_to_the_same_numbers(command):
    random = rng()
    for _ in range(5):
        process = started(FORTY_JOBS, "broken", len(stamps("broken")) + random.integers(1, 5))
        time.sleep(random.uniform(0, 0.1))
        process.kill()
        # The pipe closes only when the workers have gone too.
        process.communicate(timeout=60)
        assert process.returncode == -signal.SIGKILL
    finished = stamps("broken")
    assert 5 <= len(finished) < 40
    assert command(f"{FORTY_JOBS} out=broken").code == command(f"{FORTY_JOBS} out=whole").code == 0
    assert finished.items() <= stamps("broken").items()
    xr.testing.assert_identical(numbers("broken"), numbers("whole"))
    assert not Path("broken/.work").exists()


@pytest.mark.slow
def test_ctrl_c_says_how_to_resume_and_a_second_command_is_kept_out(command):
    process = started(f"{FORTY_JOBS} runs=50", "a", 1)
    assert "another filterbench is writing" in command(f"{SMALL} out=a").err
    process.send_signal(signal.SIGINT)
    printed = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "out=a" in printed
    assert "Traceback" not in printed


@pytest.mark.parametrize("writes", [2, 9])
@pytest.mark.slow
def test_a_full_disk_stops_the_sweep_and_loses_nothing(command, monkeypatch, writes):
    words, calls = f"{SMALL} filter=enkf,denkf workers=1", itertools.count()

    def fsync(descriptor):
        if next(calls) >= writes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        done = command(f"{words} out=a")
    assert done.code == 2
    assert re.search(r"a[/\\]\S+\.(npz|json|nc): No space left", done.err)
    assert command(f"{words} out=a").code == command(f"{words} out=b").code == 0
    xr.testing.assert_identical(numbers("a"), numbers("b"))


@pytest.mark.slow
def test_trials_are_made_once_and_an_added_filter_runs_alone(command):
    done = command(f"{SMALL} filter=enkf,denkf filter.members=10,20 out=a")
    assert "truth and reference: 4/4" in done.err
    before = stamps("a")
    done = command(f"{SMALL} filter=enkf,denkf,kf filter.members=10,20 out=a")
    assert "filters: 4/4" in done.err
    assert before.items() < stamps("a").items()
    assert len(pd.read_csv("a/summary.csv")) == 5


@pytest.mark.slow
def test_another_config_or_code_is_neither_reused_nor_overwritten(command):
    source = (ROOT / "examples/clipped_enkf/clipped_enkf.py").read_text()
    Path("mine.py").write_text(source)
    words = f"--plugin mine.py {SMALL} filter=clipped_enkf,enkf out=a"
    run = [sys.executable, "-m", "filterbench", *words.split()]
    subprocess.run(run, check=True, capture_output=True)
    before = stamps("a")
    Path("mine.py").write_text(source.replace("- excess", "- 0 * excess"))
    assert "another version of the code" in command(words).err
    assert len(before.items() & stamps("a").items()) == len(stamps("a/superseded")) == 1
    command(f"{words} observation.sigma=2")
    assert fb.open_results("a").sizes["observation.sigma"] == 2


def test_failures_and_refusals_get_a_row_and_do_not_stop_the_rest(command):
    Path("faulty.py").write_text(FAULTY)
    words = "-m scenario=lorenz96 filter=raises,crashes,kf,enkf steps=20 runs=4 out=a"
    done = command(f"--plugin faulty.py {words}")
    assert done.code == 1
    summary = pd.read_csv("a/summary.csv")
    assert list(summary.status) == ["failed", "failed", "failed", "ok"]
    page = Path("a/report.html").read_text()
    for reason, fragment in zip(
        summary.reason, ("faulty.py, line 9", "code 3", "linear"), strict=False
    ):
        assert all(fragment in text for text in (reason, done.err, page))
    assert "<b>oops" not in page
    assert list(fb.open_results("a").status) == list(summary.status)


@pytest.mark.parametrize(
    "launcher",
    [
        "hydra/launcher=submitit_local",
        "hydra/launcher=submitit_local hydra.launcher.submitit_folder=logs/%A/%a",
        "hydra.launcher.n_jobs=2",
    ],
)
@pytest.mark.slow
def test_hydra_launchers_give_the_same_numbers_with_a_plugin(command, launcher):
    plugin = f"--plugin {ROOT}/examples/clipped_enkf/clipped_enkf.py"
    words = f"{plugin} {SMALL} filter=clipped_enkf,enkf workers=2"
    assert command(f"{words} {launcher} out=a").code == command(f"{words} out=b").code == 0
    xr.testing.assert_identical(numbers("a"), numbers("b"))


def test_a_damaged_piece_of_work_is_run_again(command, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Workspace, "discard_runs", lambda *_: None)
        patch.setattr(Workspace, "discard_trials", lambda *_: None)
        command(f"{SMALL} out=a")
    expected = numbers("a")
    for path in (*Path("a").glob("*.nc"), *Path("a/.work").glob("*/[12]*.npz")):
        path.write_bytes(path.read_bytes()[:100])
    said = command(f"{SMALL} out=a").err
    assert "filters: 2/2" in said
    assert all(f"{name}.npz is damaged" in said for name in ("1-1", "2-2", f"{os.sep}1"))
    xr.testing.assert_identical(numbers("a"), expected)


def test_fields_are_kept_for_a_few_runs_and_members_on_request(command):
    command(f"{SMALL} out=a")
    command(f"{SMALL} keep.runs=2 keep.ensembles=true filter.members=7 out=b")
    a, b = fb.open_results("a"), fb.open_results("b")
    assert (a.estimate.shape, a.beeq.shape, "ensemble" in a) == ((1, 21, 4), (4,), False)
    assert b.ensemble.shape == (2, 21, 7, 4)
    assert abs(b.ensemble.mean("member").values - b.estimate.values).max() < 1e-5


@pytest.mark.slow
def test_tuning_scores_the_best_candidate_of_each_filter_and_size(command):
    grid = "filter.inflation=1,3 filter.half_width=0.1,5 filter.members=20,30 --candidates 4"
    assert command(f"tune scenario=linear filter=enkf,letkf {grid} steps=40 out=a").code == 0
    search, final = pd.read_csv("a/tuning/summary.csv"), pd.read_csv("a/summary.csv")
    assert (len(search), len(final)) == (16, 4)
    best = search.loc[search.groupby(["filter", "members"]).beeq.idxmin()]
    assert list(final["filter.half_width"][2:]) == list(best["filter.half_width"][2:])
    assert (best["filter.inflation"] < 1.1).all()


@pytest.mark.slow
def test_truths_that_share_a_reference_get_the_numbers_that_they_would_alone(command):
    command("-m scenario=linear truth.noise_sd=0.3,0.8 runs=2 steps=45 workers=1 out=both")
    command("scenario=linear truth.noise_sd=0.8 runs=2 steps=45 out=alone")
    shared = fb.open_results("both").sel({"truth.noise_sd": 0.8}, drop=True)
    xr.testing.assert_equal(shared.trial, fb.open_results("alone").trial)


def test_a_changed_input_file_is_another_job(command, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("mine.py").write_text(FROM_A_FILE)
    for noise_sd in ("0.5", "0.75"):
        Path("sd.txt").write_text(noise_sd)
        command("--plugin mine.py model=from_a_file model.file=~/sd.txt steps=20 runs=1 out=a")
    old, new = fb.open_results("~/a").rmse.transpose("inputs", ...)
    assert old != new


def test_the_order_of_overrides_makes_no_other_job(command):
    command(f"{SMALL} truth.noise_sd=0.6 truth.decay=0.9 out=a")
    assert (
        "1 of 1 jobs are done" in command(f"{SMALL} truth.decay=0.9 truth.noise_sd=0.6 out=a").err
    )


@pytest.mark.slow
def test_a_plugins_helper_counts_as_its_code(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "mine.py").write_text(
        f"import lib.helper\n{FAULTY}".replace(
            "os._exit(3)", "return prior.ensemble * lib.helper.K"
        )
    )
    words = [
        sys.executable,
        "-m",
        "filterbench",
        *f"--plugin mine.py {SMALL} filter=crashes out=a".split(),
    ]
    for value in ("1", "0.5"):
        (tmp_path / "lib/helper.py").write_text(f"K = {value}")
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "another version of the code" in done.stderr
