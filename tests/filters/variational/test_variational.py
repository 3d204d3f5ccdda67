import numpy as np
import pytest
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

import filterbench as fb
from filterbench import filters
from filterbench.models import DirectSensors, Linear
from filterbench.protocols import TangentLinear
from support import rng
from support.joint_normal import JointNormal
from support.running import beliefs

SHORT = {"spin_up": 0, "horizon": 1}


def moments(belief):
    return belief.mean, belief.variance


def test_optimal_interpolation_is_bayes_rule_on_the_stationary_law():
    scenario = fb.load_scenario("linear", "steps=6", "observation.missing=0.4")
    form, readings = scenario.model.linear_form(), scenario.trial(0, 0).readings
    C = solve_discrete_lyapunov(form.transition, form.noise)
    found = beliefs(filters.OptimalInterpolation(members=500), scenario)
    for belief, y in zip(found[1:], readings, strict=True):
        seen = np.isfinite(y)
        K = C[:, seen] @ np.linalg.inv(C[seen][:, seen] + np.eye(seen.sum()))
        expected = K @ y[seen], np.diag(C - K @ C[seen])
        np.testing.assert_allclose(moments(belief), expected, atol=0.04)


def test_the_climate_of_a_large_state_is_a_sample_of_it():
    scenario = fb.load_scenario("lorenz96", "steps=1", "model.size=2400", "observation.stride=100")
    method = filters.OptimalInterpolation(members=2, spin_up=100, horizon=300)
    climate = beliefs(method, scenario)[1].forecast
    found = climate.mean.mean(), np.sqrt(climate.variance.mean())
    np.testing.assert_allclose(found, [2.34, 3.6], atol=0.12)  # Lorenz and Emanuel (1998).


def test_var3d_with_the_steady_covariance_is_the_steady_kalman_filter():
    scenario = fb.load_scenario("linear", "steps=60", "observation.correlation=0.5")
    form, R = scenario.model.linear_form(), scenario.observation.error_covariance(None, 1)
    P = solve_discrete_are(form.transition.T, np.eye(4), form.noise, R)
    method = filters.Var3D(background=(P / 2).tolist(), xB=2, **SHORT)
    ours, exact = (beliefs(each, scenario)[-1] for each in (method, filters.KF()))
    np.testing.assert_allclose(moments(ours), moments(exact), atol=1e-8)


def test_the_kept_gain_follows_the_sensors_that_are_present():
    model, B = Linear(), np.eye(4) + 0.5
    sensors, method = DirectSensors(model, sigma=2), filters.Var3D(background=B.tolist(), **SHORT)
    readings, found = rng().normal(size=(5, 4)), []
    readings[2, 0] = readings[3, 1] = np.nan
    fb.assimilate(method, model, sensors, readings, rng(), [lambda t, each: found.append(each)])
    for belief, y in zip(found[1:], readings, strict=True):
        seen, mean = np.isfinite(y), belief.forecast.mean
        K = B[:, seen] @ np.linalg.inv(B[seen][:, seen] + 4 * np.eye(seen.sum()))
        expected = mean + K @ (y - mean)[seen], np.diag(B - K @ B[seen])
        np.testing.assert_allclose(moments(belief), expected, atol=1e-12)


def test_the_hybrid_blends_the_two_covariances():
    scenario = fb.load_scenario("linear", "steps=1", "observation.sigma=2")
    last = beliefs(filters.Var3D(ensemble_share=0.3, background=2, members=3, **SHORT), scenario)[1]
    B = 0.7 * 2 * np.eye(4) + 0.3 * np.cov(last.forecast.ensemble.T)
    innovation = scenario.trial(0, 0).readings[0] - last.forecast.mean
    expected = last.forecast.mean + B @ np.linalg.solve(B + 4 * np.eye(4), innovation)
    np.testing.assert_allclose(last.mean, expected, atol=1e-8)


def test_with_the_whole_share_it_approaches_the_kalman_filter():
    scenario = fb.load_scenario("linear", "steps=8", "observation.missing=0.3")
    hybrid = filters.Var3D(ensemble_share=1, members=20_000, **SHORT)
    ours, exact = (beliefs(each, scenario)[-1] for each in (hybrid, filters.KF()))
    np.testing.assert_allclose([ours.mean, ours.ensemble.var(axis=0)], moments(exact), atol=0.03)


