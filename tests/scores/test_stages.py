from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import filterbench as fb
from filterbench.filters import KF, EnKF, Prior
from filterbench.filters.parts.prior import ensemble_innovations
from filterbench.models import DirectSensors
from filterbench.numerics.covariance import Noise
from filterbench.plugins.registry import lookup
from support import ROOT, rng
from support.joint_normal import JointNormal

AWKWARD = "steps=24", "observation.every=3", "observation.missing=0.2", "observation.sigma=0.7"
KALMAN = ["enkf", "sqrt_enkf", "enkf_n", "local_enkf", "letkf", "serial_enkf", "mm_enkf"]


@pytest.fixture(scope="module")
def linear():
    scenario = fb.load_scenario("linear", *AWKWARD)
    trial = scenario.trial(0, 0)
    exact = JointNormal(scenario.model.linear_form(), np.eye(4), 0.49 * np.eye(4), trial.readings)
    times = np.flatnonzero(np.isfinite(trial.readings).any(axis=1)) + 1

    def stage(last_of):
        moments = np.array([np.array(exact.given(last_of(t)))[:, t] for t in times])
        errors = np.sqrt(((moments[:, 0] - trial.truth[times]) ** 2).mean(axis=1))
        return errors.mean(), np.sqrt(moments[:, 1].mean(axis=1)).mean()

    return scenario, exact, times, stage


def scores(result, stage):
    return result[f"rmse_{stage}"].item(), result[f"spread_{stage}"].item()


@pytest.mark.parametrize("lag", [1, 3, 100])
def test_each_stage_and_the_evidence_of_the_kalman_filter_are_exact(linear, lag):
    scenario, exact, times, stage = linear
    result = fb.compare(scenario, [KF(lag=lag)], runs=1)
    later = dict(zip(times, [*times[lag:], *[24] * lag], strict=False))
    assert scores(result, "forecast") == pytest.approx(stage(lambda t: t - 1))
    assert scores(result, "analysis") == pytest.approx(stage(lambda t: t))
    assert scores(result, "smoothed") == pytest.approx(stage(later.get))
    assert result.log_evidence.item() == pytest.approx(exact.log_evidence())
    if lag == 100:
        np.testing.assert_allclose(
            result.estimate_smoothed.squeeze(), exact.given(24)[0], atol=1e-6
        )


@pytest.mark.parametrize("name", [*KALMAN, "ekf", "ukf", "bootstrap_pf", "apf", "adapted_pf"])
@pytest.mark.slow
def test_other_filters_approach_the_exact_stages_and_evidence(linear, name):
    scenario, exact, _, stage = linear
    cls = lookup("filter", name)
    settings = {
        k: v for k, v in {"members": 20_000, "half_width": np.inf}.items() if hasattr(cls, k)
    }
    result = fb.compare(scenario, [cls(**settings)], runs=1)
    assert scores(result, "forecast") == pytest.approx(stage(lambda t: t - 1), rel=0.02)
    assert scores(result, "analysis") == pytest.approx(stage(lambda t: t), rel=0.02)
    assert result.log_evidence.item() == pytest.approx(exact.log_evidence(), abs=0.25)
    assert "rmse_smoothed" not in result


@pytest.mark.parametrize(("members", "sensors"), [(30, 4), (5, 9)])
def test_the_ensemble_evidence_is_the_normal_density_of_the_sample_moments(members, sensors):
    Y, y, root = (
        rng(k).normal(size=s) for k, s in enumerate([(members, sensors), sensors, (sensors,) * 2])
    )
    R = root @ root.T + np.eye(sensors)
    found = ensemble_innovations(Prior(Y, Y, y, Noise(R), np.arange(sensors)))
    law = stats.multivariate_normal(Y.mean(axis=0), np.cov(Y.T) + R)
    z = (y - law.mean) / np.sqrt(np.diag(law.cov))
    assert list(found.values()) == pytest.approx([law.logpdf(y), z.mean(), (z**2).mean()])


@pytest.mark.parametrize("method", [KF(), EnKF(members=300)])
@pytest.mark.slow
def test_innovations_show_a_model_that_is_too_sure(method):
    right, wrong = (
        fb.compare(
            fb.load_scenario("linear", "steps=500", f"truth.noise_sd={sd}"), [method], runs=1
        )
        for sd in (0.5, 1.5)
    )
    assert right.innovation_variance_ratio.item() == pytest.approx(1, abs=0.1)
    assert right.innovation_mean.item() == pytest.approx(0, abs=0.08)
    assert wrong.innovation_variance_ratio.item() > 2


