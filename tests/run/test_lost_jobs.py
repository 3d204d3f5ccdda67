"""A job that dies costs only itself, and a sweep that is broken throughout stops."""

import multiprocessing
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from submitit.core.utils import JobPaths

from filterbench.run import launcher, pool
from filterbench.run.launcher import Launcher, Note, _cause

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and signals")

SWEEP = "--plugin trouble.py -m scenario=linear steps=5 runs=1 out=a"
MANY = f"filter.members={','.join(map(str, range(10, 32)))}"
TROUBLE = """
import os, signal, time
from pathlib import Path
from filterbench import register
from filterbench.filters import EnKF

def end_launched_job(*signals):
    for each in signals:
        os.kill(os.getppid(), each)
    time.sleep(60)

def first_time(name):
    if not Path(name).exists():
        Path(name).touch()
        return True

ACTS = {
    "exits": lambda: os._exit(9),
    "killed": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "raises": lambda: Path("mended").exists() or 1 / 0,
    "cancelled": lambda: end_launched_job(signal.SIGTERM),
    "vanishes": lambda: end_launched_job(signal.SIGKILL),
    "endless": lambda: end_launched_job(signal.SIGUSR2, signal.SIGINT),
    "late": lambda: first_time("late") and end_launched_job(signal.SIGUSR2, signal.SIGINT),
    "slow": lambda: first_time("slow") and time.sleep(20),
}
for name, act in ACTS.items():
    def analyse(self, prior, rng, act=act):
        act()
        return prior.ensemble
    register(name)(type(name, (EnKF,), {"analyse": analyse, "__module__": __name__}))
"""


@pytest.fixture
def sweep(command):
    Path("trouble.py").write_text(TROUBLE)
    return lambda words: command(f"{SWEEP} {words}")


@pytest.fixture
def forked(monkeypatch):
    """Launched jobs as forks, one after another, which is quicker than any plugin."""

    def launch(self, batch, count, errors):
        for share in range(count):
            config = SimpleNamespace(share=share)
            job = multiprocessing.get_context("fork").Process(target=batch, args=(config,))
            job.start()
            job.join()

    monkeypatch.setattr(Launcher, "_launch", launch)
    return "hydra/launcher=joblib workers=1"


def reasons():
    summary = pd.read_csv("a/summary.csv")
    return dict(zip(summary["filter"], summary.reason.fillna(summary.status), strict=True))


@pytest.mark.slow
def test_only_the_task_in_flight_is_blamed_and_one_short_of_time_is_tried_afresh(sweep, forked):
    assert sweep(f"filter=exits,late,cancelled,enkf,endless,vanishes,denkf {forked}").code == 1
    found = reasons()
    assert found["late"] == found["enkf"] == found["denkf"] == "ok"
    assert "exit code 9" in found["exits"]
    assert "cancelled by SIGTERM" in found["cancelled"]
    assert "time limit" in found["endless"]
    assert "killed without warning" in found["vanishes"]


def test_a_launcher_that_starts_nothing_stops_the_sweep_with_its_error(sweep, monkeypatch):
    error = RuntimeError("sbatch: error: invalid partition specified: x")
    monkeypatch.setattr(Launcher, "_launch", lambda _, batch, count, errors: errors.append(error))
    done = sweep("hydra/launcher=joblib")
    assert done.code == 2
    assert "invalid partition" in done.err


@pytest.mark.parametrize(("step", "cause"), [(0, "signal SIGKILL"), (1, "ran out of memory")])
def test_a_kill_is_put_down_to_memory_only_if_the_system_says_so(sweep, monkeypatch, step, cause):
    counts = iter([step * n for n in range(99)])
    monkeypatch.setattr(pool, "_memory_kills", lambda: next(counts))
    assert cause in sweep("filter=killed workers=1").err


@pytest.mark.parametrize(
    ("state", "cause", "tried_afresh"),
    [
        ("CANCELLED", "cancelled", False),
        ("PREEMPTED", "pre-empted", False),
        ("OUT_OF_MEMORY", "out of memory", False),
        ("TIMEOUT", "time limit", True),
    ],
)
def test_slurm_has_the_last_word_on_the_cause(state, cause, tried_afresh):
    found = _cause(Note(task=3, earlier=1, warned=True, signal="SIGTERM"), state)
    assert cause in found[0]
    assert found[1] == tried_afresh


@pytest.mark.parametrize(
    ("config", "limit"),
    [
        ("MaxArraySize            = 40\n", 40),
        ("MaxArraySize = 40\nSchedulerParameters = defer,max_array_tasks=7\n", 7),
        ("MaxArraySize = 0\n", 1),
        (None, 1001),
    ],
)
def test_the_array_limit_is_read_from_slurm(monkeypatch, config, limit):
    monkeypatch.setattr(launcher, "_ask", lambda *_: config)
    assert launcher.array_limit() == limit


