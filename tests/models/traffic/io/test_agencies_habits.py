"""Idle lanes, times that end intervals, lists of detectors, wrong coordinates, and odd paths."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.models.traffic.io.detectors import read_detectors
from filterbench.models.traffic.io.options import DetectorOptions
from support import weeks

EIGHT = pd.Timestamp("2024-05-02 08:00Z").timestamp()


@pytest.fixture
def read(tmp_path):
    def read(lines, stations=None, **options):
        (tmp_path / "d.csv").write_text("\n".join(lines))
        if stations:
            (path := tmp_path / "stations.csv").write_text("\n".join(stations))
            options["stations_file"] = str(path)
        return read_detectors(DetectorOptions(file=str(tmp_path / "d.csv"), **options))

    return read


@pytest.mark.parametrize(
    ("header", "lanes", "speed"),
    [
        ("speed_kmh", ("100", "0"), 100),
        ("speed_kmh,count", ("100,9", "0,3"), 100),
        ("speed_kmh,occupancy", ("100,0.05", "0,0"), 100),
        ("speed_kmh,occupancy", ("20,0.4", "0,0.9"), 10),
    ],
)
def test_only_a_lane_in_which_vehicles_stand_has_a_speed_of_zero(read, header, lanes, speed):
    rows = [
        f"2024-05-02 08:0{m},S{s},{s},{k},{lanes[k * (m == 0)]}"
        for m in range(4)
        for s in range(2)
        for k in range(2)
    ]
    assert (
        read([f"time,station,position_km,lane,{header}", *rows]).unscreened["speed"][0, 0] == speed
    )


def ending(header, *times):
    rows = [f"{t},S{s},{s},{500 + k + s}" for k, t in enumerate(times) for s in range(2)]
    return [f"{header},station,position_km,count", *rows]


@pytest.mark.parametrize(
    ("header", "times", "options"),
    [
        ("date,Time Period Ending", "2024-05-02,08:14:00|2024-05-02,08:29:00", {}),
        ("end_time", "2024-05-02 08:14:59|2024-05-02 08:29:59", {}),
        ("date,Hour Ending", "2024-05-02,9|2024-05-02,10", {}),
        ("time", "2024-05-02 08:15|2024-05-02 08:30", {"interval_end": True}),
        ("end_time", "2024-05-02 08:00|2024-05-02 08:15", {"interval_end": False}),
        ("time,end_time", "2024-05-02 08:00,08:15|2024-05-02 08:15,08:30", {}),
    ],
)
def test_times_that_end_their_intervals(read, header, times, options):
    assert read(ending(header, *times.split("|")), **options).start == EIGHT


def test_live_takes_such_times_as_a_file_run_does(command):
    assert command("export r.csv").code == 0
    Path("e.csv").write_text(Path("r.csv").read_text().replace("time", "period_ending", 1))
    times = []
    for name in "re":
        assert command(f"live {name}.csv filter.members=10 --output {name}.jsonl --once").code == 0
        times.append(
            pd.Timestamp(json.loads(Path(f"{name}.jsonl").read_text().splitlines()[-1])["time"])
        )
    assert (times[0] - times[1]).seconds == 15


@pytest.mark.parametrize(
    "header", ["detector,station,lane", "ID,Station,Lane", "detector_id,name,lane"]
)
def test_a_list_with_a_row_for_each_detector(read, header):
    listed = [f"{header},position_km,lane type"]
    listed += [
        f"{10 + k},S{k // 3},{k % 3},{k // 3},{'ML' if k % 3 < 2 else 'OR'}" for k in range(6)
    ]
    rows = [f"2024-05-02 08:0{m},{10 + k},{k + 1 + m}" for m in range(3) for k in range(6)]
    found = read(["time,detector,count", *rows], listed)
    assert found.values["flow"][0].tolist() == [60 * (1 + 2), 60 * (4 + 5)]
    assert found.values["lanes"][0].tolist() == [2, 2]


@pytest.mark.parametrize(("wrong", "km"), [("B", 60), ("D", 0.45), ("E", 3), ("A", 2.5)])
def test_a_station_whose_coordinates_contradict_its_position(read, wrong, km):
    listed = [
        f"{name},{k},{36 + (km if name == wrong else k) / 111.2},-89"
        for k, name in enumerate("ABCDE")
    ]
    rows = [f"2024-05-02 08:0{m},{name},{20 + m}" for m in range(3) for name in "ABCDE"]
    found = read(["time,station,count", *rows], ["station,position_km,lat,lon", *listed])
    unused = list(found.stations.index[found.stations.lat.isna()])
    assert wrong in unused
    assert len(unused) <= 2
    assert any(note.startswith("Warning") and ", ".join(unused) in note for note in found.notes)


def test_export_writes_one_station_for_the_sensors_at_a_place_and_live_reads_both_forms(command):
    words = "scenario=i155_high observation.density_at=[5,16] observation.speed_at=[16] steps=5"
    assert command(f"export new.csv {words}").code == 0
    rows = pd.read_csv("new.csv")
    assert rows.groupby("station").speed_kmh.count().to_dict() == {"s0": 0, "s1": 5}
    apart = rows.dropna().assign(station="s2", density_vpkm=np.nan)
    pd.concat([rows.assign(speed_kmh=np.nan), apart]).sort_values("time").to_csv(
        "old.csv", index=False
    )
    for name in ("new", "old"):
        assert (
            command(f"live {name}.csv {words} filter=enkf --output {name}.jsonl --once").code == 0
        )
    new, old = (json.loads(Path(f"{n}.jsonl").read_text().splitlines()[-1]) for n in ("new", "old"))
    assert new["density"] == old["density"]


@pytest.mark.parametrize("name", ["Brücke, O'Neil (a) [1]", "${x} and ${", "'90s {a=b}"])
def test_odd_paths_work_in_every_setting(command, name):
    (folder := Path(name)).mkdir()
    for day in range(3):
        weeks.days(day, 1).to_csv(folder / f"past{day}.csv", index=False)
    weeks.days(3.3, 0.05, seed=1).to_csv(folder / "today.csv", index=False)
    words = f"detectors.file={name}/today.csv", f"detectors.history={name}/past*.csv"
    assert fb.load_scenario("corridor", *words).past.seconds.size == 3 * 288

    Path(name, "y.csv").write_text("a\n1\n2\n3\n")
    words = ["scenario=recorded", "model=linear", "model.size=1", "runs=1", "filter=kf"]
    done = command(
        *words, f"data.file={name}/y.csv", f"data.truth_file={name}/y.csv", f"out={name}/out"
    )
    assert done.code == 0, done.err
    (result,) = Path(name, "out").glob("*.nc")
    assert (done := command("rerun", result)).code == 0, done.err
    shutil.copy(Path(name, "y.csv"), Path(name, "t.csv"))
    assert (
        "takes no times"
        in command("scenario=linear", "steps=3", f"scenario.times={name}/t.csv").err
    )


def test_the_working_folder_may_have_an_odd_name(command, monkeypatch):
    (folder := Path("a ${ b").absolute()).mkdir()
    monkeypatch.chdir(folder)
    assert command("scenario=linear filter=kf steps=3 runs=1 out=a hydra.job.name=odd").code == 0
    assert (folder / "a/summary.csv").exists()


@pytest.mark.figures
def test_names_in_other_scripts_give_no_font_warnings(command):
    assert command("export r.csv steps=60").code == 0
    Path("r.csv").write_text(
        Path("r.csv").read_text().replace(",s", ",駅สถานี").replace("駅สถานีtation", "station")
    )
    Path("b.csv").write_text("name,class,position_km,distance_km\n大橋 पुल,msc_steel,20,15\n")
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert command("inspect r.csv --picture p.png").code == 0
        words = "scenario=corridor detectors.file=r.csv detectors.folds=0 model.bridges_file=b.csv"
        assert command(f"{words} filter.members=10 workers=1 out=a").code == 0
    assert [str(each.message) for each in caught if "font" in str(each.message)] == []