class WithoutTangent(Linear):
    def drift(self, ensemble, t):
        return super().drift(ensemble, t)

    def tangent_calls(self):
        return vars(self).setdefault("calls", [])


class WithTangent(WithoutTangent):
    def tangent(self, state, directions, t):
        self.tangent_calls().append(t)
        return Linear.drift(self, directions, t)


@pytest.mark.parametrize("cls", [WithoutTangent, WithTangent])
def test_var4d_is_the_exact_smoother_over_its_first_window(cls):
    model, readings = cls(noise_sd=0, initial_sd=1.5), np.full((3, 2), np.nan)
    sensors, readings[-1] = DirectSensors(model, variables=[0, 2], sigma=0.5), [1.0, -2.0]
    last = fb.assimilate(filters.Var4D(background=2.25, **SHORT), model, sensors, readings, rng())
    found = [moments(each) for each in (*last.revised.values(), last)]
    exact = JointNormal(model.linear_form(), sensors.linear_operator(), np.eye(2) / 4, readings)
    np.testing.assert_allclose(np.swapaxes(found, 0, 1), exact.given(3), atol=1e-9)
    assert set(model.tangent_calls()) == ({1, 2, 3} if cls is WithTangent else set())


class Reversed(WithTangent):
    def drift(self, ensemble, t):
        return -super().drift(ensemble, t)


def test_a_tangent_inherited_past_a_new_drift_is_not_believed():
    model = Reversed(size=1, noise_sd=0, decay=1)
    assert isinstance(model, TangentLinear)
    method = filters.Var4D(background=1, **SHORT)
    last = fb.assimilate(method, model, DirectSensors(model), [[2.0]], rng())
    np.testing.assert_allclose([last.revised[0].mean, last.mean], [[-1], [1]])


@pytest.mark.parametrize(
    ("value", "problem"),
    [("[[1,0],[0,1]]", "must be 1 × 1"), ("[[-1]]", "no negative eigenvalue"), ("0", "above 0")],
)
def test_a_background_that_is_no_covariance_is_refused(command, value, problem):
    done = command(f"scenario=linear model.size=1 filter=var3d filter.background={value}")
    assert done.code == 2
    assert problem in done.err


def kalman_analysis(mean, B, H, R, innovation):
    K = B @ H.T @ np.linalg.inv(H @ B @ H.T + R)
    return mean + K @ innovation, np.diag(B - K @ H @ B)


@pytest.mark.parametrize("scale", [lambda t: 1.0, lambda t: 1.0 + (t > 2)])
def test_the_kept_gain_serves_any_function_only_while_its_slopes_hold(scale):
    model, B, H, rows = Linear(), np.eye(4) + 0.5, rng().normal(size=(3, 4)), []

    def read(x, t):
        rows.append(len(x))
        return scale(t) * x @ H.T + t

    sensors = fb.FunctionObservation(model, read, noise=2.0, vectorized=True)
    method = filters.Var3D(background=B.tolist(), **SHORT)
    readings, found = rng().normal(size=(4, 3)), []
    fb.assimilate(method, model, sensors, readings, rng(), [lambda t, each: found.append(each)])
    for t, y in enumerate(readings, 1):
        mean, slopes = found[t].forecast.mean, scale(t) * H
        expected = kalman_analysis(mean, B, slopes, 2 * np.eye(3), y - slopes @ mean - t)
        np.testing.assert_allclose(moments(found[t]), expected, atol=1e-9)
    assert rows[-1] == (2 if scale(4) == 1 else 5)  # Two states test the slopes; five find them.


def test_a_large_state_has_the_kalman_analysis_of_its_sampled_covariance():
    scenario = fb.load_scenario("lorenz96", "steps=1", "model.size=2400", "observation.stride=4")
    method, trial = filters.Var3D(members=4, spin_up=50, horizon=5), scenario.trial(0, 0)
    last = method.cycle(method.start(trial.model, trial.observation, rng()), *trial.readings, 1, 0)
    mean, B, H = last.forecast.mean, method.root.T @ method.root, np.eye(2400)[::4]
    expected = kalman_analysis(mean, B, H, np.eye(600), trial.readings[0] - H @ mean)
    np.testing.assert_allclose(moments(last), expected, atol=1e-7)
