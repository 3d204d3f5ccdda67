"""`estimate`, and the loop's smoothing of a whole series."""

from typing import Literal

import numpy as np
import pytest

import filterbench as fb
from filterbench.filters import KF, BootstrapPF, EnKF, EnKS, OpenLoop

MODEL = fb.FunctionModel(np.array([[0.9, 0.2], [0, 0.8]]), initial=([1, 0], 1.0), noise=0.1)
SENSOR = fb.FunctionObservation(MODEL, np.array([[1.0, 0]]), noise=0.2, missing=0.2)
TWIN = fb.Twin(MODEL, SENSOR, steps=12)
RECORDED = fb.Recorded(MODEL, SENSOR, np.sin(np.arange(12.0)))


class Hindsight(OpenLoop):
    """Moves its members in place, and gives every step the mean of all steps."""

    lag: int | Literal["all"] = "all"

    def cycle(self, belief, reading, t, rng):
        belief.ensemble[:] = t
        return belief

    def smooth_series(self, beliefs):
        mean = np.mean([each.mean for each in beliefs[1:]], axis=0)
        return [fb.Belief(mean[None], variance=np.ones(2))] * len(beliefs)


@pytest.mark.parametrize("scenario", [TWIN, RECORDED], ids=["twin", "recorded"])
@pytest.mark.parametrize("method", [KF(lag=2), EnKF(), EnKS(), BootstrapPF(), Hindsight()], ids=str)
def test_it_gives_run_0_of_a_comparison(scenario, method):
    found = fb.estimate(scenario, method, seed=3)
    compared = fb.compare(scenario, [method], runs=1, seed=3).squeeze()
    names = {"estimate": "estimate", "estimate_sd": "estimate_sd"}
    if getattr(method, "lag", 0):
        names["estimate_smoothed"] = "estimate_smoothed"
        names["estimate_sd_smoothed"] = "estimate_smoothed_sd"
    noisy = ["log_evidence_error"] * isinstance(method, BootstrapPF)
    assert set(found) == {*names, "log_evidence", *noisy}
    for ours, theirs in names.items():
        np.testing.assert_allclose(found[ours], compared[theirs], rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(found.log_evidence, compared.get("log_evidence", np.nan))


@pytest.mark.parametrize(
    "make", [lambda m, s: fb.Twin(m, s, 5), lambda m, s: fb.Recorded(m, s, [1.0])]
)
def test_it_makes_no_blind_forecast(make, monkeypatch):
    monkeypatch.delattr(fb.Scenario, "open_loop")
    assert fb.estimate(make(MODEL, SENSOR), EnKF()).estimate.dims == ("step", "cell")


def test_the_last_belief_revises_every_step():
    readings = (np.ones(1) for _ in range(3))
    last = fb.assimilate(Hindsight(), MODEL, SENSOR, readings, np.random.default_rng(0))
    assert list(last.revised) == [0, 1, 2]
    np.testing.assert_allclose(last.revised[0].mean, 2)
    assert "rmse_smoothed" in fb.compare(TWIN, [Hindsight()], runs=1)


def test_live_use_refuses_to_smooth_the_whole_series():
    with pytest.raises(fb.Refusal, match="no last one"):
        fb.Live(Hindsight(), MODEL, SENSOR)


def test_bad_arguments_are_refused():
    with pytest.raises(fb.InputError, match="one filter"):
        fb.estimate(TWIN, [KF()])
    with pytest.raises(fb.SettingError, match="seed"):
        fb.estimate(TWIN, KF(), seed=-1)
