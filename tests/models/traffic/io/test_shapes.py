import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from filterbench import InputError
from filterbench.io import limits
from filterbench.models.traffic.corridor.history.reading import read_past
from filterbench.models.traffic.io.detectors import DetectorOptions, read_detectors
from filterbench.run.job import Job
from filterbench.run.words import parse
from support import rng, shared_file

START = pd.Timestamp("2026-01-13 23:40")
PLACES = {"A": 0.5, "B 2": 1.5, "400123": 3.0}
KEYS, MEASURES = ["time", "station"], ["count", "occupancy", "speed_kmh"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.Series(PLACES, name="position_km").rename_axis("station").to_csv("stations.csv")


def corridor(seed=0):
    """Eight intervals across midnight: by lane, and over both lanes."""
    draw, times = rng(seed), pd.date_range(START, periods=8, freq="5min")
    index = pd.MultiIndex.from_product([times, PLACES, [1, 2]], names=[*KEYS, "lane"])
    count, speed = draw.integers(60, 120, 48), draw.integers(85, 115, 48)
    occupancy = draw.integers(50, 90, 48) / 1000
    lanes = pd.DataFrame({"count": count, "occupancy": occupancy, "speed_kmh": speed}, index)
    whole = (
        lanes.iloc[::2]
        .droplevel("lane")
        .assign(
            count=count[::2] + count[1::2],
            occupancy=(occupancy[::2] + occupancy[1::2]) / 2,
            speed_kmh=np.average(speed.reshape(-1, 2), 1, count.reshape(-1, 2)),
        )
    )
    return lanes.reset_index(), whole.reset_index()


def write(files):
    for name, frame in files.items():
        Path("d", name).parent.mkdir(parents=True, exist_ok=True)
        frame.to_csv(Path("d", name), index=False)


def read(files=(), file="d", **options):
    write(dict(files))
    return read_detectors(DetectorOptions(file=file, **{"stations_file": "stations.csv"} | options))


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def across(frame, column, spelling, measures=MEASURES):
    wide = frame.pivot(index=[k for k in KEYS if k != column], columns=column, values=measures)
    return wide.set_axis([spelling.format(*pair) for pair in wide], axis=1).reset_index()


def split(frame, column, spelling):
    return {spelling.format(k): own.drop(columns=column) for k, own in frame.groupby(column)}


def timed(frame, **formats):
    parts = {name: frame.time.dt.strftime(spelling) for name, spelling in formats.items()}
    return frame.drop(columns="time").assign(**parts)


def shapes(lanes, whole):
    """By name: the files, and the settings that they need."""
    days = whole.assign(day=whole.time.dt.date)
    quantities = {m: whole[[*KEYS, m]].rename(columns={m: "value"}) for m in MEASURES}
    numbered, minutes = (
        across(lanes, "lane", "{}{}"),
        whole.time.dt.hour * 60 + whole.time.dt.minute,
    )
    dated = timed(whole, date="%Y%m%d")
    return {
        "days": (split(days, "day", "{}.csv.gz"), {}),
        "days by name": (split(timed(days, time="%H:%M"), "day", "loops_{}.csv"), {}),
        "stations": (split(whole, "station", "loop_{}_export.csv"), {}),
        "folders": (
            {
                name: own
                for station, rows in days.groupby("station")
                for name, own in split(rows.drop(columns="station"), "day", station + "/{}").items()
            },
            {},
        ),
        "quantities": ({f"{k}.csv": whole[[*KEYS, m]] for k, m in enumerate(MEASURES)}, {}),
        "quantities by name": ({f"{m}.csv": own for m, own in quantities.items()}, {}),
        "stations and quantities": (
            {
                name: own
                for m in MEASURES
                for name, own in split(quantities[m], "station", "{}-" + m + ".csv").items()
            },
            {},
        ),
        "wide": ({f"{m}.csv": across(whole, "station", "{1}", [m]) for m in MEASURES}, {}),
        "wide with quantities": ({"all": across(whole, "station", "{1} {0}")}, {}),
        "lane rows": ({"all": lanes}, {}),
        "lane rows by quantity": ({m: lanes[[*KEYS, "lane", m]] for m in MEASURES}, {}),
        "numbered lanes": ({"all": numbered.assign(count3=0, occupancy3=0, speed_kmh3=0)}, {}),
        "numbered lanes by station": (split(numbered, "station", "{}.csv"), {}),
        "listed lanes": (
            {"all": across(lanes, "lane", "{0[0]}{1}")},
            {"columns": {m: [f"{m[0]}1", f"{m[0]}2"] for m in MEASURES}},
        ),
        "time in parts": (
            {"all": timed(whole, year="%Y", month="%m", day="%d", hour="%H", minute="%M")},
            {},
        ),
        "hhmm": ({"all": timed(whole, date="%d.%m.%Y", time="%H%M")}, {"time_unit": "hhmm"}),
        "minutes": ({"all": dated.assign(time=minutes)}, {"time_unit": "min"}),
        "numbered intervals": (
            {"all": dated.assign(interval=minutes // 5 + 1)},
            {"time_unit": 300},
        ),
        "spans": (
            {
                "all": dated.assign(
                    time=[f"{t:%H:%M}-{t + pd.Timedelta('5min'):%H:%M}" for t in whole.time]
                )
            },
            {},
        ),
    }


def assert_reads(whole, values):
    for name, measure, factor in zip(
        ("flow", "occupancy", "speed"), MEASURES, (12, 1, 1), strict=True
    ):
        np.testing.assert_allclose(values[name], whole[measure].to_numpy().reshape(8, 3) * factor)


@pytest.mark.parametrize("shape", shapes(*corridor()))
def test_every_shape_gives_the_same_corridor(shape):
    lanes, whole = corridor(seed=len(shape))
    files, options = shapes(lanes, whole)[shape]
    data = read(files, **options)
    assert (data.start, data.interval) == (START.timestamp(), 300)
    assert data.stations.position.to_dict() == PLACES
    assert_reads(whole, data.values)
    if len(files) > 1:
        past = read_past("d", DetectorOptions(stations_file="stations.csv", **options), [])
        assert_reads(whole, past.values)


def test_archives_lists_and_patterns():
    whole = corridor()[1]
    write(files := split(whole, "station", "{}.csv"))
    a, b, c = (Path("d", name).read_bytes() for name in files)
    inner = {"B 2.csv": c, "__MACOSX/._A.csv": b"\0", "README.txt": "Loops"}
    members = {"x/400123.csv": a, "A.csv.gz": gzip.compress(b), "more.zip": zipped(inner)}
    Path("all.zip").write_bytes(zipped(members | {"stations.csv": "station,milepost"}))
    for file in ("all.zip", "d/*.csv", [f"d/{name}" for name in files]):
        assert_reads(whole, read(file=file).values)


def test_absent_lanes_are_not_averaged_and_a_blank_one_is_like_the_others():
    lanes = corridor()[0]
    lanes.loc[(lanes.station == "A") & (lanes.lane == 2), MEASURES] = 0
    lanes.loc[3, MEASURES] = np.nan
    values = read({"all": lanes}).values
    assert values["lanes"][0].tolist() == [1, 2, 2]
    assert values["flow"][0, :2].tolist() == [12 * lanes["count"][0], 24 * lanes["count"][2]]
    np.testing.assert_allclose(values["occupancy"][0, :2], lanes.occupancy[[0, 2]])


def test_a_row_of_totals_is_not_another_lane():
    lanes, whole = corridor()
    assert_reads(whole, read({"all": pd.concat([lanes, whole.assign(lane="Total")])}).values)


def test_one_column_or_header_is_both_station_and_position():
    whole = corridor()[1]
    whole["station"] = whole.station.map(PLACES)
    write(
        {
            "long": whole.rename(columns={"station": "km"}),
            "wide": across(whole, "station", "{1}", ["count"]),
        }
    )
    for file, columns in (
        ("d/long", {"station": "km", "position_km": "km"}),
        ("d/wide", {"count": "*", "position_km": "station"}),
    ):
        data = read(file=file, columns=columns, stations_file=None)
        assert data.positions_km.tolist() == list(PLACES.values())
        assert data.values["flow"].ravel().tolist() == (12 * whole["count"]).tolist()


def counts(minutes, each, station="A"):
    times = START + pd.to_timedelta(list(minutes), "min")
    return pd.DataFrame(
        {"time": times, "station": station, "count": each + np.arange(len(times)) % 2}
    )


@pytest.mark.parametrize(
    ("minutes", "each", "flow"),
    [(range(0, 30, 5), 150, 1800), ([0, 5], 150, 1800), ([0, 5], 30, 1800)],
)
def test_a_count_is_over_its_own_stations_interval(minutes, each, flow):
    data = read({"all": pd.concat([counts(range(30), 30), counts(minutes, each, "B 2")])})
    assert (data.interval, data.values["flow"][0].tolist()) == (60, [1800, flow])


def test_an_interval_that_changes_is_refused():
    rows = [counts(range(20), 30), counts(range(20, 60, 5), 150), counts(range(60), 30, "B 2")]
    with pytest.raises(
        InputError, match="A counts every 60 s, and from 2026-01-14T00:00:00 every 300"
    ):
        read({"all": pd.concat(rows)})


def clocked(**columns):
    rows = pd.DataFrame(columns).assign(count=lambda frame: 1000 + frame.index)
    return {"all": pd.concat([rows.assign(station="A"), rows.assign(station="B 2")])}


DATES = ["2026-01-13"] * 3 + ["2026-01-14"]


@pytest.mark.parametrize(
    ("columns", "unit", "start"),
    [
        ({"date": DATES, "time": [21, 22, 23, 0]}, "h", "2026-01-13 21:00"),
        ({"date": DATES, "hour": [22, 23, 24, 1]}, None, "2026-01-13 22:00"),
        ({"date": DATES, "time": ["22:00", "23:00", "24:00", "1:00"]}, None, "2026-01-13 22:00"),
        ({"date": DATES, "hour": ["9 PM", "10 PM", "11 PM", "12 AM"]}, None, "2026-01-13 21:00"),
        ({"time": ["22:00", "23:00", "00:00", "01:00"]}, None, "1970-01-01 22:00"),
        ({"time": [22, 23, 0, 1]}, "h", "1970-01-01 22:00"),
    ],
)
def test_hours_keep_their_order_through_midnight(columns, unit, start):
    data = read(clocked(**columns), time_unit=unit)
    assert (data.start, data.interval) == (pd.Timestamp(start).timestamp(), 3600)
    assert data.unscreened["flow"][:, 0].tolist() == [1000, 1001, 1002, 1003]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"date": DATES, "time": [21, 22, 23, 0]}, "set detectors.time_unit"),
        ({"time": ["00:00", "01:00", "22:00", "23:00"]}, "both sides of midnight"),
        ({"date": DATES[0], "time": ["22:00", "23:00", "00:00", "01:00"]}, "its date stays"),
    ],
)
def test_doubtful_times_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read(clocked(**columns))


