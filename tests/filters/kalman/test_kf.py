"""`kf`, and on linear models `ekf` and `ukf`, against algebra of 400 digits."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy import kalman as filterpy

import filterbench as fb
from filterbench.filters import EKF, KF, UKF, EnKF
from filterbench.filters.parts import linear_series
from filterbench.protocols import AffineMaps
from support import rng
from support.linear_systems import exact_answer, moments_in, random_system, worst_error


class Looped(KF):
    def cycle(self, belief, reading, t, rng):
        return super().cycle(belief, reading, t, rng)


CASES = {
    "changing": {},
    "fixed": {"changing": False},
    "units": {"units": 30},
    "huge start": {"start": 1e20, "units": 20},
    "singular R": {"exact": True},
    "singular R, huge start": {"exact": True, "start": 1e12},
    "diffuse": {"start": np.inf},
    "long diffuse": {"start": np.inf, "units": 20, "n": 4, "p": 2, "steps": 5},
    "singular R, diffuse": {"exact": True, "start": np.inf},
}


def assert_exact(system, methods):
    exact = exact_answer(system)
    for method in methods:
        found = fb.estimate(system.scenario(), method(lag="all"))
        assert worst_error(moments_in(found), exact.filtered) < 1e-9, method
        assert worst_error(moments_in(found, "_smoothed"), exact.smoothed) < 1e-9, method
        assert found.log_evidence == pytest.approx(exact.log_evidence, abs=1e-9), method


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", CASES)
def test_filter_smoother_and_evidence_are_exact(case, seed):
    others = [] if "diffuse" in case else [EKF, UKF]
    assert_exact(random_system(seed, **{"steps": 5} | CASES[case]), [KF, Looped, *others])


@pytest.mark.parametrize("last", [0, 1], ids=["forgotten", "kept"])
def test_a_diffuse_variable_that_no_sensor_sees(last):
    system = random_system(0, start=np.inf, steps=4, changing=False)
    system.model.matrix[0, :, 0], system.sensors.matrix[0, :, 0] = [last, 0, 0], 0
    assert_exact(system, [KF, Looped])


@pytest.mark.parametrize("start", [1.0, np.inf])
def test_a_fixed_lag_revises_by_the_readings_so_far(start):
    system, found = random_system(1, start=start, steps=6), []
    exact, scenario = exact_answer(system), system.scenario()
    parts = KF(lag=2), scenario.model, scenario.observation, system.readings, rng()
    fb.assimilate(*parts, [lambda t, belief: found.append(belief.revised)])
    assert [list(each) for each in found[3:]] == [[], [], [1, 2, 3, 4], [2, 3, 4, 5]]
    for t, revised in enumerate(found):
        for k, belief in revised.items():
            np.testing.assert_allclose([belief.mean, belief.variance], exact.given[t, :, k], 1e-9)


@pytest.mark.parametrize("settings", [{}, {"lag": "all", "inflation": 1.01, "extra_noise": 0.1}])
@pytest.mark.parametrize("n", [2, 9])
def test_the_compiled_pass_gives_the_loops_numbers_once_it_has_settled(n, settings, monkeypatch):
    monkeypatch.setattr(linear_series, "_VALUES_AT_ONCE", 150 * (2 * n + 3) ** 2)
    system, draws = random_system(0, n=n, changing=False), rng().normal(size=(400, 3))
    draws[200:203] = draws[260:, 1] = np.nan
    F, _, Q = system.model
    model = AffineMaps(0.6 * F, rng(1).normal(size=(400, n)), Q + 0.1 * np.eye(n))
    scenario = system._replace(model=model, readings=draws).scenario()
    looped = fb.estimate(scenario, Looped(**settings))
    monkeypatch.setattr(fb.core.loop.Assimilation, "run", None)
    for name, values in fb.estimate(scenario, KF(**settings)).items():
        np.testing.assert_allclose(values, looped[name], rtol=1e-11, atol=1e-12)


def test_an_input_that_begins_late_is_followed_and_has_a_posterior():
    model = fb.FunctionModel(lambda x, u: 0.5 * x + u, initial=([0.0], 1.0), noise=0.1)
    sensor = fb.FunctionObservation(model, lambda x: 2 * x + 1, noise=0.3)
    twin = fb.Twin(model, sensor, 8, inputs=np.repeat([0.0, 5.0], 4))
    found = fb.compare(twin, [KF(), UKF()], runs=1)
    assert found.posterior_error.max() < 1e-9


def test_an_exact_sensor_that_repeats_itself():
    model = fb.FunctionModel(np.eye(2), initial=([0, 0], [1.0, 3.0]))
    scenario = fb.Recorded(model, fb.FunctionObservation(model, [[0.1, 0.1]], 0.0), [0.4] * 3)
    found = fb.estimate(scenario, KF())
    np.testing.assert_allclose(moments_in(found)[:, -1], [[1, 3], [0.75, 0.75]])
    assert found.log_evidence == pytest.approx(-2 - np.log(2 * np.pi * 0.04) / 2)
    with pytest.raises(fb.InputError, match="variance 0"):
        fb.estimate(scenario, EnKF())


def test_what_is_refused():
    with pytest.raises(fb.Refusal, match="diffuse"):
        fb.estimate(random_system(0, start=np.inf).scenario(), EKF())
    with pytest.raises(fb.Refusal, match="kappa must be above -3"):
        fb.estimate(random_system(0).scenario(), UKF(kappa=-3))
    with pytest.raises(fb.SettingError, match="lag"):
        KF(lag="whole")
    system = random_system(0)
    system.model.noise[4] *= -1
    with pytest.raises(fb.InputError, match="positive semi-definite"):
        fb.estimate(system.scenario(), KF())


@pytest.mark.parametrize("method", [EKF(), UKF(alpha=1e-3), UKF(kappa=-1), UKF(alpha=1e-4, beta=0)])
def test_a_large_offset_changes_nothing(method):
    def speeds(origin, method):
        model = fb.FunctionModel([[1, 1], [0, 1]], initial=([origin, 0], 1e-2), noise=1e-6)
        sensor = fb.FunctionObservation(model, [[1, 0]], noise=1e-4)
        scenario = fb.Recorded(model, sensor, origin + rng().normal(0, 0.01, 50))
        return moments_in(fb.estimate(scenario, method))[:, :, 1:]

    assert worst_error(speeds(6.4e6, method), speeds(0, KF())) < 1e-4


# The released methods and checkpoints, which hold covariances.


class ByFilterpy(KF):
    def predict(self, x, P, f, Q):
        return super().predict(x, P, f, Q + 0.5 * np.eye(len(x)))

    def update(self, x, P, h, R, y):
        kalman = filterpy.KalmanFilter(len(x), len(y))
        kalman.x, kalman.P, kalman.H = x, P, h(np.eye(len(x))).T
        kalman.update(y, R)
        return kalman


class Doubting(UKF):
    def update(self, x, P, h, R, y):
        return super().update(x, P, h, 4 * R, y)


def test_a_subclass_may_replace_predict_and_update():
    twin = fb.load_scenario("linear", "steps=9", "observation.missing=0.3")
    model, readings = twin.model, twin.trial(0, 0).readings
    wider = fb.Recorded(model, fb.models.DirectSensors(model, sigma=2), readings)
    for own, scenario, plain in (
        (ByFilterpy(), twin, KF(extra_noise=0.5)),
        (Doubting(lag=2), wider, KF(lag=2)),
    ):
        expected = fb.estimate(scenario, plain)
        for name, values in fb.estimate(twin, own).items():
            np.testing.assert_allclose(values, expected[name], atol=1e-10)


@pytest.mark.parametrize("method", [KF(), KF(lag=3), EKF()], ids=["kf", "lag", "ekf"])
@pytest.mark.parametrize("is_released", [False, True])
def test_it_resumes_from_a_checkpoint(method, is_released, tmp_path):
    twin = fb.load_scenario("linear", "steps=6")
    first, second = (fb.Live(method, twin.model, twin.observation) for _ in range(2))
    readings, past = twin.trial(0, 0).readings, []
    for reading in readings[:5]:
        first.update(reading)
        past.append((first.belief.mean, first.moment().method.belief_covariance(first.belief)))
    own = first._cycles.belief
    if is_released:
        means, covariances = map(np.array, zip(*past[-4:], strict=True))
        window = {"means": means, "covariances": covariances, "was_read": np.ones(4, bool)}
        memory = {"covariance": covariances[-1], "sample": means[-1:]}
        first._cycles.belief = replace(own, memory=memory | (window if method.lag else {}))
    first.save(tmp_path / "state.npz")
    first._cycles.belief = own
    second.restore(tmp_path / "state.npz")
    found = []
    for live in (first, second):
        live.update(readings[5])
        found.append([(b.mean, b.variance) for b in (live.belief, *live.belief.revised.values())])
    np.testing.assert_allclose(*found, atol=1e-11)
