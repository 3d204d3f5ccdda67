"""The ensemble Gaussian mixture filter and the ensemble score filter."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import filterbench as fb
from filterbench.filters import EnGMF, EnKF, EnSF
from filterbench.filters.parts.likelihood import likelihood_gradient
from support import rng


def two_modes(members, rng):
    return rng.normal(rng.choice([-2, 2], members), 0.5)[:, None]


def test_the_mixture_filter_follows_two_modes_where_the_enkf_cannot():
    model, x = fb.FunctionModel(np.eye(1), two_modes), np.linspace(-6, 6, 2001)
    sensor = fb.FunctionObservation(model, np.eye(1), noise=1.0)
    density = (stats.norm(-2, 0.5).pdf(x) + stats.norm(2, 0.5).pdf(x)) * stats.norm(x).pdf(0.6)
    exact = density[abs(x) < 0.5].sum() / density.sum(), x @ density / density.sum()
    mixture, kalman = (
        fb.assimilate(method, model, sensor, [[0.6]], rng()).ensemble
        for method in (EnGMF(members=20_000, bandwidth=0.3), EnKF(members=20_000))
    )
    assert (np.mean(abs(mixture) < 0.5), mixture.mean()) == pytest.approx(exact, abs=0.04)
    assert np.mean(abs(kalman) < 0.5) > 0.3 > 10 * exact[0]


@pytest.mark.parametrize("bandwidth", [0.3, 3, 100])
def test_the_mixture_filter_is_exact_for_a_normal_prior_at_any_bandwidth(bandwidth):
    model = fb.FunctionModel(np.eye(2), ([0, 0], [[2, 1], [1, 2]]))
    sensor = fb.FunctionObservation(model, np.array([[1.0, 0]]), noise=1.0)
    method = EnGMF(members=40_000, bandwidth=bandwidth)
    members = fb.assimilate(method, model, sensor, [[1.5]], rng()).ensemble
    np.testing.assert_allclose(members.mean(axis=0), [1, 0.5], atol=0.03)
    np.testing.assert_allclose(np.cov(members.T), np.array([[2, 1], [1, 5]]) / 3, atol=0.05)


@pytest.mark.parametrize("words", ["", "observation.operator=arctan", "observation.error=student"])
def test_the_likelihoods_gradient_is_its_slope(words):
    sensors = fb.load_scenario("linear", *words.split()).observation
    states, reading = rng().normal(size=(5, 4)), np.array([0.3, np.nan, -1, 0.8])
    ends = [
        [sensors.log_likelihood(states + h * e, reading, 1) for e in np.eye(4)]
        for h in (-1e-5, 1e-5)
    ]
    expected = np.diff(ends, axis=0)[0].T / 2e-5
    np.testing.assert_allclose(likelihood_gradient(sensors)(states, reading, 1), expected, 0, 1e-4)


def test_the_score_filter_has_the_moments_of_its_differential_equation():
    """From one forecast and a linear sensor the equation is linear, so its moments follow ODEs."""
    from scipy.integrate import solve_ivp

    def slopes(s, moments):
        alpha, beta2 = 1 - s / 2, 0.025 + 0.975 * s
        g2 = 0.975 + beta2 / alpha
        rate = -0.5 / alpha + g2 * (1 / beta2 + (1 - s) / 0.25)
        pull = g2 * (alpha * 2 / beta2 + (1 - s) * 3 / 0.25)
        return rate * moments[0] - pull, 2 * rate * moments[1] - g2

    expected = solve_ivp(slopes, (1, 0), [0, 1], rtol=1e-8).y[:, -1]
    model = fb.FunctionModel(np.eye(1), (2, 0.0))
    sensor = fb.FunctionObservation(model, np.eye(1), noise=0.25)
    method = EnSF(members=4000, diffusion_steps=1000)
    members = fb.assimilate(method, model, sensor, [[3]], rng()).ensemble
    assert members.mean() == pytest.approx(expected[0], abs=0.01)
    assert members.var() == pytest.approx(expected[1], rel=0.08)


@pytest.mark.slow
def test_the_score_filter_has_its_authors_error_and_a_tuned_letkf_less(command):
    assert command("-m scenario=lorenz96_arctan filter=ensf,letkf runs=6 seed=3 out=a").code == 0
    errors = pd.read_csv("a/summary.csv", index_col="filter").rmse_analysis
    assert errors["ensf"] == pytest.approx(0.292, rel=0.15)  # Bao, Zhang and Zhang (2024).
    assert errors["letkf"] < errors["ensf"]
