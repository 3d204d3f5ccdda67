"""What a corridor learns from days whose truth was planted."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import filterbench as fb
from filterbench.filters import Interpolation
from filterbench.io import storage
from filterbench.models.traffic.commands.calibrate import findings
from filterbench.models.traffic.corridor.history.learning import fit_dynamics
from support import ROOT, rng, shared_file, shock_waves, weeks

STORED = ROOT / "tests/formats/1/corridor.calibration"
PAST, TODAY = weeks.days(3, 4), weeks.days(7 + 7 / 24, 2 / 24, seed=1)  # Monday, 07:00 to 09:00.
SHORT = weeks.days(6 / 24, 4 / 24)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def corridor(*overrides, today=TODAY, past=SHORT, history="past.csv"):
    today.to_csv("today.csv", index=False)
    past.to_csv("past.csv", index=False)
    files = "detectors.file=today.csv", f"detectors.history={history}"
    return fb.load_scenario("corridor", *files, "detectors.folds=0", *overrides)


def estimate(scenario):
    """Each station's last density, in veh/km."""
    method = fb.load_filter("local_enkf", "corridor", "filter.members=20")
    parts = scenario.model, scenario.observation, scenario.trial(0, 0).readings[:6]
    cells = scenario.model.grid.cells_at(scenario.fit.along_km)
    return fb.assimilate(method, *parts, rng()).mean[cells]


def without(frame, station):
    return frame[frame.station != station]


def spelled(frame, zone, written_in=None):
    times = frame.time.dt.tz_localize(zone, nonexistent="NaT").dt.tz_convert(written_in or zone)
    return frame.assign(time=times).dropna(subset="time")


def test_the_usual_week_and_each_stations_bias_and_noise_are_recovered():
    learnt = findings(corridor(past=PAST))
    usual = learnt.usual_density.drop_sel(station="s3").mean("station")
    for weekday, minute, planted in (("Tuesday", 480, 15), ("Tuesday", 60, 7), ("Sunday", 480, 7)):
        assert usual.sel(weekday=weekday, minute=minute) == pytest.approx(planted, rel=0.08)
    np.testing.assert_allclose(learnt.density_bias, 30 * (weeks.KM == weeks.BIASED), atol=3)
    assert learnt.noise.sel(station="s5") > 1.8 * learnt.noise.drop_sel(station="s5").max()
    assert not learnt.queue_days.any()


def test_departures_that_move_upstream_are_recovered():
    departures = rng().normal(0, 0.1, (3000, 7))
    for row in range(1, len(departures)):
        before = departures[row - 1]
        departures[row] += weeks.KEPT * before + weeks.TAKEN * np.append(before[1:], 0)
    usual = np.full(departures.shape, 3.0)
    found = fit_dynamics(usual + departures, usual, weeks.KM, 1, 0.5)
    planted = weeks.KEPT * np.eye(7) + weeks.TAKEN * np.eye(7, k=-1)
    np.testing.assert_allclose(found.transition[:7, 1:5], planted[:, 1:5], atol=0.1)


def test_a_silenced_station_beats_interpolation_and_its_readings_reach_no_filter():
    scenario = corridor("detectors.keep_every=2")
    truth, found = TODAY.density_vpkm.to_numpy().reshape(-1, 7)[5], estimate(scenario)
    between = (truth[:-1:2] + truth[2::2]) / 2
    errors = [np.linalg.norm(each - truth[1::2]) for each in (found[1::2], between)]
    assert errors[0] < 0.7 * errors[1]
    changed = TODAY.copy()
    changed.loc[changed.station.isin(["s1", "s3", "s5"]), ["density_vpkm", "flow_vph"]] *= 0.5
    other = corridor("detectors.keep_every=2", today=changed)
    np.testing.assert_array_equal(estimate(other), found)


@pytest.mark.parametrize(
    ("past", "problem"),
    [
        (weeks.days(7, 0.3), "overlaps"),
        (SHORT[SHORT.time.dt.minute % 10 == 0], "every 600 s"),
        (spelled(SHORT, "UTC"), "both have a zone"),
        (SHORT.assign(station="x" + SHORT.station), "shares no station"),
        (SHORT[:21], "needs at least 35 minutes"),
    ],
)
def test_a_history_that_cannot_serve_is_refused(past, problem):
    with pytest.raises(fb.SettingError, match=problem):
        corridor(past=past)


