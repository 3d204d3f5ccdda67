import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.filters import Interpolation
from filterbench.models import DirectSensors, Linear
from filterbench.models.traffic.corridor.calibration import fit_diagram, fit_noise
from filterbench.plugins.settings import plain
from support import ROOT, rng, shared_file

QUAKE = (
    f"model.bridges_file={ROOT}/examples/bridges.csv model.quake.file={ROOT}/examples/event.geojson"
)


def wavy(sign=1, steps=240):
    """Ten stations in a queue, whose waves run against the traffic at 18 km/h."""
    at, minutes = np.arange(10) * 0.6, np.arange(steps)[:, None] / 2
    phases = rng().uniform(0, 7, 3)
    density = 50 + sum(
        9 * np.sin((minutes + at / 0.3) / p + f)
        for p, f in zip((0.9, 1.3, 2.1), phases, strict=True)
    )
    density += rng(1).normal(0, 2, density.shape)
    times = pd.date_range("2024-05-20", periods=steps, freq="30s").repeat(10)
    columns = {
        "station": np.tile(list("abcdefghij"), steps),
        "position_km": np.tile(20 + sign * at, steps),
    }
    return pd.DataFrame({"time": times, **columns, "occupancy": density.ravel() * 0.0065})


def corridor(frame, folder, *overrides):
    path = Path(folder, f"{len(list(Path(folder).iterdir()))}.csv")
    frame.to_csv(path, index=False)
    return fb.load_scenario("corridor", f"detectors.file={path}", *overrides)


@pytest.mark.parametrize(("sign", "word"), [(1, "increasing"), (-1, "decreasing")])
@pytest.mark.slow
def test_it_finds_the_direction_and_follows_waves_better_than_interpolation(tmp_path, sign, word):
    scenario = corridor(wavy(sign), tmp_path, "detectors.keep_every=3")
    assert f"toward {word} position_km, from how waves travel" in " ".join(scenario.notes())
    result = fb.compare(
        scenario, [fb.load_filter("local_enkf", "corridor"), Interpolation()], runs=1
    )
    assert result.rmse[0] < 0.8 * result.rmse[1]


def test_it_asks_for_the_direction_where_the_readings_cannot_tell(tmp_path):
    frame = wavy().assign(occupancy=rng().uniform(0.05, 0.4, 2400))
    with pytest.raises(fb.SettingError, match=r"detectors\.direction"):
        corridor(frame, tmp_path)
    assert corridor(frame, tmp_path, "detectors.direction=decreasing").steps == 240


def test_nothing_sees_the_held_out_stations(tmp_path):
    frame = wavy().assign(count=lambda f: (150 - 250 * f.occupancy).round(), lanes=4)
    held_out = ~frame.station.isin(list("adgj"))
    other = frame.copy()
    other.loc[held_out, ["occupancy", "count", "lanes"]] = rng().uniform(
        1, 2, (held_out.sum(), 3)
    ).round() * [0.02, 9, 1]
    first, second = (corridor(each, tmp_path, "detectors.keep_every=3") for each in (frame, other))
    assert [plain(first.model), plain(first.observation)] == [
        plain(second.model),
        plain(second.observation),
    ]
    one, two = first.trial(0, 0), second.trial(0, 0)
    np.testing.assert_array_equal(
        np.hstack([one.readings, one.reference[1:]]), np.hstack([two.readings, two.reference[1:]])
    )
    np.testing.assert_allclose(one.truth[1:].ravel(), frame.occupancy[held_out] * 4 / 0.0065)


def test_the_fit_recovers_a_known_diagram_and_noise():
    density = rng().uniform(2, 110, (2000, 4))
    flow = np.minimum(100 * density, 20 * (120 - density)) + rng(1).normal(0, 20, density.shape)
    assert list(fit_diagram(density, flow)[0].values()) == pytest.approx([100, 2000, 120], rel=0.06)
    level = np.linspace(10, 60, 4000)[:, None]
    fitted = fit_noise(level * rng().normal(1, 0.1, (4000, 4)), 30)["reading_sd"]
    np.testing.assert_allclose(fitted["value"], np.multiply(fitted["density"], 0.1), rtol=0.08)


