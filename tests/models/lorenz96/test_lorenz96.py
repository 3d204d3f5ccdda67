import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.models import DirectSensors, Linear, Lorenz96
from support import rng


@pytest.mark.parametrize("size", [4, 40, 101])
def test_kernel_equals_plain_numpy(size):
    def slope(x):
        return (np.roll(x, -1, 1) - np.roll(x, 2, 1)) * np.roll(x, 1, 1) - x + 8

    x, dt = rng().normal(2, 4, (5, size)), 0.05
    k1 = slope(x)
    k2 = slope(x + dt / 2 * k1)
    k3 = slope(x + dt / 2 * k2)
    expected = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + dt * k3))
    np.testing.assert_allclose(Lorenz96(size=size).step(x, 1, rng()), expected, atol=1e-12)


def test_readings_have_the_stated_errors_and_gaps():
    sensors = DirectSensors(Linear(), variables=[0, 1, 3], sigma=2, correlation=0.5, every=2)
    readings = sensors.record(np.zeros((20_001, 4)), rng())
    assert np.isnan(readings[::2]).all()
    expected = 4 * 0.5 ** np.array([[0, 1, 3], [1, 0, 2], [3, 2, 0]])
    np.testing.assert_allclose(np.cov(readings[1::2].T), expected, atol=0.15)
    gaps = np.isnan(DirectSensors(Linear(), missing=0.3).record(np.zeros((2001, 4)), rng()))
    np.testing.assert_allclose(gaps.mean(axis=0), 0.3, atol=0.04)


@pytest.mark.slow
def test_both_tables_of_scores(command):
    assert command("study=lorenz96 out=a").code == 0
    summary = pd.read_csv("a/summary.csv").set_index(["scenario", "filter"]).sort_index()
    dapper = {"enkf": 0.22, "sqrt_enkf": 0.179, "denkf": 0.182, "enkf_n": 0.22, "letkf": 0.219}
    for name, rmse in (dapper | {"serial_enkf": 0.225}).items():
        assert summary.rmse["lorenz96", name].item() <= rmse + 0.015
    assert summary.rmse["lorenz96", "climatology"].item() == pytest.approx(3.63, abs=0.03)
    assert set(summary.status["lorenz96"]) == {"ok"}
    sparse = summary.loc["lorenz96_sparse"]
    assert set(sparse.status[["enkf", "sqrt_enkf"]]) == {"diverged"}
    assert (sparse.rmse[["letkf", "serial_enkf"]] <= 0.80).all()


@pytest.mark.figures
def test_a_blow_up_is_counted_and_the_rest_go_on(command, tmp_path):
    words = "scenario=lorenz96_sparse filter=letkf filter.inflation=1.05,30 steps=200 runs=2 out=a"
    assert command(f"-m {words}").code == 0
    summary = pd.read_csv("a/summary.csv")
    assert list(summary.status) == ["ok", "diverged"]
    assert (summary.diverged_runs[1], summary.beeq[1]) == (2, np.inf)
    assert (fb.open_results("a").diverged_at.sel({"filter.inflation": 30}) < 50).all()
    page = (tmp_path / "a/report.html").read_text()
    assert "Blew up in 2 of 2 runs, at step" in page
    assert "half_width" in page
