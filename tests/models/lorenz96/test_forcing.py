"""Lorenz-96's forcing, which has a column only while it is estimated."""

import numpy as np
import pytest

import filterbench as fb
from filterbench.core.loop import augmented
from filterbench.filters import EnKF, SqrtEnKF
from filterbench.models import DirectSensors, Lorenz96
from filterbench.plugins.registry import lookup
from filterbench.plugins.settings import settings_of
from support import general_filters, rng

FORCING = ("forcing",)


def estimator(name):
    method = fb.load_filter(name, "lorenz96")
    method.estimate = FORCING
    return method


def test_each_member_is_stepped_with_its_own_forcing():
    model = Lorenz96(substeps=3)
    wider = model.estimating(FORCING)
    members = wider.initial(4, rng())
    for member, moved in zip(members, wider.drift(members, 1), strict=True):
        alone = Lorenz96(forcing=member[-1], substeps=3).drift(member[None, :-1], 1)[0]
        np.testing.assert_allclose(moved, [*alone, member[-1]], atol=1e-12)
    assert model.initial(4, rng()).shape == (4, 40)


def test_a_wrong_forcing_is_learnt_and_stored():
    scenario = fb.load_scenario("lorenz96", "steps=300", "model.forcing=7", "truth.forcing=8")
    methods = {"told": fb.load_filter("sqrt_enkf", "lorenz96"), "learnt": estimator("sqrt_enkf")}
    result = fb.compare(scenario, methods, runs=1, keep={"runs": 1, "ensembles": True})
    told, learnt = (result.sel(filter=label) for label in methods)
    assert learnt.rmse.item() < 0.25 < 1 < told.rmse.item()
    assert learnt.forcing_final.item() == pytest.approx(8, abs=0.2)
    assert (learnt.forcing_truth == 8).all()
    assert 0.02 < learnt.forcing_sd.values.ravel()[-1] < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("name", general_filters())
def test_every_filter_with_members_takes_it(name):
    if "estimate" not in settings_of(lookup("filter", name)) or name == "adapted_pf":
        pytest.skip("it has no members, or refuses the model")
    scenario = fb.load_scenario("lorenz96", "steps=150", "truth.forcing=9")
    method = estimator(name)
    if name == "ensf":
        with pytest.raises(fb.Refusal, match="cannot learn a parameter"):
            fb.compare(scenario, [method])
        return
    method.members = max(method.members, 20)  # With 7, sampling error moves it by about 0.4.
    final = fb.compare(scenario, [method], runs=1).forcing_final.item()
    # A baseline keeps its prior, and particles are slower to learn than a regression.
    expected, slack = (8, 0.5) if method.baseline else (9, 0.9 if "pf" in name else 0.4)
    assert final == pytest.approx(expected, abs=slack)


def test_a_users_sensors_never_see_the_column_and_no_truth_is_needed():
    model, H = Lorenz96(size=8), rng().normal(size=(6, 8)) / 2
    sensors = fb.FunctionObservation(model, lambda x: H @ x, noise=0.1)
    readings = fb.Twin(model, sensors, 100, truth=Lorenz96(size=8, forcing=9))
    readings = readings.trial(0, 0).readings
    kalman = EnKF(members=60, inflation=1.05, estimate=FORCING)
    wider, wrapped = augmented(kalman, model, sensors)
    members = wider.initial(5, rng())
    np.testing.assert_array_equal(
        wrapped.log_likelihood(members, readings[0], 1),
        sensors.log_likelihood(members[:, :8], readings[0], 1),
    )
    result = fb.compare(fb.Recorded(model, sensors, readings), [kalman], runs=1)
    assert result.forcing_final.item() == pytest.approx(9, abs=0.2)
    assert "forcing_truth" not in result


def test_live_resumes_and_forecasts_with_it(tmp_path):
    model = Lorenz96(size=8)
    first, second = (
        fb.Live(SqrtEnKF(members=10, estimate=FORCING), model, DirectSensors(model)) for _ in "ab"
    )
    reading = model.initial(1, rng())[0]
    first.update(reading)
    first.save(tmp_path / "state.npz")
    second.restore(tmp_path / "state.npz")
    for live in (first, second):
        live.update(reading)
    assert second.belief.ensemble.shape == (10, 9)
    assert second.estimate() == first.estimate()
    assert len(second.forecast([2])[0]["x"]["mean"]) == 8


def test_a_subclass_with_its_own_step_and_substeps_is_left_as_it_was():
    class Repeated(Lorenz96):
        substeps: int = 3

        def step(self, ensemble, t, rng):
            for _ in range(self.substeps):
                ensemble = super().step(ensemble, t, rng)
            return ensemble

    states = Lorenz96().initial(2, rng())
    np.testing.assert_allclose(
        Repeated().step(states, 1, rng()), Lorenz96(substeps=3).step(states, 1, rng())
    )
    with pytest.raises(fb.InputError, match="forcing"):
        Repeated().estimating(FORCING)