def test_the_analysis_is_better_than_all_steps_and_those_than_the_forecast(command):
    command("scenario=lorenz96 observation.every=3 filter=letkf steps=900 runs=1 out=a")
    row = pd.read_csv("a/summary.csv").iloc[0]
    assert row.rmse_analysis < row.rmse < row.rmse_forecast < 1


class Bare(EnKF):
    def cycle(self, belief, reading, t, rng):
        return fb.Belief(super().cycle(belief, reading, t, rng).ensemble)


def test_a_filter_that_gives_no_forecast_has_one_made_for_it(linear):
    result = fb.compare(linear[0], [Bare(members=10_000)], runs=1)
    assert scores(result, "forecast") == pytest.approx(linear[3](lambda t: t - 1), rel=0.03)


@pytest.mark.figures
@pytest.mark.slow
def test_the_example_smoother_is_scored_stored_and_drawn(command, linear, tmp_path):
    words = f"--plugin {ROOT}/examples/lag_one_smoother.py scenario=linear steps=24 filter=lag_one"
    assert "smoothed RMSE" in command(f"{words} filter.members=10000 runs=1 out=a").out
    exact = fb.compare(fb.load_scenario("linear", "steps=24"), [KF(lag=1)], runs=1)
    assert pd.read_csv("a/summary.csv").rmse_smoothed[0] == pytest.approx(
        exact.rmse_smoothed.item(), rel=0.02
    )
    stored = fb.open_results("a").estimate_smoothed
    np.testing.assert_allclose(stored.squeeze(), exact.estimate_smoothed.squeeze(), atol=0.06)
    assert "smoothed spread" in (tmp_path / "a/report.html").read_text()


def test_revisions_are_checkpointed(linear, tmp_path):
    trial = linear[0].trial(0, 0)
    first, second = (fb.Live(KF(lag=2), trial.model, trial.observation) for _ in range(2))
    for reading in trial.readings[:12]:
        first.update(reading)
    first.save(tmp_path / "state")
    second.restore(tmp_path / "state")
    assert [each["step"] for each in second.estimate()["revised"]] == list(range(6, 12))
    assert first.estimate() == second.estimate()
    for reading in trial.readings[12:18]:
        first.update(reading)
        second.update(reading)
    assert first.estimate() == second.estimate()


def test_a_revision_of_the_future_is_refused(linear):
    class Prophet(EnKF):
        def cycle(self, belief, reading, t, rng):
            return replace(belief, revised={t + 1: belief})

    with pytest.raises(fb.InputError, match="Prophet can revise steps 0 to 1"):
        fb.compare(linear[0], [Prophet()], runs=1)


class Moving(fb.Model):
    def prepare(self):
        self.space = fb.StateSpace(fb.Field("place", 2), fb.Field("pace/s", 2, "m/s"))

    def initial(self, members, rng):
        return rng.normal(size=(members, 4))

    def step(self, x, t, rng):
        return np.hstack([x[:, :2] + x[:, 2:], 0.9 * x[:, 2:] + rng.normal(0, 0.3, (len(x), 2))])


@pytest.mark.slow
def test_another_field_is_scored_by_the_same_definition(tmp_path):
    model = Moving()
    twin = fb.Twin(model, DirectSensors(model), 20)
    keep = {"runs": 1, "ensembles": True}
    result = fb.compare(
        twin, [EnKF()], runs=1, scores=["pace/s"], keep=keep, out=tmp_path
    ).squeeze()
    errors = result.ensemble.mean("member").values[:, 2:] - twin.trial(0, 0).states[:, 2:]
    expected = np.sqrt((errors**2).mean(axis=1)).mean()
    assert fb.open_results(tmp_path)["pace%2Fs_rmse"].item() == pytest.approx(expected, rel=1e-5)
    assert "pace/s RMSE" in (tmp_path / "ranking.md").read_text()
    with pytest.raises(fb.SettingError, match="did you mean pace/s"):
        fb.compare(twin, [EnKF()], scores=["pace/t"])
