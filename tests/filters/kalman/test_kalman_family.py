import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

import filterbench as fb
from filterbench import filters
from filterbench.core.gaussian import Noise
from filterbench.plugins.registry import lookup
from support import rng
from support.running import ENSEMBLE, beliefs

MOMENTS = ["kf", "ekf", "ukf"]
AWKWARD = ["observation.variables=[0,1,3]", "observation.missing=0.3", "observation.every=2"]


def variance(belief):
    return belief.ensemble.var(axis=0, ddof=1) if belief.variance is None else belief.variance


def exact(scenario):
    """Means and variances from filterpy's KalmanFilter, called directly."""
    form, H = scenario.model.linear_form(), scenario.observation.linear_operator()
    R = Noise(scenario.observation.error_covariance(None, 1)).matrix
    x, P, moments = form.mean, form.covariance, [(form.mean, np.diag(form.covariance))]
    for y in scenario.trial(0, 0).readings:
        seen = np.isfinite(y)
        kalman = KalmanFilter(len(x), max(seen.sum(), 1))
        kalman.x, kalman.P, kalman.F, kalman.Q = x, P, form.transition, form.noise
        kalman.predict()
        if seen.any():
            kalman.update(y[seen], R[np.ix_(seen, seen)], H[seen])
        x, P = kalman.x, kalman.P
        moments.append((x, np.diag(P)))
    return np.transpose(moments, (1, 0, 2))


def misfit(method, scenario):
    found, (means, variances) = beliefs(method, scenario), exact(scenario)
    errors = [np.array([b.mean for b in found]) - means, list(map(variance, found)) - variances]
    return np.sqrt(np.mean(np.square(errors), axis=(1, 2)))


@pytest.mark.parametrize("name", MOMENTS)
@pytest.mark.parametrize("overrides", [[], [*AWKWARD, "observation.correlation=0.6"]])
def test_filters_of_moments_are_exact_on_the_linear_model(name, overrides):
    scenario = fb.load_scenario("linear", "steps=25", *overrides)
    assert misfit(lookup("filter", name)(), scenario).max() < 1e-8


@pytest.mark.parametrize("name", ENSEMBLE)
@pytest.mark.parametrize("overrides", [[], [*AWKWARD, "observation.correlation=0.6"]])
def test_ensemble_filters_approach_the_kalman_filter(name, overrides):
    scenario, cls = fb.load_scenario("linear", "steps=25", *overrides), lookup("filter", name)
    wide = {"half_width": np.inf} if hasattr(cls, "half_width") else {}
    few, many = (misfit(cls(members=members, **wide), scenario) for members in (30, 20_000))
    # The DEnKF's covariance is too large by K H P Hᵀ Kᵀ / 4 at any size, which moves its gain too.
    assert (many < ([0.03, 0.08] if name == "denkf" else [0.015, 0.015])).all()
    assert many[0] < few[0] / 4


def random_prior(members, size, sigma=1.0):
    X, y = rng().normal(size=(members, size)) * np.arange(1, size + 1) / 3, rng(1).normal(size=size)
    return filters.Prior(X, X, y, Noise(np.full(size, sigma**2)), np.arange(size))


def started(cls, size, **settings):
    scenario, method = fb.load_scenario("linear", f"model.size={size}"), cls(**settings)
    method.start(scenario.model, scenario.observation, rng())
    return method


@pytest.mark.parametrize("members", [5, 30])
@pytest.mark.parametrize("name", ["sqrt_enkf", "serial_enkf"])
def test_square_root_analysis_is_the_kalman_update_of_the_sample(name, members):
    prior, wide = random_prior(members, 12), {"half_width": np.inf} if "serial" in name else {}
    analysis = started(lookup("filter", name), 12, **wide).analyse(prior, rng())
    P = np.cov(prior.ensemble.T)
    K = P @ np.linalg.inv(P + np.eye(12))
    np.testing.assert_allclose(analysis.mean(0), prior.mean + K @ prior.innovation, atol=1e-11)
    np.testing.assert_allclose(np.cov(analysis.T), P - K @ P, atol=1e-11)


@pytest.mark.parametrize(("members", "size"), [(5, 12), (30, 12), (10, 160)])
@pytest.mark.parametrize(("local", "whole"), [("local_enkf", "enkf"), ("letkf", "sqrt_enkf")])
def test_an_infinite_half_width_gives_the_global_twin(local, whole, members, size):
    prior = random_prior(members, size)
    found = started(lookup("filter", local), size, half_width=np.inf).analyse(prior, rng(5))
    np.testing.assert_allclose(found, lookup("filter", whole)().analyse(prior, rng(5)), atol=1e-8)


