from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import filterbench as fb
from filterbench.filters import KF, BootstrapPF, EnKF, Interpolation, OpenLoop
from support.joint_normal import JointNormal

WORDS = "-m scenario=recorded model=linear filter=kf,enkf,open_loop runs=2"


@pytest.fixture(scope="module")
def twin():
    return fb.load_scenario("linear", "steps=30", "observation.missing=0.2")


def recorded(twin, *arrays, **options):
    sensors = fb.models.DirectSensors(twin.model)
    return fb.Recorded(twin.model, sensors, *arrays, **options)


def test_with_a_truth_the_scores_are_the_twins(twin):
    trial = twin.trial(0, 0)
    as_xarray = xr.DataArray(trial.readings.T, dims=("sensor", "time"))
    expected = fb.compare(twin, [KF(), EnKF()], runs=1)
    for readings in (np.ma.masked_invalid(trial.readings), as_xarray):
        found = fb.compare(recorded(twin, readings, trial.truth), [KF(), EnKF()], runs=1)
        for name in ("beeq", "rmse", "crps", "rmse_forecast", "log_evidence"):
            np.testing.assert_allclose(found[name], expected[name])


def test_with_none_the_scores_are_of_the_one_step_prediction(twin):
    readings = twin.trial(0, 0).readings
    exact = JointNormal(twin.model.linear_form(), np.eye(4), np.eye(4), readings)
    mean, variance = np.array([np.array(exact.given(t))[:, t + 1] for t in range(30)]).swapaxes(
        0, 1
    )
    errors, read = np.ma.masked_invalid(mean - readings), np.isfinite(readings)
    rmse = np.sqrt((errors**2).mean(axis=1)).mean()
    spread = np.sqrt(np.ma.array(variance + 1, mask=~read).mean(axis=1)).mean()
    methods = [KF(), EnKF(members=5000), BootstrapPF(members=20_000), OpenLoop(members=2000)]
    found = fb.compare(recorded(twin, readings), methods, runs=1).squeeze()
    assert (found.rmse[0], found.spread[0]) == pytest.approx((rmse, spread))
    np.testing.assert_allclose(found.rmse[1:3], rmse, rtol=0.01)
    np.testing.assert_allclose(found.spread[1:3], spread, rtol=0.02)
    assert found.beeq[3] == pytest.approx(1, abs=0.04)
    assert "There is no truth" in repr(fb.compare(recorded(twin, readings), [KF()], runs=1))


def test_copying_the_readings_wins_nothing(twin):
    scenario = recorded(twin, fb.load_scenario("linear", "steps=300").trial(0, 0).readings)
    found = fb.compare(scenario, [KF(), Interpolation(memory=1e-6)], runs=1).squeeze()
    assert found.rmse[1] > 1.1 * found.rmse[0]


@pytest.mark.figures
@pytest.mark.slow
def test_every_kind_of_file_gives_the_same_report(command, twin):
    trial = twin.trial(0, 0)
    np.save("r.npy", trial.readings)
    np.save("truth.npy", trial.truth)
    pd.DataFrame(trial.readings, range(1, 31), list("abcd")).to_csv("r.csv", index_label="step")
    xr.DataArray(trial.readings, dims=("time", "x")).to_netcdf("r.nc", engine="h5netcdf")
    assert "There is no truth" in command(f"{WORDS} data.file=r.csv out=none").out
    assert "Error over time" in Path("none/report.html").read_text()
    expected = fb.compare(twin, [KF()], runs=1).rmse.item()
    for name in ("r.csv", "r.nc", "r.npy"):
        job = fb.load_scenario("recorded", f"data.file={name}", "data.truth_file=truth.npy")
        assert fb.compare(job, [KF()], runs=1).rmse.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("scenario=recorded", "data.file: is required"),
        ("scenario=recorded data.file=r.npy", "have 3 columns"),
        ("scenario=recorded data.file=r.npy model.size=5", "Is it transposed"),
        ("scenario=recorded data.file=r.npy model.size=3 truth.decay=1", "data.truth_file"),
        ("scenario=recorded data.file=r.npy model.size=3 scores=[x]", "has no truth"),
        ("scenario=recorded data.flie=r.npy", "did you mean file"),
        ("scenario=linear data.file=r.npy", "applies to scenario=recorded only"),
    ],
)
def test_what_does_not_fit_is_refused_before_any_work(command, words, message):
    np.save("r.npy", np.ones((5, 3)))
    done = command(words)
    assert done.code == 2
    assert message in done.err


def test_a_truths_columns_follow_the_readings_names(twin):
    trial = twin.trial(0, 0)
    readings, truth = (pd.DataFrame(v, columns=list("abcd")) for v in (trial.readings, trial.truth))
    found = recorded(twin, readings, truth[list("dacb")]).trial(0, 0)
    np.testing.assert_array_equal(found.truth, trial.truth)


def test_the_blind_forecast_has_the_members_that_are_asked_for():
    sizes = set()

    def step(x):
        sizes.add(len(x))
        return x

    model = fb.FunctionModel(step, initial=([0.0], 1.0), vectorized=True)
    sensor = fb.FunctionObservation(model, np.eye(1), noise=1.0)
    sizes.clear()
    fb.Recorded(model, sensor, [1.0, 2.0], reference_members=7).trial(0, 0)
    assert sizes == {7}
    with pytest.raises(fb.InputError, match="reference_members"):
        fb.Recorded(model, sensor, [1.0, 2.0], reference_members=0)
