from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.filters import KF, EnKF
from filterbench.models import DirectSensors, Linear
from filterbench.plugins.registry import registered, shipped

EVERYTHING = """
from pathlib import Path
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import filterbench as fb
from filterbench.models import DirectSensors, Linear

@fb.register_score("worst")
def worst(belief, truth):
    return abs(belief.mean - truth).max()

@fb.register_score("steps_seen")
class Seen(fb.Score):
    seen = 0
    def __call__(self, t, belief):
        self.seen += 1
        belief.ensemble[:] = self.run.trial.readings[:] = self.run.target.truth[:] = 0
    def results(self):
        return {"seen": self.seen, "rmse": -1}

@fb.register_picture("worst")
def draw(comparison):
    "The <worst> error."
    ax = plt.subplots()[1]
    for label, job in comparison.datasets.items():
        ax.plot(job.time, job.worst_series.mean("run"), label=label)
    return ax

@fb.register_picture("broken")
def broken(comparison):
    return 1 / 0

@fb.register_table("peaks")
def peaks(comparison):
    "Peak errors"
    jobs = comparison.datasets.items()
    return pd.DataFrame({"peak": {k: job.worst_series.max().item() for k, job in jobs}})

@fb.register_file("labels")
def labels(comparisons):
    return pd.DataFrame({"label": ["=" + label for each in comparisons for label in each.datasets]})

@fb.register_command("greet")
def greet(words):
    "Say hello."
    print("hello", *words)
    return 3

class Wave(fb.Configurable):
    height: float = 1.0

@fb.register("wave")
class WaveScenario(fb.Scenario):
    "A sine that no model made."
    sections = {"wave": Wave}

    @classmethod
    def from_config(cls, config):
        self = cls()
        self.name, self.steps = "wave", config["steps"]
        self.height = cls.section(config, "wave").height
        self.model = Linear(size=1)
        self.observation = DirectSensors(self.model)
        return self

    def make_trial(self, seed, run, reference=None):
        truth = self.height * np.sin(np.arange(self.steps + 1) / 3)
        return fb.Trial(truth[1:], truth, 0 * truth, [])
"""


@pytest.fixture
def plugged(command):
    Path("mine.py").write_text(EVERYTHING)
    return lambda words: command(f"--plugin mine.py {words}")


@pytest.mark.figures
def test_a_plugins_scores_pictures_and_tables_reach_the_report(command, plugged):
    words = "-m scenario=linear filter=enkf,kf steps=10 runs=2 keep.runs=2"
    command(f"{words} out=plain")
    done = plugged(f"{words} out=a")
    results, summary = fb.open_results("a"), pd.read_csv("a/summary.csv")
    worst = abs(results.estimate - results.truth).max("cell").mean(["step", "kept_run"])
    np.testing.assert_allclose(summary.worst, worst, rtol=1e-5)
    assert (list(summary.seen), list(summary.score_rmse)) == ([11, 11], [-1, -1])
    np.testing.assert_array_equal(summary.rmse, pd.read_csv("plain/summary.csv").rmse)
    assert sorted(pd.read_csv("a/labels.csv").label) == ["'=enkf", "'=kf"]
    page = Path("a/report.html").read_text()
    assert '<img alt="The &lt;worst&gt; error."' in page
    assert "The picture broken failed: ZeroDivisionError" in page
    assert all("Peak errors" in text and "worst" in text for text in (page, done.out))


def test_a_new_score_runs_a_stored_job_again(command, plugged):
    command("scenario=linear steps=5 runs=1 out=a")
    plugged("scenario=linear steps=5 runs=1 out=a")
    assert pd.read_csv("a/summary.csv").worst.notna().all()


def test_a_plugins_command(plugged):
    assert (plugged("greet to you").code, plugged("greet to you").out) == (3, "hello to you\n")
    assert "Say hello." in plugged("list").out


def test_a_plugins_scenario_with_its_own_section(plugged):
    assert plugged("-m scenario=wave wave.height=1,2 filter=kf steps=9 runs=1 out=a").code == 0
    np.testing.assert_allclose(
        fb.open_results("a").truth.max("step").squeeze(),
        [np.sin(5 / 3), 2 * np.sin(5 / 3)],
        rtol=1e-6,
    )
    assert "wave.height: must be a number" in plugged("scenario=wave wave.height=big").err
    assert "applies to scenario=wave only" in plugged("scenario=linear wave.height=2").err


@pytest.mark.usefixtures("command")
def test_a_plugins_live_output():
    fb.register_live_output("total")(lambda now: {"sum": now.belief.mean.sum(), "t": now.t})
    fb.register_live_output("step")(lambda now: np.array([np.nan, 1]))
    fb.register_live_output("broken")(lambda now: 1 / 0)
    live = fb.Live(KF(), model := Linear(), DirectSensors(model))
    live.update([1, 2, 3, 4])
    found = live.estimate()
    assert found["total"] == {"sum": live.belief.mean.sum(), "t": 1}
    assert (found["step"], found["plugin_step"]) == (1, [None, 1])
    assert "ZeroDivisionError" in found["broken"]["error"]


def test_a_plugin_wins_a_name_that_a_later_release_took(command, monkeypatch):
    fb.register("later")(ours := type("Ours", (EnKF,), {}))
    monkeypatch.setitem(shipped("filter"), "later", ours)
    Path("mine.py").write_text(
        "import filterbench as fb\nfrom filterbench.filters import OpenLoop\n"
        "@fb.register('later')\nclass Theirs(OpenLoop): pass\n"
    )
    done = command("--plugin mine.py scenario=linear filter=later steps=5 runs=1")
    assert done.code == 0
    assert "your filter 'later' is used instead of the built-in one" in done.err
    assert registered("filter")["later"].__name__ == "Theirs"


def test_a_users_config_wins_a_later_name_and_not_a_released_one(command):
    Path("mine/scenario").mkdir(parents=True)
    for name in ("recorded", "linear"):
        Path(f"mine/scenario/{name}.yaml").write_text(
            "# @package _global_\ndefaults: [twin]\nsteps: 7"
        )
    done = command("--config-dir mine scenario=recorded --cfg job")
    assert "steps: 7" in done.out
    assert "is used instead of the built-in one" in done.err
    assert "steps: 200" in command("--config-dir mine scenario=linear --cfg job").out
