"""`filterbench tune` and `fb.tune`."""

import threading
from typing import Annotated

import numpy as np
import pandas as pd
import pytest
import yaml

import filterbench as fb
from filterbench.filters import KF, DEnKF, EnKF
from filterbench.run.compose import Composer
from filterbench.run.plan import make_plan

SMALL = "tune scenario=linear model.size=4 steps=20 runs=2 workers=1 out=a"


class FixedGain(fb.Filter):
    """Moves its estimate of a random walk by a share of each innovation."""

    gain: Annotated[float, fb.Range(0, 1)] = 0.95

    def start(self, model, observation, rng):
        return fb.Belief(np.zeros((1, 8)), variance=np.ones(8))

    def cycle(self, belief, reading, t, rng):
        moved = belief.ensemble + self.gain * (reading - belief.ensemble)
        return fb.Belief(moved, variance=np.full(8, 9.0))


def said(done):
    return " ".join(done.out.split())


def walk():
    model = fb.FunctionModel(lambda x: x, initial=(np.zeros(8), 1.0), noise=1.0)
    return model, fb.FunctionObservation(model, lambda x: x, noise=12.0)


def test_it_finds_the_steady_kalman_gain_of_a_random_walk():
    """With Q = 1 and R = 12 the forecast variance is 4, so the gain is 4 / 16."""
    method = FixedGain()
    results = fb.tune(fb.Twin(*walk(), steps=200), {"mine": method}, runs=2, candidates=10)
    assert results.tuned["mine"]["gain"] == pytest.approx(0.25, abs=0.06)
    assert method.gain == 0.95
    again = fb.compare(fb.Twin(*walk(), steps=200), [FixedGain(**results.tuned["mine"])], runs=2)
    assert np.array_equal(again.rmse, results.rmse)


def test_a_recording_tunes_on_its_first_half_alone():
    readings, found = fb.Twin(*walk(), steps=60).trial(0, 0).readings, []
    for later in (readings[30:], 5 * readings[30:]):
        scenario = fb.Recorded(*walk(), np.vstack([readings[:30], later]))
        found.append(results := fb.tune(scenario, [FixedGain()], runs=1, candidates=5))
        assert results.rmse.item() == pytest.approx(results.error_series.values.ravel()[30:].mean())
    assert found[0].tuned == found[1].tuned


def test_a_candidate_that_raises_only_comes_last():
    class Brittle(FixedGain):
        def cycle(self, belief, reading, t, rng):
            assert self.gain > 0.4
            return super().cycle(belief, reading, t, rng)

    results = fb.tune(fb.Twin(*walk(), steps=30), {"it": Brittle()}, runs=1, candidates=4)
    assert results.tuned["it"] == {"gain": 0.5}


@pytest.mark.slow
def test_python_and_the_command_agree_and_workers_need_no_pickles(command):
    done = command(
        f"{SMALL} filter=denkf,kf filter.members=6 filter.inflation=1.3,1.6 --candidates 6"
    )
    assert done.code == 0, done.err
    scenario = fb.load_scenario("linear", "model.size=4", "steps=20")
    scenario.lock = threading.Lock()
    given = {"grid": {"inflation": [1.3, 1.6]}, "candidates": 6, "runs": 2, "workers": 2}
    results = fb.tune(scenario, [DEnKF(members=6), KF()], out="b", **given)
    assert results.tuned["kf"] == {}
    assert np.allclose(results.beeq, fb.open_results("a").beeq)
    for out in ("a", "b"):
        assert list(pd.read_csv(f"{out}/tuning/summary.csv")["filter"]) == ["denkf"] * 6


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"grid": {"inflaton": [1]}}, "inflation"),
        ({"grid": {"inflation": 1.1}}, "list of values"),
        ({"grid": {"inflation": [-1]}}, "grid.inflation"),
        ({"grid": {"members": [5, 9]}}, "each size"),
        ({"grid": {"rotate": [True]}, "fixed": ["rotate"]}, "also fixed"),
        ({"fixed": "rotate"}, "list of settings"),
        ({"candidates": 0}, "candidates"),
        ({"tuning_seed": 0}, "must differ"),
    ],
)
def test_bad_arguments_are_refused(given, message):
    with pytest.raises(fb.InputError, match=message):
        fb.tune(fb.Twin(*walk(), steps=10), [EnKF()], **given)


def test_every_filter_gets_the_same_budget_on_trials_that_are_made_once(command):
    done = command(f"{SMALL} filter=enkf,letkf,kf filter.half_width=1,2 --candidates 5")
    assert done.code == 0, done.err
    tried = pd.read_csv("a/tuning/summary.csv")
    assert tried["filter"].value_counts().to_dict() == {"enkf": 5, "letkf": 5}
    assert tried[tried["filter"] == "letkf"]["filter.inflation"].nunique() > 1
    assert done.err.count("truth and reference: 2/2") == 2  # To tune, and to score.
    assert "the best of 5 candidates on seed 1000000" in said(done)
    assert "kf is not tuned" in said(done)
    trials = [set(fb.open_results(out).trial.values.ravel()) for out in ("a", "a/tuning")]
    assert not trials[0] & trials[1]


def test_a_given_setting_keeps_those_that_do_its_job_out_of_the_search(command):
    done = command(f"{SMALL} filter=letkf filter.relaxation=0.3 --candidates 4")
    assert "inflation was left out of the search, since you set relaxation" in said(done)
    for config in fb.open_results("a/tuning").config.values.ravel():
        own = yaml.safe_load(config)["filter"]
        assert (own["relaxation"], own["inflation"], own["finite_size"]) == (0.3, 1, False)


@pytest.mark.parametrize(
    ("words", "key", "value"),
    [
        ("filter=letkf filter.relaxation=0.5", "inflation", 1),
        ("filter=letkf filter.finite_size=true", "inflation", 1),
        ("filter=apf filter.regularisation=1", "jitter", 0),
        ("filter=ekf filter.inflation=1.1", "extra_noise", 0),
        ("filter={relaxation:0.5}", "inflation", 1),
        ("filter=letkf filter.relaxation=0", "inflation", 1.04),
        ("filter=letkf filter.relaxation=0.5 filter.inflation=1.04", "inflation", 1.04),
    ],
)
def test_a_given_setting_displaces_the_scenarios_own_and_says_so(words, key, value):
    (job,) = make_plan(["scenario=lorenz96", *words.split()], False, Composer()).jobs
    assert job.config["filter"][key] == value
    assert (f"the scenario's {key}=" in str(job.context)) == (value != 1.04)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("scenario=linear --tuning-seed 0", "must differ"),
        ("scenario=linear --candidates 0", "at least 1"),
        ("scenario=linear --save", "study=leaderboard"),
        ("study=leaderboard scenario=linear filter=enkf model.size=3 --save", "own problems"),
    ],
)
def test_bad_commands_are_refused(command, words, message):
    done = command(f"tune {words}")
    assert done.code == 2
    assert message in done.err
