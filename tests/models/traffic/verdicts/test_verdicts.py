"""Verdicts on roads whose truth is a closed form, a simulator's or a real day's."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.models.traffic.verdicts.judge import judge_for
from support import rng, shared_file, shock_waves
from support.shock_waves import BRIDGES, DEMAND, LOSS_MINUTE, START, readings

QUAKE = "+model.quake={magnitude:6.8,lat:36.15,lon:-90,time_min:30}"
FILES = "detectors.file=r.csv model.bridges_file=b.csv"
QUICK = "filter.members=12 detectors.folds=0 workers=1"
HELD = ["restricted", "closed"]


def write(frame, bridges=BRIDGES):
    frame.to_csv("r.csv", index=False)
    shock_waves.bridges(bridges).to_csv("b.csv", index=False)


def corridor_of(frame):
    write(frame)
    return fb.load_scenario("corridor", *FILES.split(), QUAKE)


@pytest.fixture
def judged(command):
    """The rows of verdicts.csv for a detector file, by bridge and minute."""

    def run(frame, words=QUAKE, bridges=BRIDGES, name="local_enkf"):
        write(frame, bridges)
        done = command(f"-m scenario=corridor {FILES} {QUICK} out=a {words}")
        assert done.code == 0, done.err
        rows, run.out = pd.read_csv("a/verdicts.csv", parse_dates=["time"]), done.out
        rows["minute"] = (rows.time - START) // pd.Timedelta(minutes=1)
        return rows[rows["filter"] == name].set_index(["bridge", "minute"]).sort_index()

    return run


@pytest.mark.parametrize(
    ("vph", "verdict", "seconds", "words"),
    [
        (0, "closed", 30, QUAKE),
        (1800, "restricted", 30, QUAKE),
        (3800, "restricted", 30, QUAKE),
        (1800, "restricted", 300, QUAKE),
        (1800, "restricted", 30, ""),
    ],
)
@pytest.mark.slow
def test_one_queue_has_one_cause_and_what_leaves_is_its_capacity(
    judged, vph, verdict, seconds, words
):
    rows = judged(readings(vph, seconds=seconds), words)
    assert len(rows) == 3 * 70
    late = rows.loc["B"].loc[LOSS_MINUTE + 15 :]
    assert set(late.verdict) == {verdict}
    np.testing.assert_allclose(late.capacity_vph, vph, atol=200)
    assert ((late.capacity_low <= vph) & (vph <= late.capacity_high)).mean() > 0.8
    assert not rows.loc[["A", "C"]].verdict.isin(HELD).any()
    assert set(rows.loc["B"].loc[5:LOSS_MINUTE].verdict) == {"open"}
    assert rows.reason["B", 70].startswith("queue upstream since 08:3")
    header, *lines = judged.out.partition("\nVerdicts, ")[2].splitlines()[1:]
    why = slice(header.index("why"), header.index("held"))  # The terminal folds that column.
    assert rows.reason["B", 70] in " ".join(" ".join(line[why] for line in lines).split())
    if vph:
        assert rows.reason["A", 70].endswith("in a queue from further on")
        assert rows.flow_vph["C", 70] == pytest.approx(vph, rel=0.1)
    else:
        assert rows.reason["C", 70] == "no traffic reaches it"
        damage = fb.open_results("a").damage_probability.sel(filter="local_enkf").isel(step=-1)
        assert damage.sel(site="B", state="total") > 0.9


@pytest.mark.slow
def test_an_earthquake_alone_convicts_no_bridge(judged):
    rows = judged(readings(DEMAND), bridges=BRIDGES | {"far": 18.0, "before": -1.0})
    assert set(rows.drop(["far", "before"]).verdict) == {"open"}
    assert set(rows.loc[["far", "before"]].cause) == {"no_station"}
    assert rows.flow_vph["B"].mean() == pytest.approx(DEMAND, rel=0.03)


def test_a_capacity_recovers(judged):
    rows = judged(readings(1500, lasts_minutes=15)).loc["B"]
    assert (rows.verdict[44], set(rows.verdict.loc[52:])) == ("restricted", {"open"})
    assert rows.capacity_low[70] > 0.9 * shock_waves.CAPACITY


@pytest.mark.slow
def test_two_bridges_with_no_station_between_are_one_of_these(judged):
    rows = judged(readings(1500), bridges=BRIDGES | {"B2": 6.9}).xs(70, level="minute")
    for name in ("B", "B2"):
        assert rows.reason[name].startswith(
            "one of these, which the stations cannot tell apart: B, B2"
        )
    assert rows.probability[["B", "B2"]].tolist() == pytest.approx([0.5, 0.5], abs=0.05)


@pytest.mark.slow
def test_a_bottleneck_may_lie_where_there_is_no_bridge(judged):
    rows = judged(readings(1500, head_km=8.8))
    assert set(rows.verdict) == {"open"}
    assert "s5 to s6" in judged.out


@pytest.mark.parametrize("fault", ["silent", "zeros"])
@pytest.mark.slow
def test_a_station_that_the_shock_kills_is_not_an_empty_road(judged, fault):
    frame = readings(DEMAND)
    dead = (frame.station == "s5") & (frame.time >= START + pd.Timedelta(minutes=LOSS_MINUTE))
    frame.loc[dead, ["count", "occupancy", "speed_kmh"]] = 0
    rows = judged(frame[~dead] if fault == "silent" else frame)
    assert not rows.verdict.isin(HELD).any()
    assert set(rows.xs(70, level="minute").verdict) == {"open"}


@pytest.mark.slow
def test_california_finds_a_large_loss_and_gives_no_alarm_before(judged):
    rows = judged(readings(1500), "filter=enkf,california", name="california")
    assert set(rows.loc["B"].loc[45:].verdict) == {"restricted"}
    assert set(rows.drop("B").verdict) == set(rows.loc["B"].loc[:30].verdict) == {"open"}


@pytest.mark.parametrize("vph", [0, 2000])
def test_the_queue_grows_as_the_lost_flow_implies_and_the_forecast_carries_it_on(command, vph):
    scenario = corridor_of(readings(vph))
    model, method = scenario.model, fb.load_filter("local_enkf", "corridor", "filter.members=50")
    live, km = fb.Live(method, model, scenario.observation), model.grid.centres_km + 0.4
    for reading in scenario.trial(0, 0).readings[: 2 * (LOSS_MINUTE + 10)]:
        live.update(reading)
    for ahead, estimate in ((0, live.estimate()), (10, live.forecast([10])[0])):
        true = shock_waves.density(km, np.array(LOSS_MINUTE + 10.0 + ahead), 7.3, vph, 999)
        mean = np.array(estimate["density"]["mean"])
        assert mean[km < 7.3].sum() == pytest.approx(true[km < 7.3].sum(), rel=0.15)
        assert mean[km > 7.6].mean() == pytest.approx(vph / shock_waves.FREE_KMH, abs=8)


@pytest.mark.slow
def test_live_says_what_the_file_does(command, judged):
    frame = readings(0, minutes=50)
    frame.loc[(frame.station == "s1") & (frame.index > 100), ["count", "occupancy"]] = 0
    rows = judged(frame, "")
    done = command(f"live r.csv --once --forecast 0 {FILES} filter.members=12")
    lines = [json.loads(line) for line in done.out.splitlines()][1::2]
    for bridge in BRIDGES:
        assert [line["verdicts"][bridge]["verdict"] for line in lines] == list(rows.verdict[bridge])
    assert lines[-1]["readings"] < lines[0]["readings"]
    assert lines[-1]["bottlenecks"][0]["between"] == ["s4", "s5"]


def test_a_queue_has_no_tail_where_no_station_reads_the_traffic(command):
    from filterbench.models.traffic.corridor.placing import Tails, next_tails
    from filterbench.models.traffic.verdicts.road_filter import RoadState

    scenario = corridor_of(readings(0))
    monitor = scenario.observation.monitor_for(scenario.model)
    found = monitor.first_findings()
    for t, reading in enumerate(scenario.trial(0, 0, reference=np.empty(0)).readings, 1):
        found = monitor.next_findings(found, reading, t)
    state, tails = RoadState.unpacked(found), Tails(*found["tails"])
    assert np.isfinite(tails.tail_km).any()
    state.stations.history[..., :5] = np.nan
    assert np.isnan(next_tails(tails, monitor.road, state).tail_km).all()


def test_the_truth_file_scores_the_whole_field(command):
    write(readings(DEMAND, minutes=10))
    points = pd.DataFrame({"time": START + pd.Timedelta(minutes=9), "position_km": [2.0, 6.0]})
    points.assign(density_vpkm=[50 + 30, 50 - 40]).to_csv("t.csv", index=False)
    command(f"scenario=corridor {FILES} detectors.truth_file=t.csv filter=interpolation out=a")
    found = pd.read_csv("a/summary.csv").field_density_rmse[0]
    assert found == pytest.approx(np.sqrt((30**2 + 40**2) / 2), abs=1.5)


@pytest.mark.slow
def test_a_twins_unwatched_bridge_is_never_called_damaged(command):
    command("scenario=network filter=mm_enkf runs=1 out=a")
    rows = pd.read_csv("a/verdicts.csv").set_index("bridge")
    last = rows.verdict[rows.time == 45]
    assert list(last[["North river", "South creek", "Town"]]) == ["closed", "restricted", "unknown"]
    assert not rows.drop(["North river", "South creek"]).verdict.isin(HELD).any()
    command("scenario=i155_total filter=mm_enkf observation.density_at=[0] runs=1 out=b")
    assert set(pd.read_csv("b/verdicts.csv").verdict) == {"unknown"}


@pytest.mark.slow
def test_a_twins_bridge_is_restricted_while_its_queue_stands_under_every_filter(command):
    command("-m scenario=i155_high filter=enkf,sqrt_enkf,local_enkf,mm_enkf runs=1 workers=1 out=a")
    said = pd.read_csv("a/verdicts.csv").pivot(index="time", columns="filter", values="verdict")
    said = said[["enkf", "sqrt_enkf", "local_enkf", "mm_enkf"]]
    assert set(said.loc[2:10].stack()) == {"open"}
    assert set(said.loc[14:].stack()) == {"restricted"}


def test_a_twin_that_is_run_live_is_judged_alike_and_resumes(tmp_path):
    scenario = fb.load_scenario("i155_high")
    method = fb.load_filter("enkf", "i155_high", "filter.members=8")
    first, second = (fb.Live(method, scenario.model, scenario.observation) for _ in range(2))
    for reading in scenario.trial(0, 0, reference=np.empty(0)).readings[:60]:
        first.update(reading)
    first.save(tmp_path / "state.npz")
    second.restore(tmp_path / "state.npz")
    assert first.estimate()["verdicts"] == second.estimate()["verdicts"]
    assert second.estimate()["verdicts"]["Caruthersville"]["verdict"] == "restricted"


def test_a_checkpoint_that_lacks_a_later_finding_keeps_the_others():
    from dataclasses import replace

    from filterbench._compat.checkpoints import with_present_findings

    scenario = fb.load_scenario("i155_high")
    live = fb.Live(fb.load_filter("enkf", "i155_high"), scenario.model, scenario.observation)
    for reading in scenario.trial(0, 0, reference=np.empty(0)).readings[:60]:
        live.update(reading)
    earlier = {k: v for k, v in live.belief.findings.items() if "peak_vph" not in k}
    monitor = judge_for(scenario.model, scenario.observation, fb.load_filter("enkf", "i155_high"))
    found = with_present_findings(replace(live.belief, findings=earlier), monitor, 60).findings
    assert found.keys() == live.belief.findings.keys()
    np.testing.assert_array_equal(found["0.belief"], earlier["0.belief"])


def last_verdicts(*overrides):
    """Each minute's verdicts, by the readings' clock."""
    scenario, found = fb.load_scenario("corridor", *overrides), {}
    method = fb.load_filter("enkf", "corridor", "filter.members=4")
    judge = judge_for(scenario.model, scenario.observation, method)

    def watch(t, belief):
        if t and t % 2 == 0:
            verdicts = judge.verdicts(belief, t, scenario.clock.since)
            clock = f"{scenario.clock.at(t / 2):%H:%M}"
            found[clock] = dict(zip(scenario.model.road.bridges, verdicts, strict=True))

    given = scenario.trial(0, 0, reference=np.empty(0)).readings
    fb.assimilate(method, scenario.model, scenario.observation, given, rng(), [watch])
    return found


@pytest.mark.slow
def test_the_real_blockage_of_i24():
    folder = Path(shared_file("i24_blockage"))
    found = last_verdicts(
        f"detectors.file={folder}/i24_2023-12-08.csv.gz",
        f"model.bridges_file={folder}/made_up_bridges.csv",
    )
    said = [found[clock]["MP63.35"].verdict for clock in ("08:00", "08:12", "08:25", "09:45")]
    assert said == ["open", "restricted", "restricted", "open"]
    assert 800 <= found["08:25"]["MP63.35"].capacity_vph <= 1700
    convicted = {name for each in found.values() for name, v in each.items() if v.verdict in HELD}
    assert convicted == {"MP63.35"}


@pytest.mark.parametrize("dropped", [["count", "occupancy"], ["count", "speed_kmh"], ["speed_kmh"]])
@pytest.mark.slow
def test_a_loss_and_its_end_are_followed_with_fewer_quantities(judged, dropped):
    rows = judged(readings(1500, lasts_minutes=20).drop(columns=dropped)).loc["B"]
    assert rows.verdict[49] == "restricted"
    assert not rows.verdict.loc[62:].isin(HELD).any()
    assert "diverged" not in judged.out
