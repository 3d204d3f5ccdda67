"""The distance from the posterior, against a closed form and a fine grid."""

import csv

import numpy as np
import pytest
from scipy import stats

import filterbench as fb
from filterbench.filters import KF, BootstrapPF, EnKF
from filterbench.results.store import read_results
from filterbench.run import workspace
from filterbench.scores import posterior
from filterbench.scores.posterior import posterior_of, why_not_exact


class Fixed(fb.Filter):
    """Believes N(1, 4) whatever it reads."""

    def start(self, model, observation, rng):
        size = model.space.size
        return fb.Belief(np.ones((1, size)), variance=np.full(size, 4.0))

    def cycle(self, belief, reading, t, rng):
        return belief


def constant(**options):
    model = fb.FunctionModel(lambda x: x, initial=([0.0], 1.0))
    return model, fb.FunctionObservation(model, lambda x: x, noise=1.0, **options)


def bending(x):
    return 0.5 * x + 2 * np.sin(x)


def nonlinear(steps=8, size=1):
    model = fb.FunctionModel(bending, initial=([0.0] * size, 1.0), noise=0.5, vectorized=True)
    sensor = fb.FunctionObservation(model, lambda x: x**2 / 2, noise=1.0, vectorized=True)
    return fb.Twin(model, sensor, steps=steps)


@pytest.fixture
def computed(monkeypatch):
    """The runs for which a posterior has been computed."""
    runs = []

    def counting(scenario, trial, seed, run, is_asked):
        runs.append(run)
        return posterior_of(scenario, trial, seed, run, is_asked)

    monkeypatch.setattr(workspace, "posterior_of", counting)
    return runs


def test_a_constant_that_is_read_again_and_again(computed):
    readings = np.array([3.0, np.nan, 1.0, 2.0])
    precision = 1 + np.isfinite(readings).cumsum()
    mean = np.nancumsum(readings) / precision
    found = fb.compare(fb.Recorded(*constant(), readings), [Fixed(), KF()], runs=2).isel(run=1)
    error, spread = np.sqrt(np.mean((1 - mean) ** 2 * precision)), np.sqrt(np.mean(4 * precision))
    np.testing.assert_allclose(found.posterior_error, [error, 0], atol=1e-12)
    np.testing.assert_allclose(found.posterior_spread, [spread, 1])
    assert computed == [0]


def test_the_posterior_is_computed_once_for_each_trial(computed):
    found = fb.compare(fb.Twin(*constant(), steps=5), [Fixed(), KF(), EnKF()], runs=2)
    assert computed == [0, 1]
    assert (found.posterior_reference_error == 0).all()


def test_it_is_the_posterior_of_the_model_that_filters_are_given(command):
    shared = "truth.noise_sd=1 reference.noise_sd=1 steps=10 runs=1 workers=1 out=a"
    assert command(f"-m scenario=linear filter=kf model.noise_sd=0.1,2 {shared}").code == 0
    with open("a/summary.csv", encoding="utf-8-sig") as file:
        assert [float(row["posterior_error"]) for row in csv.DictReader(file)] == [0, 0]


def test_the_kalman_filter_is_not_exact_for_other_likelihoods():
    class Robust(fb.FunctionObservation):
        def log_likelihood(self, ensemble, reading, t):
            return -abs(ensemble[:, 0] - reading[0])

    model, normal = constant()
    assert why_not_exact(model, normal) is None
    for sensors in (constant(error="laplace")[1], Robust(model, lambda x: x, noise=1.0)):
        assert why_not_exact(model, sensors) == "the readings' errors are not normal"
        assert "posterior_error" not in fb.compare(fb.Twin(model, sensors, 3), [KF()], runs=1)