IN_MILES = SHORT.assign(milepost=SHORT.position_km / 1.609344, speed_mph=SHORT.speed_kmh / 1.609344)
IS_DEAD = SHORT.station == "s2"
HARD = {
    "a station with no history": {"past": without(SHORT, "s2")},
    "a station with only history": {"today": without(TODAY, "s2")},
    "one hour": {"past": weeks.days(7 / 24, 1 / 24)},
    "no past speeds": {"past": SHORT.drop(columns="speed_kmh")},
    "no past flows": {"past": SHORT.drop(columns="flow_vph")},
    "no past densities": {"past": SHORT.drop(columns="density_vpkm")},
    "no speeds today": {"today": TODAY.drop(columns="speed_kmh")},
    "no densities today": {"today": TODAY.drop(columns="density_vpkm")},
    "other units": {"past": IN_MILES.drop(columns=["position_km", "speed_kmh"])},
    "other positions": {"past": SHORT.assign(position_km=SHORT.position_km + 40)},
    "other positions and a lost station": {
        "past": SHORT.assign(position_km=40 - SHORT.position_km, direction="decreasing"),
        "today": without(TODAY, "s2"),
    },
    "a dead station": {
        "past": SHORT.assign(**{k: SHORT[k].mask(IS_DEAD, 0) for k in SHORT.columns[-3:]})
    },
}


@pytest.mark.parametrize("case", HARD)
def test_an_imperfect_history_still_gives_the_traffic(case):
    truth = TODAY.density_vpkm.to_numpy().reshape(-1, 7)[5]
    np.testing.assert_allclose(estimate(corridor(**HARD[case])), truth, rtol=0.2)


def test_readings_of_speed_alone_use_the_historys_speeds():
    scenario = corridor(today=TODAY.drop(columns=["density_vpkm", "flow_vph"]))
    assert "the readings have only speed" in " ".join(scenario.notes())
    assert scenario.observation.speed_only
    assert np.isfinite(estimate(scenario)).all()


@pytest.mark.parametrize(("past_in", "today_in"), [(None, None), ("UTC", None), (None, "UTC")])
def test_the_usual_day_follows_the_roads_clock_across_a_clock_change(past_in, today_in):
    zone = "America/Los_Angeles"  # Its clocks changed on Sunday 10 March 2024.
    # UTC cannot show the change, so beside it both days come after that.
    past = weeks.days(7 + 6 / 24, 4 / 24) if past_in or today_in else SHORT
    today = weeks.days(8 + 7 / 24, 2 / 24)
    scenario = corridor(past=spelled(past, zone, past_in), today=spelled(today, zone, today_in))
    assert scenario.model.habits.clock.at(0).hour == 7
    usual = findings(scenario).usual_density.sel(weekday="Tuesday").mean("station")
    assert usual.idxmax("minute") == pytest.approx(480, abs=30)