def test_a_row_of_sums_does_not_change_how_minutes_are_read():
    whole = corridor()[1]
    rows = timed(whole, date="%Y-%m-%d", hour="%H", minute="%M")
    total = pd.DataFrame({"date": ["Total"], "hour": 276, "minute": 660})
    assert_reads(whole, read({"all": pd.concat([rows, total])}).values)


def test_a_message_names_the_file_and_its_own_line():
    files = split(corridor()[1], "station", "{}.csv")
    files["B 2.csv"]["count"] = "many"
    with pytest.raises(InputError, match=r"B 2\.csv, line 2: count is 'many'"):
        read(files)


@pytest.mark.parametrize(
    ("limit", "value"), [("TABLE_BYTES", 800), ("TABLE_ROWS", 20), ("READINGS", 40), ("FILES", 2)]
)
def test_limits_hold_for_the_sum_and_inside_archives(monkeypatch, limit, value):
    write(files := split(across(corridor()[0], "lane", "{}{}"), "station", "{}.csv"))
    Path("all.zip").write_bytes(zipped({name: Path("d", name).read_bytes() for name in files}))
    monkeypatch.setattr(limits, limit, value)
    for file in ("d", "all.zip"):
        with pytest.raises(InputError, match=f"the limit is {value}"):
            read(file=file)


