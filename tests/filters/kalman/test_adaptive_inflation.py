import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench import filters
from filterbench.models import DirectSensors, Linear
from filterbench.plugins.registry import lookup
from support import general_filters
from support.running import beliefs

KALMAN = [
    name
    for name in general_filters()
    if issubclass(lookup("filter", name), filters.EnsembleKalmanFilter)
]


def test_it_finds_the_spread_that_a_model_has_left_out():
    # Read with R = 1, a walk of variance q is forecast with the variance P = (q + √(q² + 4q)) / 2.
    # A filter that knows of no noise needs P = λ² P / (1 + P) to keep it.
    q, model = 0.1, Linear(size=8, decay=1, advection=0, noise_sd=0)
    truth = Linear(size=8, decay=1, advection=0, noise_sd=q**0.5)
    scenario = fb.Twin(model, DirectSensors(model), 1500, truth=truth)
    found = beliefs(filters.SqrtEnKF(members=60, inflation="adaptive"), scenario)
    learnt = np.mean([belief.diagnostics["inflation"] for belief in found[500:]])
    assert learnt == pytest.approx((1 + (q + (q * q + 4 * q) ** 0.5) / 2) ** 0.5, abs=0.025)


@pytest.mark.parametrize("name", KALMAN)
def test_every_ensemble_kalman_filter_applies_what_it_learns(name):
    scenario, cls = fb.load_scenario("linear", "steps=1"), lookup("filter", name)
    adaptive = beliefs(cls(members=20, inflation="adaptive"), scenario)[1]
    factor = adaptive.diagnostics["inflation"]
    assert factor > 1
    fixed = beliefs(cls(members=20, inflation=factor), scenario)[1]
    np.testing.assert_array_equal(adaptive.ensemble, fixed.ensemble)


@pytest.mark.figures
@pytest.mark.slow
def test_it_can_be_swept_beside_numbers(command):
    words = "-m scenario=linear steps=9 runs=2 filter.inflation=1,1.1,adaptive keep.runs=0 out=a"
    assert command(words).code == 0
    assert set(pd.read_csv("a/summary.csv")["filter.inflation"]) == {"1", "1.1", "adaptive"}
    assert fb.open_results("a").rmse.notnull().sum() == 6
