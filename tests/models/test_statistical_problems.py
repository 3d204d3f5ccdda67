"""The problems of statistics and tracking, against answers that a separate program's grids gave."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import filterbench as fb
from filterbench.filters import KF, AuxiliaryPF, BootstrapPF
from filterbench.scores.grid_filter import on_grid
from support import rng, shared_file
from support.influenza import IN_BED

GROWTH_EVIDENCE, GROWTH_MEANS = -268.0288, [4.2471, 1.2849, 0.6812]


def recorded(name, readings, *words):
    twin = fb.load_scenario(name, *words)
    return fb.Recorded(twin.model, twin.observation, readings)


@pytest.fixture
def growth():
    return pd.read_csv(shared_file("series/growth.csv")).iloc[:, -1:].to_numpy()


def test_the_grid_has_the_known_answer_of_growth(growth):
    twin = fb.load_scenario("growth")
    found = on_grid(twin.model, twin.observation, growth, 1001)
    assert found.log_evidence == pytest.approx(GROWTH_EVIDENCE, abs=1e-4)
    assert found.mean[1:4, 0] == pytest.approx(GROWTH_MEANS, abs=1e-4)


def test_the_grid_is_the_kalman_filter_on_a_linear_problem():
    twin = fb.load_scenario("linear", "model.size=1", "steps=30", "observation.missing=0.3")
    exact = fb.estimate(twin, KF())
    found = on_grid(twin.model, twin.observation, twin.trial(0, 0).readings, 401)
    np.testing.assert_allclose([found.mean, found.sd], [exact.estimate, exact.estimate_sd], 0, 1e-6)
    assert found.log_evidence == pytest.approx(float(exact.log_evidence), abs=1e-6)


@pytest.mark.parametrize("name", ["growth", "stochastic_volatility"])
def test_particles_converge_to_the_grid(name):
    twin = fb.load_scenario(name, "steps=50")
    exact = on_grid(twin.model, twin.observation, twin.trial(0, 0).readings, 601)
    few, many = (fb.estimate(twin, BootstrapPF(members=n)) for n in (500, 50_000))
    far, near = (np.sqrt(np.mean(((e.estimate - exact.mean) / exact.sd) ** 2)) for e in (few, many))
    assert near < min(0.03, far / 4)
    assert abs(many.log_evidence - exact.log_evidence) < 3.5 * many.log_evidence_error < 0.5


def test_the_extended_filter_loses_growth(command):
    assert command("-m scenario=growth filter=ekf,bootstrap_pf runs=4 out=a").code == 0
    summary = pd.read_csv("a/summary.csv", index_col="filter")
    assert summary.standing["ekf"] in ("behind", "unreliable")
    assert summary.posterior_error["bootstrap_pf"] < 0.5 < summary.posterior_error["ekf"]


def test_the_boarding_schools_likelihood():
    found = fb.estimate(recorded("epidemic", IN_BED), BootstrapPF(members=100_000))
    assert found.log_evidence == pytest.approx(-59.54, abs=0.05)


def test_the_report_says_why_a_kalman_filter_learns_no_volatility(command):
    words = "-m scenario=stochastic_volatility filter=ukf,bootstrap_pf steps=20 runs=2 out=a"
    assert "For ukf, the readings teach nothing" in command(words).out


def test_returns_have_the_normal_density():
    sensors, x = fb.load_scenario("stochastic_volatility").observation, np.linspace(-3, 2, 9)
    found = sensors.log_likelihood(x[:, None], np.array([0.7]), 1)
    np.testing.assert_allclose(found, stats.norm(0, np.exp(x / 2)).logpdf(0.7))


def test_a_bearing_wraps():
    sensors = fb.load_scenario("bearings_only").observation
    behind = np.array([[-1, 0.001, 0, 0], [-1, -0.001, 0, 0]])
    found = sensors.log_likelihood(behind, np.array([np.pi]), 1)
    np.testing.assert_allclose(found, stats.norm(0, 0.005).logpdf(np.arctan(0.001)))


def test_an_epidemics_first_substep_is_binomial():
    model = fb.load_scenario("epidemic", "model.substeps=1", "model.first_cases=100").model
    susceptible, _ = model.step(model.initial(20_000, rng()), 1, rng()).T
    law = stats.binom(663, np.exp(-2 * 100 / 763))
    assert [susceptible.mean(), susceptible.var()] == pytest.approx(law.stats(), rel=0.03)


class TestMonteCarloError:
    @pytest.mark.parametrize(
        "method",
        [BootstrapPF(members=500), AuxiliaryPF(members=500)],
        ids=lambda each: type(each).__name__,
    )
    def test_one_run_tells_the_scatter_between_seeds(self, method):
        twin = fb.load_scenario("stochastic_volatility", "steps=60")
        scenario = recorded("stochastic_volatility", twin.trial(0, 0).readings)
        runs = [fb.estimate(scenario, method, seed=seed) for seed in range(60)]
        told = np.sqrt(np.mean([each.log_evidence_error**2 for each in runs]))
        assert told == pytest.approx(np.std([each.log_evidence for each in runs]), rel=0.3)

    def test_the_table_prints_it_and_admits_jitter(self, command):
        words = "-m scenario=linear steps=20 runs=3 rank_by=log_evidence filter=kf,bootstrap_pf"
        plain, jittered = (command(f"{words} filter.jitter={j} out={j}x").out for j in (0, 0.1))
        rows = {line.split()[1]: line for line in plain.splitlines() if line[:2] in ("1 ", "2 ")}
        assert ("±" in rows["bootstrap_pf"], "±" in rows["kf"]) == (True, False)
        assert ["biases the log evidence" in each for each in (plain, jittered)] == [False, True]
