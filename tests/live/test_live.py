import json

import numpy as np
import pytest

import filterbench as fb
from filterbench.filters import KF
from filterbench.live.session import age
from filterbench.scenarios.base import stream


def session(name, *overrides, **options):
    scenario = fb.load_scenario("linear", *overrides)
    return fb.Live(fb.load_filter(name, "linear"), scenario.model, scenario.observation, **options)


@pytest.fixture(scope="module")
def readings():
    return fb.load_scenario("linear", "steps=20", "observation.missing=0.2").trial(0, 0).readings


def test_live_is_the_same_loop_and_a_forecast_leaves_it_alone(readings):
    live, scenario = session("enkf"), fb.load_scenario("linear")
    for reading in readings:
        live.update(reading)
        live.forecast([1])
    parts = fb.load_filter("enkf", "linear"), scenario.model, scenario.observation, readings
    np.testing.assert_array_equal(
        live.belief.ensemble, fb.assimilate(*parts, stream(0, 0, "filter")).ensemble
    )
    assert json.loads(json.dumps(live.estimate()))["step"] == 20


@pytest.mark.parametrize(
    ("reading", "message"), [([1, 2], "one value for each sensor"), ([0, 0, 0, np.inf], "infinite")]
)
def test_a_bad_reading_is_refused_and_takes_no_step(reading, message):
    live = session("enkf")
    with pytest.raises(fb.InputError, match=message):
        live.update(reading)
    assert live.step == 0


@pytest.mark.parametrize("name", ["enkf", "letkf", "apf", "local_pf", "ekf", "interpolation"])
def test_a_checkpoint_goes_on_to_the_same_numbers(readings, tmp_path, name):
    first, second = session(name), session(name)
    for reading in readings[:6]:
        first.update(reading)
    first.save(tmp_path / "state", {"mine": 1})
    assert second.restore(tmp_path / "state") == {"mine": 1}
    for reading in readings[6:12]:
        first.update(reading)
        second.update(reading)
    np.testing.assert_array_equal(first.belief.ensemble, second.belief.ensemble)
    assert (first.estimate(), first.forecast([2])) == (second.estimate(), second.forecast([2]))
    for other in (session(name, "observation.sigma=3"), session(name, seed=1)):
        with pytest.raises(fb.InputError, match="other settings"):
            other.restore(tmp_path / "state")


@pytest.mark.parametrize("name", ["enkf", "apf", "kf", "interpolation"])
def test_a_belief_ages_through_any_outage_at_a_bounded_cost(readings, name):
    live = session(name)
    live.update(readings[0])
    age(live, 10**9, 5)
    live.update(readings[1])
    assert live.step == 10**9 + 2
    assert np.isfinite(live.belief.mean).all()


def test_an_aged_belief_is_that_of_the_whole_outage():
    """x → 0.9 x + noise of variance 1 settles at N(0, 1 / 0.19)."""
    level = fb.FunctionModel(lambda x: 0.9 * x, initial=([0.0], 1.0), noise=1.0)
    live = fb.Live(KF(), level, fb.FunctionObservation(level, lambda x: x, noise=0.01))
    live.update([30.0])
    age(live, 10**6, 200)
    np.testing.assert_allclose(
        [live.belief.mean, live.belief.variance], [[0], [1 / 0.19]], atol=1e-6
    )