@pytest.mark.parametrize(
    ("speed", "overrides", "origins"),
    [
        (None, [], ["a default", "a default"]),
        (None, ["model.road.capacity_vph_per_lane=1800"], ["a default", "given"]),
        (lambda density: 90, [], ["fitted", "a default"]),
        (lambda density: np.minimum(90, 20 * (120 / density - 1)), [], ["fitted", "fitted"]),
    ],
)
def test_it_says_where_the_free_speed_and_capacity_are_from(tmp_path, speed, overrides, origins):
    density = rng().uniform(2, 20 if origins[1] == "a default" else 60, 2400)
    frame = wavy().drop(columns="occupancy").assign(density_vpkm=density, lanes=1)
    if speed:
        frame["speed_kmh"] = speed(density) + rng(1).normal(0, 1, 2400)
    notes = corridor(frame, tmp_path, "detectors.direction=increasing", *overrides).notes()
    assert re.findall(r"(?:km/h|veh/h/lane) \((.*?)\)", " ".join(notes)) == origins


@pytest.mark.parametrize(
    "columns", [["speed_kmh"], ["flow_vph"], ["flow_vph", "speed_kmh"], ["density_vpkm"]]
)
@pytest.mark.slow
def test_any_measure_will_do(tmp_path, columns):
    frame = wavy(steps=40).assign(density_vpkm=lambda f: f.occupancy / 0.0065, lanes=1)
    frame = frame.assign(flow_vph=18 * (130 - frame.density_vpkm))
    frame = frame.assign(speed_kmh=frame.flow_vph / frame.density_vpkm)
    scenario = corridor(
        frame[["time", "station", "position_km", "lanes", *columns]],
        tmp_path,
        "detectors.direction=increasing",
        "detectors.folds=0",
    )
    result = fb.compare(scenario, [fb.load_filter("local_enkf", "corridor")], runs=1)
    assert result.beeq < 1
    assert ("speed_rmse" in result) == ("speed_kmh" in columns)
    if columns not in (["speed_kmh"], ["flow_vph"]):
        np.testing.assert_allclose(scenario.trial(0, 0).truth[1:].ravel(), frame.density_vpkm)


def test_a_road_file_replaces_some_guesses_and_bridges_find_their_place(tmp_path):
    (tmp_path / "road.yaml").write_text(
        "free_speed_kmh: 90\nlinks: {a: {length_km: 2, lanes: 3}, b: {length_km: 4, lanes: 2}}\n"
        "bridges: {x: {class: hwb1, position_km: 16}, y: {class: hwb1, lat: 37.001, lon: -121.97}}"
    )
    places = pd.DataFrame({"station": list("abcdefghij"), "position_km": 20 - np.arange(10) * 0.6})
    places.assign(lat=37, lon=-122 + np.arange(10) * 0.01).to_csv(
        tmp_path / "places.csv", index=False
    )
    files = (
        f"model.road_file={tmp_path}/road.yaml",
        f"detectors.stations_file={tmp_path}/places.csv",
    )
    model = corridor(wavy(-1), tmp_path, *files).model
    assert (model.road.free_speed_kmh, model.lanes[0], model.lanes[-1]) == (90, 3, 2)
    middles = [(start + end) / 2 for _, start, end in model.landmarks()["spans"]]
    assert middles == pytest.approx([4, 1.8], abs=0.11)


def test_interpolation_is_linear_between_exponentially_smoothed_readings():
    model, readings = Linear(size=8), rng().normal(size=(20, 3))
    readings[[0, 7], 1] = np.nan
    sensors = DirectSensors(model, variables=[0, 2, 6])
    belief = fb.assimilate(Interpolation(memory=3), model, sensors, readings, rng())
    smooth = (
        pd.DataFrame(readings)
        .ewm(alpha=1 - np.exp(-1 / 3), adjust=False, ignore_na=True)
        .mean()
        .iloc[-1]
    )
    np.testing.assert_allclose(belief.mean, np.interp(range(8), [0, 2, 6, 8], [*smooth, smooth[0]]))


@pytest.mark.parametrize("state", ["insignificant", "high", "total"])
@pytest.mark.slow
def test_from_an_exported_file_and_an_event_to_the_bridges_state(command, state):
    assert command(f"export r.csv truth.damage={state}").code == 0
    done = command(
        f"scenario=corridor detectors.file=r.csv {QUAKE} detectors.folds=0 filter=mm_enkf out=a"
    )
    assert "1,440 rows, 9 stations" in done.err
    assert list(pd.read_csv("a/summary.csv")["filter"]) == ["mm_enkf", "interpolation"]
    assert (
        fb.open_results("a").damage_probability.sel(filter="mm_enkf", state=state, step=160) > 0.8
    )


