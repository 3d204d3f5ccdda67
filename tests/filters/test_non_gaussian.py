import numpy as np
import pytest
from scipy import stats

import filterbench as fb
from filterbench.filters import KF, LNETF, RHF
from filterbench.filters.parts.histograms import BoundedHistograms
from filterbench.filters.parts.kernels.matrix_functions import apply_weighted_root
from filterbench.models import DirectSensors
from support import rng
from support.running import beliefs

BOTH = pytest.mark.parametrize("kind", [RHF, LNETF])


class Still(fb.Model):
    """Members that stay where they are put."""

    def __init__(self, members, *others, **field):
        self.members = members
        size = members.shape[1] - sum(each.size for each in others)
        self.space = fb.StateSpace(fb.Field("x", size, positions=np.arange(size), **field), *others)

    def initial(self, members, rng):
        return self.members

    def step(self, ensemble, t, rng):
        return ensemble

    def constrain(self, ensemble):
        return ensemble


def analysis(kind, model, reading, sensors=(), **settings):
    method = kind(members=len(model.members), **settings)
    observation = DirectSensors(model, **dict(sensors))
    return fb.assimilate(method, model, observation, [reading], rng()).ensemble


def quantiles(law, members=2000):
    return law.ppf(np.arange(1, members + 1) / (members + 1))[:, None]


@BOTH
@pytest.mark.parametrize("extra", ["observation.every=2", "observation.correlation=0.4"])
def test_it_approaches_the_kalman_filter(kind, extra):
    scenario = fb.load_scenario("linear", "steps=12", "observation.missing=0.2", extra)
    found = beliefs(kind(members=2000, half_width=np.inf), scenario)
    exact = beliefs(KF(), scenario)
    errors = [own.mean - kf.mean for own, kf in zip(found, exact, strict=True)]
    assert np.sqrt(np.mean(np.square(errors))) < 0.04
    np.testing.assert_allclose(found[-1].ensemble.var(axis=0), exact[-1].variance, rtol=0.15)


@BOTH
@pytest.mark.parametrize(
    ("error", "likelihood"),
    [
        ("normal", lambda x: stats.norm(x, 0.5).pdf(2.5)),
        ("laplace", lambda x: stats.laplace(x, 0.5 / 2**0.5).pdf(2.5)),
        ("lognormal", lambda x: stats.lognorm(0.5, scale=x * np.exp(-0.125)).pdf(2.5)),
    ],
)
@pytest.mark.parametrize("lower", [0, -np.inf])
def test_a_skewed_prior_gets_the_moments_of_bayes_rule(kind, error, likelihood, lower):
    x = np.linspace(1e-6, 30, 30_000)
    posterior = stats.expon.pdf(x) * likelihood(x)
    mean = np.average(x, weights=posterior)
    model = Still(quantiles(stats.expon), lower=lower)
    found = analysis(kind, model, [2.5], {"sigma": 0.5, "error": error}, rotate=False)
    assert found.mean() == pytest.approx(mean, abs=0.005)
    assert found.var() == pytest.approx(np.average((x - mean) ** 2, weights=posterior), rel=0.02)


def test_rhf_keeps_two_modes_apart():
    mode = quantiles(stats.norm(2, 0.2), 500)
    found = analysis(RHF, Still(np.vstack([-mode, mode])), [0.3], {"sigma": 1})
    assert (abs(found) < 1).mean() < 0.02
    assert (found > 0).mean() == pytest.approx(1 / (1 + np.exp(-1.2 / 1.04)), abs=0.02)


def test_rhf_follows_a_sharp_reading_beyond_all_members():
    found = analysis(RHF, Still(quantiles(stats.norm, 20)), [4.0], {"sigma": 0.3})
    assert found.mean() == pytest.approx(3.8, abs=0.15)


def test_a_reading_that_says_nothing_leaves_rhf_members_alone_even_on_a_bound():
    members = rng().normal(0.5, 0.6, (40, 3)).clip(0, 1)
    members[:, 2] = 1
    found = analysis(RHF, Still(members, lower=0, upper=1), [0.2, 0.9, 0.4], {"sigma": 1e7})
    np.testing.assert_allclose(found, members, atol=1e-9)


@pytest.mark.parametrize("reading", [-1e6, -0.3, 0.5, 1.0, 40.0])
@pytest.mark.parametrize(
    "settings", [{}, {"inflation": 3, "rotate": True, "relaxation": 0.5}, {"inflation": "adaptive"}]
)
def test_rhf_keeps_bounds_with_no_constraint(reading, settings):
    members = (rng().normal(0.5, 0.2, (30, 1)) + rng(1).normal(0, 0.05, (30, 4))).clip(0, 1)
    members[:10, 1], members[:, 2] = 0, 1
    model = Still(members, lower=0, upper=1)
    found = analysis(RHF, model, [reading] * 2, {"sigma": 0.05, "stride": 2}, **settings)
    assert ((found >= 0) & (found <= 1)).all()
    assert found[:, 0].mean() == pytest.approx(np.clip(reading, 0, 1), abs=0.25)


