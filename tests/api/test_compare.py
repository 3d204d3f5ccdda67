import subprocess
import sys
import threading
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import filterbench as fb
from filterbench.filters import KF, EnKF, OpenLoop
from filterbench.models import DirectSensors

pytestmark = pytest.mark.usefixtures("command")
SCRIPT = """
import sys, numpy as np, filterbench as fb, filterbench.report
from filterbench.filters import EnKF
from filterbench.run import pool
pool.forks = lambda: sys.argv[1] == "fork"
A = np.array([[0.9, 0.2], [-0.2, float(sys.argv[2])]])

class Mine(EnKF):
    share: float = 0.5
    def analyse(self, prior, rng):
        pull = prior.innovation - self.share * prior.predicted_anomalies
        return prior.ensemble + prior.gain()(pull)

if __name__ == "__main__":
    model = fb.FunctionModel(lambda x: np.tanh(x @ A), ([1, 0], 1), 0.1, vectorized=True)
    twin = fb.Twin(model, fb.FunctionObservation(model, lambda x: x[0], 0.1), 9)
    fb.report.page.render = lambda every, *_: [[]] * len(every)
    scores = {"bias": lambda belief, truth: belief.mean[0] - truth[0]}
    fb.compare(twin, [Mine()], runs=2, workers=2, out=sys.argv[3], scores=scores)
"""


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("*.nc")}


def twin():
    lock = threading.Lock()  # No pickle can hold this.

    def step(x):
        with lock:
            return 0.9 * np.tanh(x)

    model = fb.FunctionModel(step, ([1, 0], 1), 0.1, vectorized=True)
    return fb.Twin(model, DirectSensors(model, sigma=0.3), 10)


def test_it_gives_the_numbers_of_the_command_line(command):
    command("-m scenario=linear steps=10 runs=3 filter=enkf,kf out=a")
    scenario, methods = fb.load_scenario("linear", "steps=10"), [EnKF(members=200), KF()]
    names = ["beeq", "crps", "rmse_forecast", "estimate"]
    xr.testing.assert_equal(
        fb.compare(scenario, methods, runs=3)[names], fb.open_results("a")[names]
    )


def test_workers_take_closures_and_change_no_number():
    one, two = (fb.compare(twin(), [EnKF(), OpenLoop()], runs=4, workers=n, keep=2) for n in (1, 2))
    xr.testing.assert_equal(one[["beeq", "estimate"]], two[["beeq", "estimate"]])
    assert one.sizes["kept_run"] == 2


@pytest.mark.slow
def test_a_script_resumes_in_a_new_process_until_its_data_change():
    Path("script.py").write_text(SCRIPT)

    def run(*words):
        subprocess.run([sys.executable, "script.py", *words], check=True)
        return stamps(words[-1])

    first = run("fork", "0.9", "a")
    assert run("fork", "0.9", "a") == first
    before = fb.open_results("a").bias
    assert run("fork", "0.5", "a") != first
    assert (len(stamps("a")), len(stamps("a/superseded"))) == (1, 1)
    run("spawn", "0.9", "b")
    xr.testing.assert_equal(fb.open_results("b").bias, before)


def test_only_what_is_new_or_changed_is_run():
    class Counting(EnKF):
        def analyse(self, prior, rng):
            calls.append(1)
            return super().analyse(prior, rng)

    calls, scenario = [], fb.load_scenario("linear", "steps=9")
    first = fb.compare(scenario, [Counting()], runs=2, out="a")
    done, before = len(calls), stamps("a")
    xr.testing.assert_equal(fb.compare(scenario, [Counting()], runs=2, out="a").beeq, first.beeq)
    assert len(calls) - done == 3  # The replay's, where two runs have 18.
    assert stamps("a") == before
    fb.compare(scenario, [OpenLoop(), Counting()], runs=2, out="a")
    assert before.items() < stamps("a").items()
    assert len(pd.read_csv("a/summary.csv")) == 2


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_is_raised_and_what_finished_is_kept(workers):
    class Broken(EnKF):
        def analyse(self, prior, rng):
            raise KeyError("oops")

    scenario = fb.load_scenario("linear", "steps=5")
    with pytest.raises(KeyError if workers == 1 else RuntimeError, match="oops"):
        fb.compare(scenario, [KF(), Broken()], runs=2, workers=workers, out="a")
    kept = {name: when for name, when in stamps("a").items() if "-kf-" in name}
    fb.compare(scenario, [KF()], runs=2, out="a")
    assert kept
    assert kept.items() <= stamps("a").items()


def test_a_notebook_shows_the_ranking_of_the_whole_result_only():
    results = fb.compare(twin(), {"<b>mine</b>": EnKF(), "none": OpenLoop()}, runs=6)
    assert isinstance(results, xr.Dataset)
    page = results._repr_html_()
    assert "&lt;b&gt;mine&lt;/b&gt; is best" in page
    assert "<b>mine" not in page
    assert '<img alt="Each job&#39;s BEEQ' in page
    assert "is best" in repr(results)
    assert "Dimensions" not in repr(results)
    assert results.figures()["standings"]._repr_png_().startswith(b"\x89PNG")
    assert "is best" not in results.isel(run=0)._repr_html_() + repr(results.sel(filter="none"))


def test_a_result_of_a_release_with_fewer_settings_is_set_aside(command):
    words = "scenario=linear steps=5 runs=1 out=a"
    command(words)
    path = next(Path("a").glob("*.nc"))
    old = xr.load_dataset(path)
    old.attrs |= {"code": "older", "config": old.config.replace('"error": "normal", ', "")}
    old.to_netcdf("a/linear-enkf-0123456789ab.nc", engine="h5netcdf")
    path.unlink()
    assert "another version of the code" in command(words).err
    assert list(stamps("a")) == [path.name]


@pytest.mark.parametrize("source", ["module", "file"])
def test_a_change_outside_the_function_runs_it_again(source):
    constants = types.ModuleType("constants")

    def step(x):
        return np.tanh(x) * (constants.decay if source == "module" else np.load("decay.npy"))

    def run(decay, methods, out):
        constants.decay = decay if source == "module" else 0
        np.save("decay.npy", decay)
        model = fb.FunctionModel(step, (1, 1), 0.1, vectorized=True)
        return fb.compare(fb.Twin(model, DirectSensors(model), 5), methods, runs=1, out=out).rmse

    run(0.9, [EnKF(), OpenLoop()], "a")
    assert run(0.2, [EnKF()], "a") == run(0.2, [EnKF()], None)
    summary = pd.read_csv("a/summary.csv")
    if source == "module":
        assert summary.inputs.nunique() == 2
    else:  # Nothing tells the old open loop from a current one, so it has to go.
        assert (list(summary["filter"]), len(stamps("a/superseded"))) == (["enkf"], 2)