def test_an_event_needs_the_readings_time_zone(command):
    command("export r.csv --start 2026-01-01T02:00:00")
    words = f"detectors.file=r.csv {QUAKE}".split()
    with pytest.raises(fb.SettingError, match=r"detectors\.timezone"):
        fb.load_scenario("corridor", *words)
    assert (
        fb.load_scenario(
            "corridor", *words, "detectors.timezone=America/Chicago"
        ).model.quake.time_min
        == 10
    )
    assert "exists" in command("export r.csv").err


@pytest.mark.parametrize("name", ["network", "nasch", "lorenz96_sparse"])
def test_export_writes_every_reading_of_any_twin(command, name):
    command(f"export r.csv scenario={name} steps=5")
    written = pd.read_csv("r.csv").filter(regex="value|_vpkm|_kmh|_vph").sum(axis=1)
    readings = fb.load_scenario(name, "steps=5").trial(0, 0).readings.ravel()
    np.testing.assert_allclose(
        written, readings.clip(0) if name == "network" else readings, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("file", "direction", "stations"),
    [
        ("i880/i880_nb.csv", "increasing", 27),
        ("i24/i24_wb.csv", "decreasing", 34),
        ("i405/i405n_2006-11-06.csv", "increasing", 53),
    ],
)
@pytest.mark.slow
def test_real_corridors(file, direction, stations):
    listed = [f"detectors.stations_file={shared_file('i405/meta_405N_D7.csv')}", "steps=120"] * (
        "405" in file
    )
    scenario = fb.load_scenario(
        "corridor", f"detectors.file={shared_file(file)}", "detectors.keep_every=3", *listed
    )
    assert f"{stations} stations" in scenario.notes()[0]
    assert f"toward {direction}" in " ".join(scenario.notes())
    result = fb.compare(scenario, [fb.load_filter("local_enkf", "corridor")], runs=1)
    assert result.beeq < 0.75
    assert 0.7 < result.spread / result.rmse < 1.3


def final_damage(tmp_path, postmiles, epicentre_lat, steps):
    """On I-880, which had no earthquake that day."""
    rows = "".join(f"at {mile},msc_steel,37.55,-122.03,{mile}\n" for mile in postmiles)
    (tmp_path / "bridges.csv").write_text(f"name,class,lat,lon,postmile\n{rows}")
    quake = f"model.quake={{time_min:5,magnitude:6.5,lat:{epicentre_lat},lon:-122.03}}"
    files = (
        f"detectors.file={shared_file('i880/i880_nb.csv')}",
        f"model.bridges_file={tmp_path}/bridges.csv",
    )
    scenario = fb.load_scenario(
        "corridor", *files, quake, "detectors.direction=increasing", f"steps={steps}"
    )
    result = fb.compare(scenario, [fb.load_filter("mm_enkf", "corridor")], runs=1)
    return result.damage_probability.isel(filter=0, run=0, step=-1)


@pytest.mark.slow
def test_bridges_that_plainly_carry_traffic_are_not_found_badly_damaged(tmp_path):
    final = final_damage(tmp_path, [17.2, 17.4, 18.2, 19.6, 21], 37.7, 240)
    assert (final.sel(state="total") < 0.01).all()
    assert (final.sel(state="high") < 0.25).all()


@pytest.mark.slow
def test_an_ordinary_queue_is_not_blamed_on_a_distant_earthquake(tmp_path):
    assert final_damage(tmp_path, [26.3], 33, 100).sel(state="insignificant") > 0.99


@pytest.mark.slow
def test_by_default_scores_are_of_held_out_stations_and_the_estimate_is_from_all(command):
    frame = wavy(steps=60)
    frame.to_csv("r.csv", index=False)
    words = "scenario=corridor detectors.file=r.csv detectors.direction=increasing"
    words += " filter.members=10 filter.memory=1e-6 workers=1"
    assert "No winner" not in command(f"-m {words} filter=enkf,interpolation out=a").out
    job = fb.open_results("a").sel({"filter": "interpolation", "filter.memory": "1e-06"})
    read = frame.pivot(index="time", columns="station", values="occupancy").to_numpy() / 0.0065
    misses = read[:, 1:-1] - (read[:, :-2] + read[:, 2:]) / 2
    assert job.rmse.item() == pytest.approx(np.sqrt((misses**2).mean(axis=1)).mean(), rel=0.01)
    assert np.nanmax(abs(job.estimate - job.truth)) < 0.01

    given = command(f"-m {words} filter=enkf,interpolation detectors.folds=0 out=b").out
    assert "No winner is named: the filters are scored on the readings that they were" in given