def test_rhf_keeps_each_member_under_its_own_ceiling():
    class Tanks(Still):
        def ceilings(self, ensemble):
            return ensemble[:, 1:]

    capacity = rng().uniform(0.6, 1, 50)
    members = np.column_stack([capacity * rng(1).uniform(0.5, 1.1, 50).clip(max=1), capacity])
    model = Tanks(members, fb.Field("capacity", 1, parameter=True), lower=0, upper=1)
    found = analysis(RHF, model, [1.0], {"sigma": 0.02}, inflation=1.2)
    assert (found[:, 0] <= capacity).all()
    assert (found[:, 0] / capacity).mean() > 0.9


def test_probits_are_normal_and_lead_back_to_the_members():
    members = np.array([[3.0, 0, 0, 1, 7], [5, 4, 3, 2, 1]])
    histograms = BoundedHistograms(members, np.array([0, -np.inf]), np.array([7.5, np.inf]))
    probits = histograms.probits()
    np.testing.assert_allclose(probits[1], stats.norm.ppf(members[1] / 6), atol=1e-12)
    assert probits[0, 1] == probits[0, 2]
    np.testing.assert_array_equal(histograms.values(probits), members)
    far = 1.5811388 * (50 - stats.norm.ppf(5 / 6))
    np.testing.assert_allclose(
        histograms.values(np.array([[-50.0, 50]] * 2)), [[0, 7.5], [1 - far, 5 + far]], rtol=1e-6
    )


@pytest.mark.parametrize("sharpness", [0, 1, 10, 1000])
def test_the_weighted_root_equals_that_by_eigenvectors(sharpness):
    logs, a = sharpness * rng().normal(size=(2, 30))[0], rng(1).normal(size=30)
    w = np.exp(logs - logs.max())
    w /= w.sum()
    eigenvalues, V = np.linalg.eigh(np.diag(w) - np.outer(w, w))
    expected = V * np.sqrt(eigenvalues.clip(0)) @ V.T @ a
    np.testing.assert_allclose(apply_weighted_root(w[None], a[None])[0], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("error", "log_density"),
    [("normal", stats.norm.logpdf), ("laplace", lambda d: -abs(d) * 2**0.5)],
)
def test_lnetf_tapers_the_likelihood_of_the_scaled_innovation(error, log_density):
    members, sensors = rng().normal(size=(25, 3)), {"variables": [0], "error": error}
    found = analysis(LNETF, Still(members), [1.0], sensors, half_width=1, error_inflation=2)
    w = np.exp(np.outer(log_density((1 - members[:, 0]) / 2), [1, 5 / 24, 0]))
    mean = np.average(members, axis=0, weights=w)
    np.testing.assert_allclose(found.mean(axis=0), mean, atol=1e-7)
    variance = np.average((members - mean) ** 2, axis=0, weights=w)
    np.testing.assert_allclose(found.var(axis=0), variance, rtol=1e-6)


@BOTH
def test_angles_are_analysed_across_their_cut(kind):
    model = Still(quantiles(stats.norm(0, 10)) % 360, lower=0, period=360)
    found = analysis(kind, model, [350.0], {"sigma": 10}, rotate=False)
    assert ((found + 180) % 360 - 180).mean() == pytest.approx(-5, abs=0.1)


@BOTH
def test_a_moving_sensor_acts_where_it_is(kind):
    class Moving(DirectSensors):
        def positions_at(self, t):
            return self.positions + 4 * t

        def predict(self, ensemble, t):
            return ensemble[:, [4 * t]]

    model = Still(np.tile(quantiles(stats.norm, 200), 6))
    method = kind(members=200, half_width=1, rotate=False)
    found = fb.assimilate(method, model, Moving(model, variables=[0]), [[1.0]], rng())
    np.testing.assert_allclose(found.mean[[0, 1, 2, 4]], [0, 0, 0, 0.5], atol=0.02)


@BOTH
def test_an_estimated_forcing_is_learnt(kind):
    scenario = fb.load_scenario("lorenz96", "steps=150", "model.size=10")
    method = kind(members=200, half_width=4, inflation=1.03, rotate=True, estimate=["forcing"])
    trial = scenario.trial(0, 0)
    parts = trial.model, trial.observation, trial.readings
    last = fb.assimilate(method, *parts, rng()).ensemble[:, -1]
    assert last.std() < scenario.model.forcing_sd / 3
    assert last.mean() == pytest.approx(8, abs=0.3)


@BOTH
def test_correlated_errors_are_refused_when_localized_and_own_laws_need_no_caveat(kind):
    correlated = fb.load_scenario("lorenz96", "observation.correlation=0.5")
    with pytest.raises(fb.Refusal, match="independent errors"):
        kind().check(correlated.model, correlated.observation)
    laplace = fb.load_scenario("lorenz96_laplace")
    assert kind().caveats(laplace.model, laplace.observation) == []
