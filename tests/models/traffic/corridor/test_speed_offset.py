"""Speed, flow and occupancy together, the start, and checkpoints from before the speed's offset."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.filters import LocalEnKF
from filterbench.io import storage
from filterbench.models.traffic.corridor import queues
from filterbench.models.traffic.corridor.calibration import fit_flow, fit_speed_noise
from filterbench.models.traffic.corridor.curve import Curve
from support import rng

STORED = Path(__file__).with_name("stored")


def road(folder, density, speed, shares=1):
    """Five stations of three lanes, from (intervals, 5) values with 3% of noise."""
    noisy = [
        each * (1 + 0.03 * rng(k).standard_normal(density.shape))
        for k, each in enumerate((density * 0.0065, speed, 3 * shares * density * speed))
    ]
    columns = dict(zip(("occupancy", "speed_kmh", "flow_vph"), map(np.ravel, noisy), strict=True))
    columns["time"] = pd.date_range("2024-05-20", periods=len(density), freq="30s").repeat(5)
    columns["station"] = np.tile(list("abcde"), len(density))
    columns["position_km"] = np.tile(np.arange(5) * 0.6, len(density))
    pd.DataFrame(columns).assign(lanes=3, direction="increasing").to_csv(folder / "road.csv")
    return fb.load_scenario("corridor", f"detectors.file={folder / 'road.csv'}")


def beliefs(scenario, readings=None):
    found = []
    readings = scenario.trial(seed=0, run=0).readings if readings is None else readings
    parts = LocalEnKF(members=100), scenario.model, scenario.observation
    fb.assimilate(*parts, readings, rng(), [lambda t, belief: found.append(belief)])
    return found


def mean_speed(scenario, belief):
    return scenario.model.speeds(belief.ensemble, slice(None)).mean()


def test_a_speed_that_the_density_does_not_explain_is_followed(tmp_path):
    speed = np.repeat([110.0, 80.0], 30)[:, None] * np.ones(5)
    scenario = road(tmp_path, np.full(speed.shape, 12.0), speed)
    found = beliefs(scenario)
    assert [mean_speed(scenario, found[t]) for t in (30, 60)] == pytest.approx([110, 80], abs=4)


def test_flows_alone_move_the_estimate_and_each_stations_bias_is_allowed_for(tmp_path):
    density = np.repeat([8.0, 14.0], 30)[:, None] * np.ones(5)
    scenario = road(tmp_path, density, 100 + 0 * density, np.array([1, 1, 0.7, 1, 1]))
    readings = scenario.trial(seed=0, run=0).readings.copy()
    readings[25:, :5] = np.nan
    at_stations = beliefs(scenario, readings)[-1].mean[scenario.observation.cells[:5]]
    assert at_stations / 3 == pytest.approx(np.full(5, 14), rel=0.15)


def test_a_standing_queue_does_not_gather_speed_in_a_forecast(tmp_path):
    density = np.linspace(8, 90, 60)[:, None] * np.ones(5)
    model = road(tmp_path, density, 900 / density).model
    ensemble, noise = model.initial(40, rng()), rng(1)
    first = model.space["queues"].start
    ensemble[:, first + np.array([queues.EXISTS, queues.HEAD, queues.QUEUED])] = 60, 2.2, 130
    model.knots(ensemble).density[:] = 130
    for t in range(1, 21):
        ensemble = model.step(ensemble, t, noise)
    assert model.speeds(ensemble, model.grid.cells_at(np.array([0.7, 1.3]))).mean() < 5


def test_the_fits_recover_known_errors_and_shares():
    density, shares = np.full((4000, 3), 20.0), np.array([0.8, 1, 1.1])
    speed = 90 + rng().normal(0, 4, density.shape)
    fitted = fit_speed_noise(density, speed, Curve(density=[0], value=[90]), 30)
    assert fitted["speed_sd"]["value"] == pytest.approx([4] * 8, rel=0.1)
    flow = shares * density * speed
    assert fit_flow(density, speed, flow)["flow_shares"] == pytest.approx(shares)


@pytest.mark.parametrize("starts_queued", [False, True])
def test_there_is_a_queue_at_the_start_only_once_it_is_read(tmp_path, starts_queued):
    queued = (np.arange(40) >= 8)[:: -1 if starts_queued else 1, None] * np.ones(5, bool)
    scenario = road(tmp_path, np.where(queued, 60.0, 12), np.where(queued, 20.0, 105))
    before, first = beliefs(scenario)[:2]
    assert mean_speed(scenario, before) > 95
    assert mean_speed(scenario, first) == pytest.approx(20 if starts_queued else 105, abs=8)


def test_a_session_saved_before_the_offset_keeps_its_estimate_and_findings():
    scenario = fb.load_scenario("corridor", f"detectors.file={STORED / 'readings.csv'}")
    live = fb.Live(LocalEnKF(members=12, half_width=3), scenario.model, scenario.observation)
    live.restore(STORED / "session.npz")
    stored = storage.load(STORED / "session.npz")[1]
    old, history = stored["ensemble"], live.belief.findings["history"]
    np.testing.assert_array_equal(live.belief.ensemble[:, : old.shape[1]], old)
    np.testing.assert_array_equal(history, stored["findings.history"][-len(history) :])
    assert not live.belief.ensemble[:, old.shape[1] :].any()
    live.update(scenario.trial(seed=0, run=0).readings[50])
    assert live.estimate()["bottlenecks"][0]["between"] == ["c", "d"]


def test_a_live_run_from_before_the_offset_resumes_with_its_bottleneck(command):
    shutil.copy(STORED / "readings.csv", "growing.csv")
    shutil.copy(STORED / "state.npz", "state.npz")
    output = Path("estimates.jsonl")
    output.write_bytes(gzip.decompress((STORED / "estimates.jsonl.gz").read_bytes()))
    done = command(
        "live growing.csv filter.members=12 --forecast 1 --checkpoint state.npz "
        "--output estimates.jsonl --once"
    )
    assert done.code == 0, done.err
    assert "Resuming after" in done.err
    lines = [json.loads(line) for line in output.read_text().splitlines()]
    assert [line["step"] for line in lines] == list(range(1, 61))
    before, after = (lines[k]["bottlenecks"][0] for k in (49, 50))
    assert after["minutes"] == pytest.approx(before["minutes"] + 0.5, abs=0.5)
