import re
import shlex

import numpy as np
import pandas as pd
import pytest

from filterbench import InputError
from filterbench.models.traffic.commands.inspect import main as inspect
from filterbench.models.traffic.commands.live.command import main as live
from filterbench.models.traffic.io.detectors import DetectorOptions, read_detectors
from filterbench.run.compose import Composer
from filterbench.run.plan import make_plan
from support import rng, shared_file

MILE = 1.609344


def road():
    """Five stations of four lanes, with vehicles 6.5 m long, every 5 minutes."""
    index = pd.MultiIndex.from_product(
        [pd.date_range("2025-03-04 06:00", periods=60, freq="5min"), list("ABCDE")],
        names=["time", "station"],
    )
    count, speed = rng().integers(350, 600, 300), rng(1).uniform(100, 120, 300).round(1)
    frame = pd.DataFrame({"count": count, "speed_kmh": speed}, index).reset_index()
    occupancy = (100 * count * 12 / 4 / speed * 0.0065).round(2)
    return frame.assign(occupancy_pct=occupancy, lanes=4, position_km=np.tile(range(5), 60))


@pytest.fixture
def read(tmp_path):
    def read(frame, **options):
        frame.to_csv(tmp_path / "road.csv", index=False)
        return read_detectors(DetectorOptions(file=tmp_path / "road.csv", **options))

    return read


def warnings(data):
    return " ".join(note for note in data.notes if note.startswith("Warning"))


def scaled(column, factor, header=None):
    frame = road()
    return frame.assign(**{column: frame[column] * factor}).rename(
        columns={column: header or column}
    )


def swapped(a, b):
    return road().rename(columns={a: b, b: a})


SLIPS = {
    "is in mph": scaled("speed_kmh", 1 / MILE),
    "like km/h": scaled("speed_kmh", 1, "speed_mph"),
    "is in m/s": scaled("speed_kmh", 1 / 3.6),
    "per mille": scaled("occupancy_pct", 10),
    "sum over 4 lanes": scaled("occupancy_pct", 4),
    "is an hourly flow": scaled("count", 12),
    "is a count in 300 s": scaled("count", 1, "flow_vph"),
    "for one lane": scaled("count", 1 / 4),
    "swapped with speed_kmh": swapped("speed_kmh", "occupancy_pct")
    .assign(speed_kmh=lambda frame: frame.speed_kmh / 100)
    .rename(columns={"occupancy_pct": "occupancy"}),
    "swapped with count": swapped("count", "speed_kmh"),
}


@pytest.mark.parametrize("cause", SLIPS)
def test_a_slip_is_named_and_its_setting_gives_the_right_readings(read, cause):
    try:
        said = warnings(read(SLIPS[cause]))
    except InputError as error:
        said = str(error)
    said = re.split("or else|or if it is not|\n", said)[0]
    assert cause in said
    options = {}
    for group, name, value in re.findall(r"detectors\.(\w+)\.(\w+)='?([\w.]+)", said):
        options.setdefault(group, {})[name] = value if group == "columns" else float(value)
    mended, right = read(SLIPS[cause], **options), read(road())
    assert not warnings(mended)
    for name, values in right.values.items():
        np.testing.assert_allclose(mended.values[name], values, rtol=1e-6)


def test_an_impossible_file_is_refused_unless_the_user_vouches_for_it(read):
    with pytest.raises(InputError, match="cannot be right"):
        read(scaled("count", 1, "flow_vph"))
    data = read(scaled("count", 1, "flow_vph"), scale={"flow_vph": 1})
    np.testing.assert_array_equal(data.values["flow"].ravel(), road()["count"])


@pytest.mark.parametrize(
    ("column", "code"),
    [
        *(("speed_kmh", code) for code in (0, -1, 255, 999)),
        *(("occupancy_pct", code) for code in (0, 99, 255)),
        *(("count", code) for code in (0, 9999)),
    ],
)
def test_codes_are_missing_and_counted(read, column, code):
    frame, name = road(), {"count": "flow"}.get(column, column.partition("_")[0])
    frame.loc[::13, column] = code
    data, right = read(frame), read(road()).values[name].ravel()
    right[::13] = np.nan
    np.testing.assert_array_equal(data.values[name].ravel(), right)
    assert data.notes[2].startswith("Missing readings: 24 ")


