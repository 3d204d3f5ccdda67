"""`ekf`, `ukf` and their smoothers against filterpy on a pendulum, and the adapter."""

import numpy as np
import pytest
from filterpy import kalman as filterpy

import filterbench as fb
from filterbench.filters import EKF, KF, UKF, FilterPy
from support.linear_systems import moments_in

Q, R, START = np.diag([1e-3, 1e-2]), np.diag([0.1, 0.3]), (np.array([1.0, 0]), 0.2 * np.eye(2))


def swing(x, dt=0.1):
    return np.array([x[0] + 0.1 * x[1], x[1] - np.sin(x[0])])


def slopes(x):
    return np.array([[1, 0.1], [-np.cos(x[0]), 1]])


def pendulum(missing=0.0):
    model = fb.FunctionModel(lambda x: swing(x), initial=START, noise=Q)
    return fb.Twin(
        model, fb.FunctionObservation(model, lambda x: np.sin(x), R, missing=missing), 15
    )


class Extended(filterpy.ExtendedKalmanFilter):
    def predict_x(self, u=0):
        self.F, self.x = slopes(self.x), swing(self.x)


def set_up(kalman):
    (kalman.x, kalman.P), kalman.Q, kalman.R = START, Q, R
    return kalman


def unscented(*settings):
    points = filterpy.MerweScaledSigmaPoints(2, *settings)
    return set_up(filterpy.UnscentedKalmanFilter(2, 2, 0.1, np.sin, swing, points))


def analyses(method, twin):
    found, trial = [], twin.trial(0, 0)
    parts = method, trial.model, trial.observation, trial.readings, np.random.default_rng(0)
    fb.assimilate(*parts, [lambda t, belief: found.append((belief.mean, belief.memory["P"]))])
    return tuple(map(np.array, zip(*found, strict=True)))


def assert_same(ours, theirs, means, covariances, tolerance):
    for name, values in theirs.items():
        np.testing.assert_allclose(ours[name], values, atol=tolerance)
    smoothed = [means, covariances.diagonal(axis1=1, axis2=2)]
    np.testing.assert_allclose(moments_in(ours, "_smoothed"), smoothed, atol=tolerance)


@pytest.mark.parametrize("settings", [(1.0, 2.0, 0.0), (0.1, 2.0, 1.0), (1.0, 2.0, -1.0)])
def test_the_unscented_filter_and_smoother(settings):
    twin, kalman = pendulum(missing=0.3), unscented(*settings)
    ours = fb.estimate(twin, UKF(alpha=settings[0], beta=settings[1], kappa=settings[2], lag="all"))
    theirs = FilterPy(kalman=kalman)
    means, covariances, _ = kalman.rts_smoother(*analyses(theirs, twin))
    assert_same(ours, fb.estimate(twin, theirs), means, covariances, 1e-10)


def test_the_extended_filter_and_smoother():
    twin, sensors = pendulum(missing=0.3), {"HJacobian": lambda x: np.diag(np.cos(x)), "Hx": np.sin}
    theirs = FilterPy(kalman=set_up(Extended(2, 2)), update_arguments=sensors)
    x, P = analyses(theirs, twin)
    for t in reversed(range(twin.steps)):
        prior = (F := slopes(x[t])) @ P[t] @ F.T + Q
        gain = P[t] @ F.T @ np.linalg.inv(prior)
        x[t] += gain @ (x[t + 1] - swing(x[t]))
        P[t] += gain @ (P[t + 1] - prior) @ gain.T
    assert_same(fb.estimate(twin, EKF(lag="all")), fb.estimate(twin, theirs), x, P, 1e-5)


def test_a_kalman_filter_joins_a_comparison_and_is_left_as_it_was(tmp_path):
    twin = fb.load_scenario("linear", "steps=12", "observation.missing=0.3")
    kalman, form = filterpy.KalmanFilter(4, 4), twin.model.linear_form()
    kalman.F, kalman.Q, kalman.H = form.transition, form.noise, np.eye(4)
    found = fb.compare(twin, [KF(), FilterPy(kalman=kalman)], runs=2)
    for name in ("rmse", "spread", "nees", "log_evidence"):
        np.testing.assert_allclose(*found[name], rtol=1e-9)
    assert not kalman.x.any()


def test_the_adapter_refuses_what_does_not_fit():
    with pytest.raises(fb.SettingError, match="has no x"):
        FilterPy(kalman=object())
    with pytest.raises(fb.Refusal, match="3 variables"):
        fb.estimate(pendulum(), FilterPy(kalman=filterpy.KalmanFilter(3, 2)))
    with pytest.raises(fb.Refusal, match="2 sensors"):
        fb.estimate(pendulum(), FilterPy(kalman=filterpy.KalmanFilter(2, 3)))
