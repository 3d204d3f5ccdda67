"""Fits, against closed forms, grids and a published series."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import filterbench as fb
from filterbench.filters import EKF, KF, BootstrapPF, OpenLoop
from filterbench.fitting import convergence, metropolis
from support import rng, shared_file
from support.influenza import IN_BED

SAMPLE = rng().normal(3, 2, 40)
POSITIVE = {"variance": (0, None)}


def independent(mean, variance, readings=SAMPLE):
    """The readings are independent draws of N(mean, variance)."""
    model = fb.FunctionModel(np.eye(1), (mean, 0.0))
    return fb.Recorded(model, fb.FunctionObservation(model, np.eye(1), noise=variance), readings)


def only_the_mean(mean):
    return independent(mean, 4.0)


def nile(R, Q, flow):
    model = fb.FunctionModel(lambda x: x, initial=([1000.0], 1e5), noise=Q)
    return fb.Recorded(model, fb.FunctionObservation(model, lambda x: x, noise=R), flow)


@pytest.fixture
def flow():
    return pd.read_csv(shared_file("series/nile.csv")).flow.to_numpy(float)


def assert_posterior(found, exact):
    for name, (mean, sd) in exact.items():
        assert found.parameters[name] == pytest.approx(mean, abs=0.15 * sd), name
        assert found.sd[name] == pytest.approx(sd, rel=0.15), name


class TestMaximumLikelihood:
    @pytest.mark.parametrize("start", [(0, 1), (100, 1e-3), (-5, 1e6)])
    def test_a_normal_sample_has_its_closed_form_from_any_start(self, start):
        found = fb.fit(independent, {"mean": start[0], "variance": start[1]}, bounds=POSITIVE)
        mean, variance, n = SAMPLE.mean(), SAMPLE.var(), len(SAMPLE)
        assert found.parameters == pytest.approx({"mean": mean, "variance": variance}, rel=1e-4)
        errors = {"mean": np.sqrt(variance / n), "variance": variance * np.sqrt(2 / n)}
        assert found.sd == pytest.approx(errors, rel=0.01)
        assert found.log_likelihood == pytest.approx(
            stats.norm(mean, variance**0.5).logpdf(SAMPLE).sum()
        )
        assert (found.filter, found.notes) == ("kf", [])

    @pytest.mark.parametrize("bounds", [{}, dict.fromkeys("RQ", (0, None))])
    def test_the_nile(self, flow, bounds):
        found = fb.fit(lambda R, Q: nile(R, Q, flow), {"R": 1e4, "Q": 1e3}, bounds=bounds)
        assert found.parameters == pytest.approx({"R": 15124.98, "Q": 1450.21}, rel=0.005)
        assert found.log_likelihood == pytest.approx(-639.306790, abs=1e-5)

    def test_a_maximum_at_a_bound_has_no_standard_error(self):
        found = fb.fit(only_the_mean, {"mean": 0}, bounds={"mean": (None, 1)})
        assert found.parameters["mean"] == pytest.approx(1, abs=1e-4)
        assert np.isnan(found.sd["mean"])
        assert "no standard error of mean" in repr(found)

    def test_two_parameters_that_the_readings_cannot_part_have_none(self):
        found = fb.fit(lambda a, b: only_the_mean(a + b), {"a": 1, "b": 1}, EKF())
        assert sum(found.parameters.values()) == pytest.approx(SAMPLE.mean(), abs=1e-3)
        assert np.isnan(list(found.sd.values())).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"filter": BootstrapPF()}, "is noisy.*Use the method pmmh"),
        ({"filter": OpenLoop()}, "gives no likelihood"),
        ({"method": "pmmh"}, "needs a prior for R"),
        ({"bounds": {"R": (2, 3)}}, "R starts at 1, which is not between 2 and 3"),
        ({"priors": {"r": stats.norm()}}, "priors: unknown parameter 'r'"),
        ({"priors": {"R": stats.norm}}, "must be a frozen"),
        ({"method": "mcmc"}, "mle"),
    ],
)
def test_a_fit_that_cannot_work_says_why(options, words):
    with pytest.raises(fb.InputError, match=words):
        fb.fit(lambda R: nile(R * 1e5, 1e3, 1000 + SAMPLE), {"R": 1.0}, **options)


def test_a_twin_whose_readings_follow_the_parameters_is_refused():
    with pytest.raises(fb.InputError, match="simulate them once"):
        fb.fit(lambda decay: fb.load_scenario("linear", f"model.decay={decay}"), {"decay": 0.9})


def short(**options):
    options = {
        "chains": 2,
        "warmup": 25,
        "draws": 50,
        "priors": {"mean": stats.norm(0, 1)},
    } | options
    return fb.fit(only_the_mean, {"mean": 2}, method="pmmh", **options)


class TestChains:
    def test_a_conjugate_posterior(self):
        precision = 1 + len(SAMPLE) / 4
        exact = {"mean": (SAMPLE.sum() / 4 / precision, precision**-0.5)}
        assert_posterior(short(warmup=100, draws=600), exact)

    def test_bounds_alone_give_a_flat_prior_of_the_value_itself(self):
        few, grid = SAMPLE[:6], np.linspace(0.5, 30, 4000)
        density = stats.norm(3, grid[:, None] ** 0.5).pdf(few).prod(axis=1)
        mean = np.average(grid, weights=density)
        exact = {"variance": (mean, np.sqrt(np.average((grid - mean) ** 2, weights=density)))}
        options = {"bounds": {"variance": (0.5, 30)}, "chains": 2, "warmup": 100, "draws": 1000}
        found = fb.fit(
            lambda variance: independent(3, variance, few), {"variance": 4}, KF(), "pmmh", **options
        )
        assert_posterior(found, exact)

    def test_jitter_is_dropped_with_a_note(self):
        found, plain = (short(filter=BootstrapPF(members=20, jitter=j), draws=25) for j in (0.5, 0))
        xr.testing.assert_equal(found.samples, plain.samples)
        assert "does without jitter" in found.notes[0]

    def test_workers_change_nothing(self):
        xr.testing.assert_equal(short(workers=2).samples, short().samples)

    def test_an_interrupted_fit_resumes_to_the_same_draws(self, tmp_path, monkeypatch):
        whole, calls, real = short(), [], metropolis._round

        def counted(*arguments):
            calls.append(1)
            if len(calls) == 5:
                raise KeyboardInterrupt
            return real(*arguments)

        monkeypatch.setattr(metropolis, "_round", counted)
        with pytest.raises(KeyboardInterrupt):
            short(out=tmp_path)
        xr.testing.assert_equal(short(out=tmp_path).samples, whole.samples)
        assert len(calls) == 5 + 2

    def test_another_fit_in_the_same_folder_starts_anew_and_loses_nothing(self, tmp_path):
        short(out=tmp_path)
        first, other = (tmp_path / "fit.csv").read_text(), {"mean": stats.norm(1, 1)}
        xr.testing.assert_equal(
            short(out=tmp_path, priors=other).samples, short(priors=other).samples
        )
        assert (tmp_path / "superseded/fit.1/fit.csv").read_text() == first

    @pytest.mark.slow
    @pytest.mark.filterwarnings("ignore::FutureWarning")
    def test_arviz_opens_the_samples_and_agrees_on_their_diagnostics(self, tmp_path):
        arviz = pytest.importorskip("arviz")
        found = short(out=tmp_path, draws=300)
        opened = arviz.from_netcdf(tmp_path / "fit.nc")
        np.testing.assert_array_equal(opened.posterior["mean"], found.samples["mean"])
        assert found.r_hat["mean"] == pytest.approx(float(arviz.rhat(opened)["mean"]), abs=1e-9)
        assert found.ess["mean"] == pytest.approx(float(arviz.ess(opened)["mean"]), rel=0.05)

    @pytest.mark.slow
    @pytest.mark.parametrize("method", [KF(), BootstrapPF(members=300)], ids=["kf", "particles"])
    def test_the_nile(self, flow, method):
        priors = {"r": stats.norm(9, 2), "q": stats.norm(7, 2)}
        found = fb.fit(
            lambda r, q: nile(np.exp(r), np.exp(q), flow), {"r": 9, "q": 7}, method, "pmmh", priors
        )
        assert_posterior(found, {"r": (9.622, 0.200), "q": (7.193, 0.751)})

    @pytest.mark.slow
    def test_the_boarding_school(self):
        from filterbench.models import Cases, Epidemic

        def build(**rates):
            return fb.Recorded(model := Epidemic(**rates), Cases(model), IN_BED)

        bounds = {"beta": (1.4, 3.2), "gamma": (0.38, 0.74)}
        found = fb.fit(
            build, {"beta": 2.5, "gamma": 0.45}, BootstrapPF(members=300), "pmmh", bounds=bounds
        )
        assert_posterior(found, {"beta": (2.00, 0.18), "gamma": (0.534, 0.040)})


def test_the_effective_size_of_an_autoregression_and_the_r_hat_of_chains_apart():
    from scipy.signal import lfilter

    draws = lfilter([1], [1, -0.8], rng().normal(size=(4, 20_000)))
    assert convergence.effective_size(draws) == pytest.approx(80_000 * 0.2 / 1.8, rel=0.1)
    assert convergence.r_hat(draws) < 1.005
    assert convergence.r_hat(draws + np.c_[[0, 0, 0, 1]]) > 1.02
    assert convergence.r_hat(draws * np.c_[[1, 1, 1, 2]]) > 1.02


class TestCommand:
    def test_a_twins_settings_are_found_again(self, command):
        words = "scenario=linear model.decay=0.5 truth.decay=0.9 --parameter model.decay"
        done = command(f"fit {words} --parameter observation.sigma out=a")
        assert done.code == 0, done.err
        found = pd.read_csv("a/fit.csv")
        assert (abs(found.estimate - [0.9, 1]) < 3 * found.sd).all()
        assert (found.sd < 0.05).all()

    @pytest.mark.parametrize(
        ("words", "message"),
        [
            ("", "say what to fit"),
            ("--parameter model.decai", "did you mean decay"),
            ("--parameter model.size", "only a real number"),
            ("--parameter filter.members", "under model. or observation."),
            ("--bounds model.decay=1", "KEY=LOW,HIGH"),
            ("--prior model.decay=open(1)", "distribution"),
            ("--parameter model.decay filter=enkf", "is noisy"),
        ],
    )
    def test_bad_words(self, command, words, message):
        done = command(f"fit scenario=linear steps=9 {words}")
        assert (done.code, message in done.err) == (2, True), done.err
