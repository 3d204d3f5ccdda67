"""`times=` and `inputs=`, against a scalar Kalman filter that is written out here."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.filters import EKF, KF, UKF, AdaptedPF, BootstrapPF, EnKF
from filterbench.models import DirectSensors, Linear
from filterbench.protocols import AffineMaps
from filterbench.testing import model_checks
from filterbench.testing.harness import Budget, Fault
from filterbench.testing.subjects import ModelUnderTest
from support import rng

TIMES, INFLOW = np.array([0.5, 0.7, 2.2, 2.3, 4.0]), np.array([1.0, -2, 0.5, 3, 1])
READINGS = np.array([0.9, 0.2, np.nan, 1.1, 1.5])
TABLE = pd.DataFrame({"time": TIMES, "level": READINGS, "inflow": INFLOW})
PLUGIN = """
import numpy as np, filterbench as fb
tank = fb.FunctionModel(lambda x, dt, u: np.exp(-dt) * x + dt * u, (0, 1), lambda dt: 0.3 * dt)
fb.register("tank")(tank)
"""


def tank():
    model = fb.FunctionModel(lambda x, dt, u: np.exp(-dt) * x + dt * u, (0, 1), lambda dt: 0.3 * dt)
    return model, fb.FunctionObservation(model, lambda x: x, lambda t: 0.5 + 0.1 * t)


def exact(start=0.0):
    mean, variance = 0.0, 1.0
    for k, dt in enumerate(np.diff(TIMES, prepend=start)):
        mean = np.exp(-dt) * mean + dt * INFLOW[k]
        variance = np.exp(-2 * dt) * variance + 0.3 * dt
        if not np.isnan(READINGS[k]):
            gain = variance / (variance + 0.6 + 0.1 * k)
            mean, variance = mean + gain * (READINGS[k] - mean), (1 - gain) * variance
    return mean


def last_mean(scenario, method=None):
    parts = scenario.model, scenario.observation, scenario.trial(0, 0).readings
    return fb.assimilate(method or KF(), *parts, rng()).mean.item()


@pytest.mark.parametrize("cls", [KF, EKF, UKF, EnKF, BootstrapPF, AdaptedPF])
def test_filters_follow_the_times_and_the_inputs(cls):
    method = cls(members=20_000) if hasattr(cls, "members") else cls()
    found = last_mean(fb.Recorded(*tank(), READINGS, times=TIMES, inputs=INFLOW), method)
    assert found == pytest.approx(exact(), abs=0.02 if hasattr(cls, "members") else 1e-7)


def saved(name, table):
    table.to_csv(name, index=False)
    return name


DATES = pd.Timestamp("2024-04-22") + pd.to_timedelta(TIMES, "h")
IN_HOURS = {"time_unit": "h", "start_time": "2024-04-22 00:00"}


@pytest.mark.parametrize(
    "given",
    [
        lambda: (READINGS, {"times": np.r_[0, TIMES] + 1990, "inputs": INFLOW[:, None]}),
        lambda: (READINGS, {"times": list(TIMES + 7), "start_time": 7, "inputs": list(INFLOW)}),
        lambda: (READINGS, {"times": DATES, "inputs": pd.Series(INFLOW), **IN_HOURS}),
        lambda: (pd.Series(READINGS, DATES), {"inputs": pd.Series(INFLOW, DATES), **IN_HOURS}),
        lambda: (TABLE.set_index("time").to_xarray(), {"input_columns": ["inflow"]}),
        lambda: (saved("y.csv", TABLE[::-1]), {"input_columns": ["inflow"]}),
        lambda: (
            saved("y.csv", TABLE.assign(time=DATES)),
            {"input_columns": ["inflow"], **IN_HOURS},
        ),
        lambda: (
            READINGS,
            {
                "times": saved("t.csv", TABLE[["time"]]),
                "inputs": saved("u.csv", TABLE[["time", "inflow"]]),
            },
        ),
    ],
)
def test_times_and_inputs_in_any_form(given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readings, options = given()
    assert last_mean(fb.Recorded(*tank(), readings, **options)) == pytest.approx(exact())


def test_years_start_one_usual_gap_before_the_first():
    scenario = fb.Recorded(*tank(), READINGS, times=TIMES + 1990, inputs=INFLOW)
    assert last_mean(scenario) == pytest.approx(exact(0.5 - 0.85))
    assert any("step 0 is at the time 1989.65" in note for note in scenario.notes())


def test_a_truth_is_matched_by_its_times():
    truth = pd.DataFrame({"time": [0.25, 0.7, 1.0, 4.0], "level": [5.0, 6, 7, 8]})
    scenario = fb.Recorded(*tank(), TABLE, truth, input_columns=["inflow"])
    np.testing.assert_array_equal(
        scenario.trial(0, 0).truth[:, 0], [5, np.nan, 6, np.nan, np.nan, 8]
    )
    assert last_mean(scenario) == pytest.approx(exact(0.25))


def test_one_model_serves_two_scenarios_and_a_default_stays_without_times():
    model = fb.FunctionModel(lambda x, dt=0.5: x + dt, (0, 0))
    sensor = fb.FunctionObservation(model, lambda x, u: x + u[1], 1e-20)
    inputs = np.arange(10.0).reshape(5, 2)
    twins = [fb.Twin(model, sensor, 5, times=t, inputs=inputs) for t in (TIMES, 2 * TIMES, None)]
    for twin, right in zip(twins, (TIMES, 2 * TIMES, 0.5 * np.arange(1, 6)), strict=True):
        trial = twin.trial(0, 0)
        np.testing.assert_allclose(trial.readings[:, 0], right + inputs[:, 1])
        np.testing.assert_allclose(trial.reference[1:, 0], right)


def test_results_have_the_true_times_and_resuming_notices_other_inputs(tmp_path):
    def results(inputs):
        twin = fb.Twin(*tank(), 5, times=TIMES, inputs=inputs)
        return fb.compare(twin, [EKF()], runs=1, workers=1, out=tmp_path)

    first, second = results(INFLOW), results(np.r_[INFLOW[:-1], 100])
    np.testing.assert_array_equal(first.time, np.r_[0, TIMES])
    assert (second.estimate - first.estimate).max() == pytest.approx(99 * 1.7)


def test_live_follows_a_scenarios_timeline_to_its_end():
    scenario = fb.Recorded(*tank(), READINGS, times=TIMES, inputs=INFLOW)
    live = fb.Live(EKF(), scenario.model, scenario.observation)
    for reading in READINGS:
        live.update([reading])
    assert live.belief.mean.item() == pytest.approx(exact())
    with pytest.raises(fb.InputError, match="step 6 is asked for, and the times are those of"):
        live.update([1.0])
    with pytest.raises(fb.InputError, match="needs `dt`: give times="):
        fb.assimilate(EnKF(), *tank(), [[1.0]], rng())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": None}, "not placed by a time column"),
        ({"inputs": None}, "needs `u`: give inputs="),
        ({"times": TIMES[:3]}, "3 times for 5 steps"),
        ({"times": TIMES[::-1]}, "times go back from 4 to 2.3, at step 2"),
        ({"times": [1, 2, np.nan, 4, 5]}, "row 3 has no time"),
        ({"times": 0.1}, "a time for each step"),
        ({"start_time": 3}, "times go back"),
        ({"start_time": "2024-01-01"}, "does not fit the times"),
        ({"inputs": np.r_[0, INFLOW]}, "6 rows, and need one for each of the 5 steps"),
        ({"inputs": READINGS}, "row 3 lacks an input"),
        ({"inputs": np.ones((5, 3))}, "gives 3 values"),
    ],
)
def test_bad_times_and_inputs_are_refused_with_the_cause(options, message):
    with pytest.raises(fb.InputError, match=message):
        fb.Recorded(*tank(), READINGS, **{"times": TIMES, "inputs": INFLOW} | options)


def test_inputs_at_other_times_are_refused():
    inputs = TABLE[["time", "inflow"]].assign(time=TIMES + 0.1)
    with pytest.raises(fb.InputError, match=r"has none at the time 0\.5"):
        fb.Recorded(*tank(), TABLE[["time", "level"]], inputs=inputs)


def test_check_finds_maps_that_are_off_by_a_step():
    class Late(Linear):
        def affine_maps(self, first, count):
            offsets = np.arange(first - 1.0, first - 1 + count)[:, None]
            return AffineMaps(np.zeros((1, 1, 1)), offsets, np.zeros((1, 1, 1)))

        def drift(self, ensemble, t):
            return 0 * ensemble + t

    subject = ModelUnderTest(Late(size=1, noise_sd=0), budget := Budget(5))
    with pytest.raises(Fault, match="drift of step 4"):
        model_checks.affine_maps(subject, budget)


def test_a_model_that_cannot_follow_them_is_refused():
    model = Linear(size=1)
    with pytest.raises(fb.InputError, match="linear makes steps of one length"):
        fb.Twin(model, DirectSensors(model), 5, times=TIMES)
    with pytest.raises(fb.InputError, match="neither the model nor the observation"):
        fb.Twin(model, DirectSensors(model), 5, inputs=INFLOW)


@pytest.mark.figures
@pytest.mark.slow
def test_from_files_on_the_command_line(command):
    Path("mine.py").write_text(PLUGIN)
    words = "--plugin mine.py -m model=tank filter=ekf,enkf runs=2"
    recorded = f"{words} scenario=recorded data.file=y.csv data.input_columns=[inflow] out=a"
    twin = f"{words} steps=5 scenario.times=y.csv scenario.inputs=u.csv out=b"
    found = []
    for inflow in (INFLOW, np.r_[INFLOW[:-1], 100]):
        saved("y.csv", TABLE.assign(inflow=inflow))
        saved("u.csv", pd.DataFrame({"inflow": inflow}))
        assert command(recorded).code == command(twin).code == 0
        found.append([fb.open_results(out) for out in "ab"])
    for before, after in zip(*found, strict=True):
        np.testing.assert_array_equal(after.time, np.r_[0, TIMES])
        assert (after.estimate - before.estimate).max() > 10
    assert "needs `dt`" in command(f"{words} out=c").err
    assert command("check model=tank --plugin mine.py --seconds 40").code == 0
    assert command("list --plugin mine.py").code == 0