def test_an_array_has_ended_when_its_own_last_job_has(monkeypatch, tmp_path):
    def submit(name):
        (tmp_path / name).mkdir()
        (tmp_path / name / f"{name}_submitted.pkl").touch()

    submit("5")
    array = launcher.Array(f"{tmp_path}/%j", 2)
    submit("7_0")
    submit("7_1")
    answers = ["7_0 8 CANCELLED\n7_1 7 PENDING", None, "5 5 RUNNING\n7_1 7 TIMEOUT"]
    monkeypatch.setattr(launcher, "_ask", lambda *_: answers.pop(0))
    monkeypatch.setattr(launcher, "_SHORTEST_POLL_SECONDS", 0)
    monkeypatch.setattr(launcher, "_LONGEST_POLL_SECONDS", 0)
    assert [array.has_ended(True) for _ in range(3)] == [False, False, True]
    assert (array.states["8"], array.states["7"]) == ("CANCELLED", "TIMEOUT")


@pytest.mark.parametrize(
    ("state", "line", "found"),
    [
        ("FAILED", "StepId=8.0 exceeded memory limit (1092968448 > 1073741824)", "OUT_OF_MEMORY"),
        ("CANCELLED", "Exceeded job memory limit", "OUT_OF_MEMORY"),
        ("CANCELLED", "*** STEP 8.0 ON localhost CANCELLED AT 2026-01-01 ***", "CANCELLED"),
    ],
)
@pytest.mark.parametrize("folder", ["%j", "%A/%a", "logs/a%A/%j-%t", "logs"])
def test_a_kill_for_memory_is_read_from_the_log(monkeypatch, tmp_path, folder, state, line, found):
    array = launcher.Array(str(tmp_path / folder), 2)
    paths = [JobPaths(tmp_path / folder, name, 0) for name in ("7_0", "7_1")]
    for each in paths:
        each.folder.mkdir(parents=True, exist_ok=True)
        each.submitted_pickle.touch()
    log = "the filter's own output\n" * 9999 + f"slurmstepd-localhost: error: {line}\n"
    paths[0].stderr.write_text(log)
    monkeypatch.setattr(launcher, "_ask", lambda *_: f"7_0 8 {state}\n7_1 7 FAILED")
    monkeypatch.setattr(launcher, "_SHORTEST_POLL_SECONDS", 0)
    monkeypatch.setattr(launcher, "_LONGEST_POLL_SECONDS", 0)
    assert array.has_ended(True)
    assert (array.states["8"], array.states["7"]) == (found, "FAILED")


def test_twenty_failures_at_the_start_stop_a_sweep_and_say_why(sweep):
    done = sweep(f"filter=raises {MANY} workers=1")
    assert done.code == 2
    assert "first 20 jobs all failed. 20 of 20 failed with: ZeroDivisionError" in done.err
    assert len(list(Path("a").glob("*.nc"))) == 20


@pytest.mark.parametrize("words", ["filter=raises max_failures=23", "filter=kf,raises"])
@pytest.mark.slow
def test_a_higher_limit_or_one_early_success_lets_a_sweep_go_on(sweep, words):
    done = sweep(f"{words} {MANY} workers=1")
    assert done.code == 1
    assert done.err.count("failed: ") == 22


@pytest.mark.parametrize("launches", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_max_failures_keeps_what_finished_and_the_same_command_resumes(sweep, forked, launches):
    words = f"filter=enkf,raises,slow max_failures=1 {forked if launches else 'workers=1'}"
    done = sweep(words)
    assert done.code == 2
    assert "max_failures=1 was reached" in done.err
    Path("mended").touch()
    Path("slow").touch()
    done = sweep(words)
    assert done.code == 0
    assert "1 of 3 jobs are done already" in done.err


def test_refusals_do_not_count_as_failures(sweep):
    assert sweep("scenario=lorenz96 filter=kf,enkf,denkf max_failures=1 workers=1").code == 1
    assert reasons()["enkf"] == reasons()["denkf"] == "ok"


@pytest.mark.parametrize("launcher", ["submitit_local", "joblib"])
@pytest.mark.slow
def test_a_real_launcher_loses_only_the_jobs_that_died(sweep, launcher):
    words = f"filter=exits,cancelled,enkf,endless,denkf workers=2 hydra/launcher={launcher}"
    assert sweep(words).code == 1
    found = reasons()
    assert found["enkf"] == found["denkf"] == "ok"
    assert "exit code 9" in found["exits"]
    assert "cancelled" in found["cancelled"]
    assert "time limit" in found["endless"]


@pytest.mark.slow
def test_a_job_that_runs_on_after_the_plugin_has_given_up_is_waited_for(sweep):
    sweep("filter=vanishes,slow workers=2 hydra/launcher=submitit_local")
    found = reasons()
    assert found["slow"] == "ok"
    assert "killed without warning" in found["vanishes"]
