"""What is said of a bridge when its stations fail or say little. No ensemble filter runs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.models.traffic.sumo.forms import summed_readings
from filterbench.models.traffic.verdicts import bridges
from filterbench.models.traffic.verdicts.judge import damage_so_far
from filterbench.models.traffic.verdicts.verdict import CAUSES
from support import shared_file, shock_waves
from support.shock_waves import DEMAND, LOSS_MINUTE, START, readings

QUAKE = "+model.quake={magnitude:6.8,lat:36.15,lon:-90,time_min:30}"
SHOCK, HELD = START + pd.Timedelta(minutes=LOSS_MINUTE), ["restricted", "closed"]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def judged(frame, *words, listed=None):
    """A row for each bridge and interval, with the minute at which that ends."""
    frame.to_csv("r.csv", index=False)
    (shock_waves.bridges() if listed is None else listed).to_csv("b.csv", index=False)
    scenario = fb.load_scenario(
        "corridor", "detectors.file=r.csv", "model.bridges_file=b.csv", *words
    )
    monitor = scenario.observation.monitor_for(scenario.model)
    road, rows = monitor.road, []
    state = road.first()
    for t, reading in enumerate(scenario.trial(0, 0, reference=np.empty(0)).readings, 1):
        prior, minute = damage_so_far(scenario.model, t), t * road.line.minutes
        state = road.next(state, monitor.measured(reading), prior)
        found = bridges.verdicts(road, state, prior, minute, scenario.clock.since)
        when = {"minute": minute, "time": scenario.clock.at(minute)}
        rows += [
            {"bridge": n, **when, **v._asdict()} for n, v in zip(road.names, found, strict=True)
        ]
    assert {row["cause"] for row in rows} <= CAUSES.keys()
    return pd.DataFrame(rows).set_index(["bridge", "minute"]).sort_index()


@pytest.mark.parametrize("seconds", [30, 300])
def test_a_fallen_bridge_whose_feed_freezes_is_not_open(seconds):
    frame, values = readings(0, seconds=seconds), ["count", "occupancy", "speed_kmh"]
    frame.loc[frame.time > SHOCK, values] = np.nan
    frame[values] = frame.groupby("station")[values].ffill()
    late = judged(frame, QUAKE).loc["B"].loc[LOSS_MINUTE + 2 :]
    assert "open" not in set(late.verdict)


def test_traffic_that_may_go_round_lost_stations_does_not_cross():
    frame = readings(DEMAND)
    frame[["count", "occupancy"]] /= 3  # So little that one ramp could carry it.
    frame = frame[~(frame.station.isin(["s4", "s5"]) & (frame.time >= SHOCK))]
    last = judged(frame, QUAKE).loc["B", 70]
    assert (last.verdict, last.cause) == ("unknown", "station_fault")


def test_a_first_repeat_of_five_minutes_counts_is_no_evidence_of_crossing():
    frame, values = readings(DEMAND, seconds=300), ["count", "occupancy", "speed_kmh"]
    frame.loc[frame.time > SHOCK + pd.Timedelta(minutes=5), values] = np.nan
    frame[values] = frame.groupby("station")[values].ffill()
    assert "open" not in set(judged(frame, QUAKE).loc["B"].loc[LOSS_MINUTE + 1 :].verdict)


def test_speeds_beyond_a_lost_station_may_be_those_of_a_ramp():
    frame = readings(DEMAND, seconds=300).drop(columns=["count", "occupancy"])
    frame = frame[~((frame.station == "s5") & (frame.time >= SHOCK))]
    assert judged(frame, QUAKE).verdict["B", 70] == "unknown"


def test_an_exit_whose_share_grows_is_no_loss():
    """More vehicles go missing than the gap could hold, and no queue comes."""
    frame = readings(DEMAND, minutes=180, seconds=300)
    leaves = ((frame.time - START) / pd.Timedelta(minutes=60) - 0.5).clip(0, 1) * 0.45
    beyond = frame.station.str[1:].astype(int) >= 5
    for name in ("count", "occupancy"):
        frame[name] = frame[name] * (1 - leaves * beyond)
    assert set(judged(frame, QUAKE).loc["B"].loc[120:].verdict) == {"open"}


def test_speeds_alone_give_verdicts_and_no_flow():
    frame = readings(1500).drop(columns=["count", "occupancy"])
    rows = judged(frame, QUAKE)
    assert (rows.verdict["B", 25], rows.verdict["B", 60]) == ("open", "restricted")
    assert rows[["flow_vph", "capacity_vph"]].isna().all(axis=None)
    assert not rows.reason.str.contains("veh/h").any()


def test_a_small_and_distant_earthquake_is_as_none():
    far = "+model.quake={magnitude:4,lat:39.96,lon:-90,time_min:30}"
    shaken, calm = (judged(readings(3800), *words) for words in ([far], []))
    assert list(shaken.verdict) == list(calm.verdict)
    np.testing.assert_allclose(shaken.probability, calm.probability, atol=1e-3)


def test_the_occupancies_of_a_quiet_night_are_percentages():
    frame = readings(DEMAND, minutes=20).rename(columns={"occupancy": "occupancy_pct"})
    frame["count"] = np.random.default_rng(0).poisson(0.7, len(frame))
    frame["occupancy_pct"] = (0.22 * frame["count"]).clip(upper=0.5)
    assert not judged(frame).verdict.isin(HELD).any()


def test_a_bridge_whose_coordinates_belie_its_position_is_refused_by_name():
    listed = shock_waves.bridges().assign(lon=[-90, 90, -90])
    with pytest.raises(fb.InputError, match=r"bridges\.B.*km from its position along the road"):
        judged(readings(DEMAND, minutes=10), listed=listed)


STORIES = (
    "closed one_lane crawl reopened night dead_of_night detour cordon frozen_near frozen_feed "
    "power_loss everyone_stops crash_elsewhere evacuation"
)


@pytest.mark.slow
@pytest.mark.parametrize("story", STORIES.split())
def test_sumos_stories(story):
    folder = Path(shared_file("sumo_stories")) / story
    frame = pd.read_csv(folder / "readings.csv.gz").assign(direction="increasing")
    answers = pd.read_csv(folder / "answers.csv", parse_dates=["from", "until"])
    listed, quake = pd.read_csv(folder / "bridges.csv"), f"model.quake.file={folder}/event.geojson"
    long = summed_readings(frame, 30)
    speeds, long_speeds = (each.drop(columns=["count", "occupancy_pct"]) for each in (frame, long))
    for form in (frame, long, speeds, long_speeds):
        rows, right = judged(form, quake, listed=listed), []
        for _, answer in answers.iterrows():
            own = rows.loc[answer.bridge]
            own = own[(own.time > answer["from"]) & (own.time <= answer.until)]
            said = own.verdict
            # As in the study's marking, "one of these" is right if the fallen bridge is among them.
            is_shared = (own.group == "B") & (answer.bridge != "B") & (form is speeds)
            right += list(said.isin(answer.right.split("|")) | is_shared)
            assert not (answer.right.startswith("closed") and "open" in set(said))
        # Five minutes hide a mild queue, and their speeds seldom show where traffic stopped.
        is_blurred = form is long_speeds or (form is long and story == "one_lane")
        assert np.mean(right) >= 0.85 or is_blurred


@pytest.mark.slow
def test_an_ordinary_day_of_i405_convicts_few_bridges():
    from benchmarks.fit_verdicts import ORDINARY_DAYS, Parameters, RealDay

    shared_file("i405")
    found = RealDay(*ORDINARY_DAYS[1]).scores(Parameters())
    assert found["false_minutes"] <= 0.005 * found["other_minutes"]
    assert found["open_minutes"] >= 0.95 * found["other_minutes"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(20012, id="an everyday queue drains from the station after it"),
        pytest.param(48, id="it falls at the end of five minutes"),
        pytest.param(35, id="the station before it fails"),
    ],
)
def test_a_bridge_that_sumo_shuts_is_closed(case):
    from benchmarks.fit_verdicts import Parameters, SimulatedDay

    found = SimulatedDay(case).scores(Parameters())
    assert found["right_minutes"] == found["loss_minutes"] > 20