def test_a_saved_calibration_and_any_naming_of_the_files_give_the_same_numbers(command):
    expected = estimate(corridor())
    Path("days").mkdir()
    for name, half in SHORT.groupby(SHORT.time.dt.hour // 8):
        half.to_csv(f"days/{name}.csv", index=False)
    saved, shown = command("calibrate days --output cal.nc"), command("calibrate cal.nc")
    assert (saved.code, saved.out) == (0, shown.out + "Saved: cal.nc\n")
    assert "--force" in command("calibrate days --output cal.nc").err
    for history in ("cal.nc", "days", "days/*.csv", "[days/0.csv,days/1.csv]"):
        np.testing.assert_array_equal(estimate(corridor(history=history)), expected)


def test_a_calibration_of_format_1_opens_and_a_newer_or_damaged_one_is_named(command):
    learnt = findings(corridor(history=STORED))
    assert learnt.density_bias.sel(station="s3") == pytest.approx(30, abs=3)
    stored = xr.load_dataset(STORED, engine="h5netcdf")
    stored.assign_attrs(format_version=99).to_netcdf("newer.nc", engine="h5netcdf")
    assert "99" in command("calibrate newer.nc").err
    Path("cut.nc").write_bytes(STORED.read_bytes()[:5000])
    assert "cut.nc is damaged" in command("calibrate cut.nc").err


def test_calibrate_warns_of_a_station_that_reads_far_from_its_neighbours(command):
    SHORT.assign(density_vpkm=SHORT.density_vpkm * (1 + 2 * IS_DEAD)).to_csv("past.csv")
    out = command("calibrate past.csv").out
    assert "Warning: s2 reads" in out
    assert out.count("times its neighbours") == 1


def queue_day(day, vph):
    frame = shock_waves.readings(vph, seconds=120, seed=day)
    return frame.assign(time=frame.time + pd.Timedelta(days=day))


@pytest.mark.parametrize(
    ("vph", "history", "verdict"),
    [(3800, "null", "restricted"), (3800, "past.csv", "open"), (1800, "past.csv", "restricted")],
)
def test_a_queue_that_recurs_is_no_news_but_a_further_loss_is(vph, history, verdict):
    shock_waves.bridges().to_csv("b.csv", index=False)
    quake = "+model.quake={magnitude:6.8,lat:36.15,lon:-90,time_min:30}"
    days = {"past": pd.concat(queue_day(k, 3800) for k in range(3)), "today": queue_day(3, vph)}
    scenario = corridor("model.bridges_file=b.csv", quake, history=history, **days)
    method = fb.load_filter("enkf", "corridor", "filter.members=8")
    live = fb.Live(method, scenario.model, scenario.observation)
    for reading in scenario.trial(0, 0).readings:
        live.update(reading)
    assert live.estimate()["verdicts"]["B"]["verdict"] == verdict


def test_the_capacity_is_what_leaves_a_queue_once_it_is_freed():
    frames = [shock_waves.readings(1500, lasts_minutes=15, seconds=120, seed=k) for k in range(3)]
    days = [f.assign(time=f.time + pd.Timedelta(days=k)) for k, f in enumerate(frames)]
    learnt = findings(corridor(past=pd.concat(days[:2]), today=days[2]))
    np.testing.assert_allclose(learnt.capacity[4:], shock_waves.CAPACITY, rtol=0.1)


@pytest.mark.parametrize("history", ["null", "past.csv"])
def test_a_ramp_makes_its_step(history):
    def joined(frame):
        density = np.where(frame.position_km > 3, 36, 24) * rng().normal(1, 0.01, len(frame))
        frame = frame.assign(density_vpkm=density, speed_kmh=100, flow_vph=100 * density)
        return frame[~frame.station.isin(["s2", "s3", "s4"])]

    ramp = {"station": "r", "position_km": 3.0, "type": "on", "flow_vph": 1200}
    pd.DataFrame({"time": pd.concat([SHORT, TODAY]).time.unique(), **ramp}).to_csv("ramps.csv")
    days = {"past": joined(SHORT), "today": joined(TODAY)}
    scenario = corridor("detectors.ramps_file=ramps.csv", history=history, **days)
    parts = scenario.model, scenario.observation, scenario.trial(0, 0).readings[:8]
    mean = fb.assimilate(fb.load_filter("local_enkf", "corridor"), *parts, rng()).mean
    cells = scenario.model.grid.cells_at(scenario.fit.axis(np.array([2.6, 3.4])))
    np.testing.assert_allclose(mean[cells], [24, 36], atol=2.5)  # A straight line gives 29 and 31.


@pytest.mark.parametrize("calibration", ["", "detectors.file=night.csv"])
def test_live_starts_at_once_on_the_sources_clock_and_resumes(command, calibration):
    SHORT.to_csv("past.csv", index=False)
    weeks.days(2, 1 / 24).to_csv("night.csv", index=False)
    rows = without(TODAY, "s3")[: 6 * 14].to_csv(index=False).splitlines(keepends=True)
    words = f"live now.csv detectors.history=past.csv {calibration} filter.members=20 --once"
    for name, ends in (("whole", [None]), ("parts", [1, 40, None])):
        for end in ends:
            Path("now.csv").write_text("".join(rows[:end]))
            done = command(f"{words} --forecast 10 --output {name} --checkpoint {name}.npz")
            assert done.code == 0, done.err
    assert Path("parts").read_text() == Path("whole").read_text()
    habits = storage.load(Path("parts.npz"))[0]["settings"]["model"]["habits"]
    assert habits["start"] == TODAY.time[0].timestamp()
    last = json.loads(Path("whole").read_text().splitlines()[-1])
    assert last["time"].startswith("2024-03-11T07:55")
    # The silent station has its bias and the peak, and the forecast does not fall toward the night.
    at_station = np.interp(
        weeks.BIASED, np.array(last["position"]) - last["position"][0], last["density"]["mean"]
    )
    assert at_station == pytest.approx(15 * weeks.LANES * weeks.BIAS, rel=0.12)
    assert np.median(last["forecast"][0]["density"]["mean"]) == pytest.approx(47, rel=0.12)


@pytest.mark.slow
def test_history_beats_interpolation_on_i210():
    frame = pd.read_csv(shared_file("i210/i210_w.csv.gz"))
    days = {"past": frame[frame.time < "2014-02-06"], "today": frame[frame.time >= "2014-02-06"]}
    ramps = f"detectors.ramps_file={shared_file('i210/ramps.csv.gz')}"
    scenario = corridor("detectors.keep_every=3", "steps=288", ramps, **days)
    methods = [fb.load_filter("local_enkf", "corridor"), Interpolation()]
    result = fb.compare(scenario, methods, runs=1)
    assert result.rmse[0] < 0.7 * result.rmse[1]