@pytest.mark.parametrize("members", [4, 25])
@pytest.mark.parametrize("sigma", [30, 3, 0.01])
def test_letkf_equals_an_etkf_for_each_variable(members, sigma):
    prior, method = random_prior(members, 20, sigma), started(filters.LETKF, 20, half_width=2.5)
    taper, expected = method.localization.state(prior.sensors).toarray(), []
    for i, near in enumerate(taper > 0):
        noise = Noise(sigma**2 / taper[i, near])
        local = prior.ensemble[:, [i]], prior.predicted[:, near], prior.reading[near], noise, None
        expected.append(filters.SqrtEnKF().analyse(filters.Prior(*local), rng())[:, 0])
    np.testing.assert_allclose(method.analyse(prior, rng()), np.transpose(expected), atol=1e-8)


@pytest.mark.parametrize("size", [20, 170])
def test_local_enkf_uses_the_tapered_gain(size):
    prior, method = random_prior(8, size), started(filters.LocalEnKF, size, half_width=2.5)
    P = method.localization.state(prior.sensors).toarray() * np.cov(prior.ensemble.T)
    increments = prior.perturbed_innovations(rng()) @ np.linalg.solve(P + np.eye(size), P)
    np.testing.assert_allclose(method.analyse(prior, rng()), prior.ensemble + increments, atol=1e-9)


def test_serial_kernel_equals_plain_numpy():
    prior, method = random_prior(6, 15), started(filters.SerialEnKF, 15, half_width=2.5)
    taper, mean, A = method.localization.state(prior.sensors).toarray(), prior.mean, prior.anomalies
    for j, y in enumerate(prior.reading):
        total = A[:, j].var(ddof=1) + 1
        gain = taper[:, j] * (A.T @ A[:, j]) / 5 / total
        mean, A = mean + gain * (y - mean[j]), A - np.outer(A[:, j], gain) / (1 + total**-0.5)
    np.testing.assert_allclose(method.analyse(prior, rng()), mean + A, atol=1e-11)


@pytest.mark.parametrize("name", ENSEMBLE)
def test_with_no_reading_the_estimate_is_the_forecast(name):
    scenario, silence = fb.load_scenario("linear"), np.full((5, 4), np.nan)
    method = lookup("filter", name)(members=10, inflation=1.5, rotate=True)
    found, free = (
        beliefs(m, scenario, silence)[-1] for m in (method, filters.OpenLoop(members=10))
    )
    np.testing.assert_array_equal(found.ensemble, free.ensemble)


def test_inflation_and_relaxation_scale_the_analysis_anomalies():
    scenario = fb.load_scenario("linear", "steps=1")
    forecast = beliefs(filters.OpenLoop(members=20), scenario)[-1].ensemble.std(axis=0)
    plain, inflated, relaxed = (
        beliefs(filters.SqrtEnKF(members=20, **each), scenario)[-1].ensemble
        for each in ({}, {"inflation": 1.3}, {"relaxation": 0.75})
    )
    np.testing.assert_allclose([inflated.mean(axis=0), relaxed.mean(axis=0)], [plain.mean(0)] * 2)
    np.testing.assert_allclose(inflated.std(axis=0), 1.3 * plain.std(axis=0))
    np.testing.assert_allclose(relaxed.std(axis=0), 0.75 * forecast + 0.25 * plain.std(axis=0))


@pytest.mark.parametrize("name", [*ENSEMBLE, "ekf", "ukf"])
def test_a_nonlinear_operator_is_used(name):
    scenario = fb.load_scenario("linear", "observation.operator=tanh", "observation.sigma=0.1")
    assert fb.compare(scenario, [lookup("filter", name)()], runs=1).beeq < 0.6


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("scenario=linear filter=kf observation.operator=abs", "linear in the state"),
        ("scenario=lorenz96 filter=kf", "linear model"),
        ("scenario=lorenz96 filter=letkf observation.correlation=0.5", "independent errors"),
        ("scenario=lorenz96 filter=serial_enkf observation.correlation=0.5", "independent errors"),
        ("scenario=lorenz96 filter=ukf model.size=4000", "4000 × 4000"),
    ],
)
def test_a_filter_says_what_it_cannot_take(command, words, reason):
    done = command(words)
    assert done.code == 2
    assert reason in done.err
    assert "local_enkf" in done.err.partition("These filters can")[2]