def test_deep_and_lying_archives_are_refused():
    lying = bytearray(deep := zipped({"A.csv": "0" * 100_000}))
    size = lying.rindex(b"PK\x01\x02") + 24
    lying[size : size + 4] = (10).to_bytes(4, "little")
    for _ in range(limits.ARCHIVE_NESTING):
        deep = zipped({"inner.zip": deep})
    for content, message in ((lying, "is damaged"), (deep, "archives within each other")):
        Path("all.zip").write_bytes(content)
        with pytest.raises(InputError, match=message):
            read(file="all.zip")


def test_history_keeps_no_rows_between_days_far_apart():
    whole = corridor()[1]
    both = pd.concat([whole, whole.assign(time=whole.time + pd.Timedelta(days=700))])
    write(split(both, "station", "{}.csv"))
    past = read_past("d", DetectorOptions(stations_file="stations.csv"), [])
    assert len(past.seconds) < 50
    assert past.seconds[-8] == START.timestamp() + 700 * 86_400
    assert_reads(whole, {name: each[-8:] for name, each in past.values.items()})


@pytest.mark.parametrize("file", ["d", "d/*.csv", ["d/A.csv", "d/B 2.csv"]])
def test_a_change_to_any_file_makes_another_job(file):
    write(split(corridor()[1], "station", "{}.csv"))
    before = Job({"detectors": {"file": file}}).key
    Path("d/B 2.csv").write_text("changed")
    assert Job({"detectors": {"file": file}}).key != before


def test_brackets_are_a_list_unless_a_file_has_that_name():
    Path("[x,y]").touch()
    for text, value in {
        "[a b.csv, 'c,d.csv']": ["a b.csv", "c,d.csv"],
        "[x,y]": "[x,y]",
        "[1] a,b.csv": "[1] a,b.csv",
    }.items():
        assert parse([f"detectors.file={text}"], None) == {"detectors.file": [value]}


@pytest.mark.slow
def test_the_raw_i880_pair_gives_the_reshaped_readings():
    plain = read(
        file=shared_file("i880/i880_nb.csv"), stations_file=None, timezone="America/Los_Angeles"
    )
    raw = read(
        file=shared_file("i880/pems_splitData_NB.csv"),
        stations_file=shared_file("i880/pems_prop_NB.csv"),
        columns={
            "time": "unixtime",
            "station": "fk_pems_id",
            "count": "flows",
            "occupancy": "occs",
        },
    )
    assert (raw.start, raw.interval) == (plain.start, plain.interval)
    assert raw.stations.position.to_dict() == plain.stations.position.to_dict()
    for name, values in plain.unscreened.items():
        # The reshaped file rounds occupancies to four decimals.
        np.testing.assert_allclose(raw.unscreened[name], values, rtol=0, atol=0.51e-4)
