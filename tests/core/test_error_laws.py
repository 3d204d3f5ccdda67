from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import filterbench as fb
from filterbench.filters import KF, UKF, BootstrapPF, EnKF, LocalPF, Memoryless
from filterbench.models import DirectSensors, Linear
from support import rng

SD = 0.4
LAWS = {
    "normal": lambda x: stats.norm(x, SD),
    "laplace": lambda x: stats.laplace(x, SD / 2**0.5),
    "student": lambda x: stats.t(4, x, SD / 2**0.5),
    "lognormal": lambda x: stats.lognorm(SD, scale=x * np.exp(-(SD**2) / 2)),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_has_scipys_density_draws_and_variance(name):
    sensors, x = DirectSensors(Linear(size=2000), sigma=SD, error=name), np.full(2000, 3.0)
    reading, law = sensors.sample(x, 1, rng()), LAWS[name](3.0)
    assert stats.kstest(reading, law.cdf).pvalue > 0.01
    terms = sensors.log_likelihood_terms(x[None], reading, 1)
    np.testing.assert_allclose(terms[0], law.logpdf(reading))
    np.testing.assert_allclose(sensors.align(x[None], reading, 1).noise.variances, law.var())


@pytest.mark.parametrize("name", LAWS)
def test_particles_use_the_law_and_kalman_filters_its_variance(name):
    model = fb.FunctionModel(np.eye(1), (2, 0.25), positions=[0])
    sensors, x = DirectSensors(model, sigma=SD, error=name), np.linspace(0.01, 6, 5000)
    density = stats.norm(2, 0.5).pdf(x) * LAWS[name](x).pdf(3.2)
    gain = 0.25 / (0.25 + (SD**2 if name != "lognormal" else 4.25 * np.expm1(SD**2)))
    for methods, expected in (
        (
            [BootstrapPF(members=50_000), LocalPF(members=50_000), Memoryless(members=50_000)],
            x @ density / density.sum(),
        ),
        ([KF(), UKF(), EnKF(members=50_000)], 2 + gain * 1.2),
    ):
        for method in methods:
            found = fb.assimilate(method, model, sensors, [[3.2]], rng()).mean
            assert found == pytest.approx([expected], abs=0.015), method


def test_the_report_says_which_filters_took_the_errors_for_normal(command):
    words = "-m scenario=linear steps=9 runs=2 filter=enkf,kf,bootstrap_pf,adapted_pf out=a"
    done = command(f"{words} observation.error=student observation.error.degrees_of_freedom=3")
    note = next(line for line in done.out.splitlines() if "treated as normal" in line)
    assert sorted(note.split(", the reading")[0].removeprefix("For ").split(", ")) == ["enkf", "kf"]
    assert "treated as normal" in Path("a/report.html").read_text()
    assert "normal errors" in pd.read_csv("a/summary.csv").reason[3]
    assert "did you mean laplace" in command("scenario=linear observation.error=laplac").err
    both = "observation.error=laplace observation.correlation=0.5"
    assert "must be independent" in command(f"scenario=linear {both}").err


class Uniform(fb.ErrorLaw):
    def sample(self, expected, sd, rng):
        return rng.uniform(expected - 3**0.5 * sd, expected + 3**0.5 * sd)

    def log_density(self, reading, expected, sd):
        return np.where(abs(reading - expected) < 3**0.5 * sd, -np.log(12**0.5 * sd), -np.inf)


def test_the_users_own_law(command):
    fb.register("uniform")(Uniform)
    for error in (Uniform(), "uniform"):
        sensors = DirectSensors(model := Linear(size=1), error=error)
        last = fb.assimilate(BootstrapPF(), model, sensors, [[1.0]], rng())
        assert abs(last.ensemble[last.weights > 0] - 1).max() == pytest.approx(3**0.5, abs=0.03)


class Counts(fb.Observation):
    def prepare(self):
        self.positions = list(self.model.space.positions)

    def predict(self, ensemble, t):
        return np.exp(ensemble / 2 + 2)

    def log_likelihood_terms(self, ensemble, reading, t):
        return stats.poisson.logpmf(reading, self.predict(ensemble, t))

    def log_likelihood(self, ensemble, reading, t):
        return np.nansum(self.log_likelihood_terms(ensemble, reading, t), axis=1)

    def sample(self, state, t, rng):
        return rng.poisson(self.predict(state, t))


def test_localized_filters_take_any_likelihood_that_splits():
    model = Linear(size=40)
    twin = fb.Twin(model, Counts(model, missing=0.1), 25)
    methods = [
        LocalPF(members=100, block_size=2, half_width=1),
        Memoryless(),
        BootstrapPF(members=100),
    ]
    local, memoryless, whole = fb.compare(twin, methods, runs=1).beeq.values[:, 0]
    assert local < 0.8 * whole
    assert local < memoryless < whole


class Written(Counts):
    def __init__(self, model, gain: float = 1.0):
        self.model, self.positions = model, model.space.positions


class OwnSample(DirectSensors):
    def sample(self, state, t, rng):
        return state + 0.0


class Delegating(DirectSensors):
    def sample(self, state, t, rng):
        return super().sample(state, t, rng).round(2)


class ThinsItself(Counts):
    missing: float = 0.0

    def sample(self, state, t, rng):
        return np.where(rng.random(len(state)) < self.missing, np.nan, state)


@pytest.mark.parametrize("cls", [Counts, Written, OwnSample, Delegating, ThinsItself])
def test_every_observation_takes_every_and_missing_once(command, cls):
    fb.register("mine")(cls)
    words = "observation=mine", "observation.every=3", "observation.missing=0.4", "model.size=50"
    silent = np.isnan(fb.load_scenario("linear", "steps=120", *words).trial(0, 0).readings)
    assert silent[0::3].all()
    assert silent[1::3].all()
    assert silent[2::3].mean() == pytest.approx(0.4, abs=0.04)


@pytest.mark.parametrize(
    "members",
    [
        {"__annotations__": {"error": float}, "error": 2.0, "variance": lambda self: self.error**2},
        {"error": 2.0, "variance": lambda self: self.error**2},
        {"error": lambda self: 2.0, "variance": lambda self: self.error() ** 2},
    ],
)
def test_a_plugin_may_have_its_own_use_for_the_name_error(members):
    covariance = {"error_covariance": lambda self, expected, t: np.full(4, self.variance())}
    cls = type("Mine", (DirectSensors,), members | covariance | {"__module__": "mine"})
    trial = fb.Twin(Linear(), cls(Linear()), 300).trial(0, 0)
    assert (trial.readings - trial.truth[1:]).std() == pytest.approx(2, rel=0.08)


COUNTS = {
    "poisson": ("poisson", stats.poisson),
    "negative_binomial": (
        {"name": "negative_binomial", "size": 4},
        lambda mean: stats.nbinom(4, 4 / (4 + mean)),
    ),
}


@pytest.mark.parametrize(("error", "law"), COUNTS.values(), ids=COUNTS)
class TestCounts:
    def test_the_density_draws_and_variance_are_scipys(self, error, law):
        sensors, x = DirectSensors(Linear(size=2000), error=error), np.full(2000, 3.0)
        reading = sensors.sample(x, 1, rng())
        expected = 2000 * np.append(law(3).pmf(range(7)), law(3).sf(6))
        assert stats.chisquare(np.bincount(reading.clip(0, 7).astype(int)), expected).pvalue > 0.01
        terms = sensors.log_likelihood_terms(x[None], reading, 1)
        np.testing.assert_allclose(terms[0], law(3).logpmf(reading))
        np.testing.assert_allclose(sensors.align(x[None], reading, 1).noise.variances, law(3).var())

    def test_particles_use_the_law_and_kalman_filters_its_moments(self, error, law):
        model, x = fb.FunctionModel(np.eye(1), (10, 4.0)), np.linspace(0.01, 25, 5000)
        sensors = fb.FunctionObservation(model, lambda x: x, error=error)
        prior = stats.norm(10, 2).pdf(x)
        density, variance = prior * law(x).pmf(17), prior @ law(x).var() / prior.sum()
        for method, expected in (
            (BootstrapPF(members=50_000), x @ density / density.sum()),
            (EnKF(members=50_000), 10 + 7 * 4 / (4 + variance)),
        ):
            found = fb.assimilate(method, model, sensors, [[17]], rng()).mean
            assert found == pytest.approx([expected], abs=0.04), method

    @pytest.mark.parametrize("reading", [2.5, -1])
    def test_a_reading_that_is_no_count_is_refused(self, error, law, reading):
        model = fb.FunctionModel(np.eye(1), (10, 4.0))
        with pytest.raises(fb.InputError, match=str(reading)):
            fb.Recorded(model, fb.FunctionObservation(model, np.eye(1), error=error), [3, reading])