@pytest.mark.parametrize("code", [0, 104.65])
def test_zeros_alone_and_a_default_speed_are_doubted_until_they_are_named(read, code):
    frame = road().drop(columns=["count", "occupancy_pct"])
    frame.loc[::3, "speed_kmh"] = code
    assert f"detectors.missing_code.speed_kmh={code}" in warnings(read(frame))
    data = read(frame, missing_code={"speed_kmh": code})
    assert (np.isnan(data.values["speed"]).sum(), warnings(data)) == (100, "")


def test_a_standstill_and_an_empty_road_stay_readings(read):
    frame = road()
    frame.loc[101, ["count", "speed_kmh", "occupancy_pct"]] = 3, 0, 85
    frame.loc[102, ["count", "speed_kmh", "occupancy_pct"]] = 0, 0, 0
    data = read(frame)
    assert (data.values["speed"][20, 1], data.values["flow"][20, 2]) == (0, 0)


@pytest.mark.parametrize(
    ("stations", "share", "is_named"), [("C", 0.5, True), ("CDE", 0.7, False), ("CDE", 0.2, True)]
)
def test_neighbours_may_differ_by_a_ramp_and_no_more(read, stations, share, is_named):
    frame = road().drop(columns="occupancy_pct")
    frame["count"] = frame["count"] * np.where(frame.station.isin(list(stations)), share, 1)
    assert bool(re.search("neighbours' counts.* C ", warnings(read(frame)))) == is_named


def test_the_real_suspect_of_i210_is_named():
    data = read_detectors(DetectorOptions(file=shared_file("i210/i210_w.csv.gz")))
    assert re.findall(r"\b\d{6}\b", warnings(data)) == ["717657"]


@pytest.mark.slow
def test_live_takes_a_false_zero_as_a_blank(tmp_path, capsys):
    estimates = []
    for name, speed in (("zero", 0), ("blank", np.nan)):
        frame = road().assign(direction="increasing")
        frame.loc[250:253, "speed_kmh"] = speed
        frame.to_csv(tmp_path / name, index=False)
        live([str(tmp_path / name), "--once", "--output", str(tmp_path / f"{name}.jsonl")])
        estimates.append((tmp_path / f"{name}.jsonl").read_text())
    assert estimates[0] == estimates[1]
    assert "4 speeds of 0 beside moving traffic" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["road.csv", "Jo's day, (1) $x=2.csv"])
def test_inspect_gives_commands_that_name_the_file(tmp_path, capsys, name):
    road().drop(range(50, 60)).to_csv(tmp_path / name, index=False)
    words = [str(tmp_path / name), "--picture", str(tmp_path / "a.png")]
    inspect(words)
    said = capsys.readouterr().out
    assert "2025-03-04T06:50:00 to 2025-03-04T07:00:00" in said
    assert "increasing or decreasing position_km?" in said
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    job = make_plan(shlex.split(said.splitlines()[-1])[1:], False, Composer([])).jobs[0]
    assert job.config["detectors"]["file"] == str(tmp_path / name)
    with pytest.raises(InputError, match="exists"):
        inspect(words)


def test_inspect_shows_the_header_of_a_file_that_it_cannot_read(tmp_path, capsys):
    road().rename(columns={"time": "when"}).to_csv(tmp_path / "road.csv", index=False)
    with pytest.raises(InputError, match="needs a header"):
        inspect([str(tmp_path / "road.csv")])
    said = capsys.readouterr().out
    assert re.search(r"when .* -\n", said)
    assert re.search(r"speed_kmh .* speed_kmh \(km/h\)", said)


def test_inspect_tells_bridges_and_events(capsys):
    inspect(["examples/bridges.csv", "examples/event.geojson"])
    assert re.search(r"\d bridges: .*\n.*the earthquake .* magnitude", capsys.readouterr().out)