def test_the_reference_is_the_posterior_on_a_fine_grid():
    scenario = nonlinear()
    trial, grid = scenario.trial(0, 0), np.linspace(-9, 9, 721)
    found = posterior_of(scenario, trial, 0, 0, is_asked=True)
    moves, density = stats.norm.pdf(grid[:, None], bending(grid), 0.5**0.5), stats.norm.pdf(grid)
    gaps = []
    for t, reading in enumerate(trial.readings, 1):
        density = moves @ density * stats.norm.pdf(reading, grid**2 / 2)
        density /= density.sum()
        sd = np.sqrt(density @ grid**2 - (mean := density @ grid) ** 2)
        gaps.append([(found.mean[t, 0] - mean) / sd, found.sd[t, 0] / sd - 1])
    assert 0 < found.error <= posterior.CONVERGED
    assert np.sqrt(np.mean(np.square(gaps), axis=0)).max() < 0.025


def test_an_angle_across_the_wrap_has_the_posterior_of_one_that_is_not():
    model = fb.FunctionModel(lambda x: x, ([0.0], 0.04), period=2 * np.pi, vectorized=True)
    sensor = fb.FunctionObservation(model, lambda x: x, noise=0.04, vectorized=True)
    scenario = fb.Recorded(model, sensor, [0.1, 2 * np.pi - 0.1, 0.0])
    found = fb.compare(scenario, [EnKF(members=2000)], runs=1, scores=["posterior_error"])
    assert found.posterior_error.item() < 0.1
    assert found.posterior_spread.item() == pytest.approx(1, abs=0.05)


def test_a_stored_job_is_run_again_when_the_score_is_asked_for(command, tmp_path, capsys):
    def compared(**asked):
        methods = {"few": BootstrapPF(members=30), "many": BootstrapPF(members=3000)}
        return fb.compare(nonlinear(), methods, runs=1, out=tmp_path / "a", **asked)

    assert "posterior_error" not in compared()
    few, many = compared(rank_by="posterior_error").posterior_error.values[:, 0]
    assert "has no posterior_error" in capsys.readouterr().err
    assert many < few / 3
    compared(rank_by="posterior_error")
    assert "2 of 2 jobs were done already" in capsys.readouterr().err


def test_a_reference_that_has_not_converged_says_so(command, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(posterior, "FEWEST_PARTICLES", 300)
    monkeypatch.setattr(posterior, "MOST_PARTICLES", 600)
    scenario = nonlinear(size=2)  # One variable would be solved on a grid.
    found = fb.compare(scenario, [EnKF()], runs=1, scores=["posterior_error"], out="a")
    assert np.isfinite(found.posterior_error.item())
    assert "did not converge in 1 of 1 runs" in capsys.readouterr().err
    assert "did not converge" in (tmp_path / "a" / "report.html").read_text()


def test_a_collapsed_reference_gives_no_score(command, monkeypatch):
    monkeypatch.setattr(posterior, "FEWEST_PARTICLES", 50)
    done = command("scenario=lorenz63 steps=500 runs=1 rank_by=posterior_error workers=1 out=a")
    assert done.code == 0, done.err
    assert "too poor to give a posterior_error" in done.err
    assert np.isnan(read_results(["a"], print)[0].mean("posterior_error"))


@pytest.mark.parametrize("asking", ["scores=[posterior_error]", "rank_by=posterior_spread"])
def test_asking_for_a_posterior_that_is_not_known_is_refused(command, tmp_path, asking):
    done = command(f"scenario=lorenz96 steps=5 {asking} out=a")
    assert done.code != 0
    assert "not linear" in done.err
    assert "up to 3 variables, not 40" in done.err
    assert not (tmp_path / "a").exists()


def test_a_users_score_of_that_name_needs_no_posterior():
    class Own(fb.Score):
        def __call__(self, t, belief):
            pass

        def results(self):
            return {"posterior_error": 3.0}

    def compared(**given):
        return fb.compare(
            nonlinear(3, size=4), [EnKF()], runs=1, rank_by="posterior_error", **given
        )

    with pytest.raises(fb.InputError, match="no known posterior"):
        compared()
    assert compared(scores=[Own]).posterior_error.item() == 3
    assert compared(scores={"posterior_error": lambda b, truth: 2}).posterior_error.item() == 2
