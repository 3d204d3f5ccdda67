import gzip
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filterbench import InputError
from filterbench.io import limits
from filterbench.models.traffic.io.detectors import DetectorOptions, read_detectors
from support import rng, shared_file

HEADER = ["time", "station", "postmile", "count", "occupancy"]
COUNTS = rng().integers(5, 60, (8, 3))
OCCUPANCY = rng(1).integers(1, 400, (8, 3)) / 1000 + 0.0005
START = datetime(2024, 4, 22, 9, 58)
STATIONS = {"Peña": 1.25, "B": 2.5, "C": 4.0}


def rows(spell="%Y-%m-%d %H:%M:%S", start=START):
    return [
        [
            f"{start + timedelta(seconds=30 * t):{spell}}",
            name,
            at,
            COUNTS[t, k],
            f"{OCCUPANCY[t, k]:.4f}",
        ]
        for t in range(8)
        for k, (name, at) in enumerate(STATIONS.items())
    ]


def text(body=None, header=HEADER, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [header, *(body or rows())])


def read(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "readings")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_detectors(DetectorOptions(file=path, **options))


def assert_clean(data):
    assert (data.start, data.interval) == (pd.Timestamp(START).timestamp(), 30)
    assert data.stations.position.to_dict() == STATIONS
    np.testing.assert_allclose(data.values["flow"], COUNTS * 120)
    np.testing.assert_allclose(data.values["occupancy"], OCCUPANCY)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    delimiter=st.sampled_from([",", ", ", ";", "\t", " | "]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    spell=st.sampled_from(
        [
            *(
                "%Y-%m-%dT%H:%M:%SZ",
                "%Y-%m-%d %H:%M:%S.000+00:00",
                "%d/%m/%Y %H:%M:%S",
                "%Y%m%d%H%M%S",
            ),
            *(
                "%m/%d/%y %I:%M:%S %p",
                "%d.%m.%Y %H:%M:%S",
                "%d %b %Y %H:%M:%S",
                "%Y/%m/%d %H:%M:%S",
            ),
        ]
    ),
    title=st.sampled_from(["", "Export of Monday, all lanes\n\n"]),
    order=st.permutations(range(24)),
    repeats=st.integers(0, 5),
    upper=st.booleans(),
    packed=st.booleans(),
)
def test_files_as_people_save_them_read_as_a_clean_one(
    encoding, delimiter, line_end, spell, title, order, repeats, upper, packed
):
    body = [rows(spell)[index] for index in [*order, *order[:repeats]]]
    if delimiter == ";":
        body = [[*row[:2], *(str(cell).replace(".", ",") for cell in row[2:])] for row in body]
    header = [f" {name.upper()} " for name in HEADER] if upper else HEADER
    content = (title + text(body, header, delimiter)).replace("\n", line_end).encode(encoding)
    assert_clean(read(gzip.compress(content) if packed else content))


@given(st.lists(st.tuples(st.integers(0, 900), st.sampled_from([*'0,;"\n-.e:Z ', "", "99"]))))
def test_a_damaged_file_gives_readings_or_a_message_and_never_a_traceback(edits):
    characters = list(text())
    for place, replacement in edits:
        characters[place] = replacement
    try:
        data = read("".join(characters))
    except InputError as error:
        message = str(error)
    else:
        assert not (data.values.get("occupancy", np.zeros(1)) > 1).any()
        message = data.notes[0]
    assert "readings" in message or "detectors." in message


def test_workbooks_unix_times_offsets_and_separate_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet()
    for row in [
        ["A title"],
        HEADER,
        *([datetime.fromisoformat(r[0]), *r[1:4], float(r[4])] for r in rows()),
    ]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_clean(read((tmp_path / "a.xlsx").read_bytes()))
    for per_second in (1, 1000):
        assert_clean(
            read(text([[int(pd.Timestamp(r[0]).timestamp() * per_second), *r[1:]] for r in rows()]))
        )
    assert_clean(read(text(rows("%Y-%m-%d %H:%M:%S-05:00", START - timedelta(hours=5)))))
    assert_clean(read(text(rows("%Y-%m-%d,%H:%M:%S"), ["Date", *HEADER])))


def changed(column, change):
    return [[change(cell) if k == column else cell for k, cell in enumerate(row)] for row in rows()]


AMBIGUOUS = [
    (text(rows("%m/%d/%Y %H:%M:%S", datetime(2024, 4, 5))), "day_first", {"day_first": False}),
    (
        text(changed(4, lambda x: float(x) * 100)),
        "columns.occupancy_pct",
        {"columns": {"occupancy_pct": "occupancy"}},
    ),
    (
        text(header=[*HEADER[:4], "occupancy_pct"]),
        "columns.occupancy=",
        {"columns": {"occupancy": "occupancy_pct"}},
    ),
    (
        text(header=[*HEADER[:3], "Speed", "occupancy"]),
        "columns.speed_mph=Speed",
        {"columns": {"speed_kmh": "speed"}},
    ),
    (
        text(changed(3, lambda x: x + 80), [*HEADER[:3], "speed_mph", "occupancy"]),
        "columns.speed_kmh",
        {"columns": {"speed_kmh": "speed_mph"}},
    ),
    (
        text([[r[0], r[1], int(r[2]), f"1,{r[3]:03}"] for r in rows()], HEADER[:4], ";"),
        "decimal",
        {"decimal": "point"},
    ),
    (text([[k // 3, *row[1:]] for k, row in enumerate(rows())]), "time_unit", {"time_unit": "min"}),
]


@pytest.mark.parametrize(("content", "setting", "answer"), AMBIGUOUS, ids=[a[1] for a in AMBIGUOUS])
def test_what_is_ambiguous_names_the_setting_that_settles_it(content, setting, answer):
    with pytest.raises(InputError, match=f"detectors.{setting}"):
        read(content)
    assert len(read(content, **answer).stations) == 3


def test_a_row_with_a_mistyped_year_is_dropped_and_counted():
    data = read(text([*rows(), ["2014-04-22 09:58:00", "B", 2.5, 1, 0.1]]))
    assert_clean(data)
    assert "1 dated weeks from all the others" in data.notes[1]


def test_other_names_and_units_can_be_mapped():
    content = text(changed(2, lambda miles: miles * 5280), ["When", "Site ID", "feet", *HEADER[3:]])
    columns = {"time": "when", "station": "Site ID", "postmile": "feet"}
    data = read(content, columns=columns, scale={"postmile": 1 / 5280})
    np.testing.assert_allclose(data.stations.position, list(STATIONS.values()))


@pytest.mark.parametrize("start", ["2024-03-10 08:30", "2024-11-03 07:30"])
@pytest.mark.parametrize("order", ["as recorded", "sorted", "newest first"])
def test_a_change_of_daylight_saving(start, order):
    utc = pd.date_range(start, periods=48, freq="5min", tz="UTC")
    local = utc.tz_convert("America/Los_Angeles")
    body = [[f"{t:%Y-%m-%d %H:%M}", s, s, k + 1] for k, t in enumerate(local) for s in (1, 2)]
    body = {"as recorded": body, "sorted": sorted(body), "newest first": body[::-1]}[order]
    with pytest.raises(InputError, match=r"daylight saving: set detectors\.timezone"):
        read(text(body, HEADER[:4]))
    data = read(text(body, HEADER[:4]), timezone="America/Los_Angeles")
    assert data.start == utc[0].timestamp()
    np.testing.assert_array_equal(data.values["flow"][:, 0], 12 * np.arange(1, 49))


def test_gaps_dead_and_stuck_stations_and_minus_one_are_missing_and_counted():
    counts = rng().permutation(240).reshape(60, 4) + 1
    counts[10:45, 1], counts[20:, 2], counts[5, 0] = 0, 300, -1
    body = [
        [f"{START + timedelta(seconds=30 * t)}", k, k, counts[t, k]]
        for t in range(60)
        for k in range(4)
    ]
    data = read(text([*body[:-1], [*body[3][:3], 7], ["Total", "", "", 1]], HEADER[:4]))
    missing = np.isin(counts, [0, 300, -1])
    missing[[0, -1], 3] = True
    # Only the past is used: two minutes pass before silence tells, and 15 before one value does.
    missing[10:14, 1], missing[20:49, 2] = False, False
    np.testing.assert_array_equal(np.isnan(data.values["flow"]), missing)
    for count in (
        "31 from dead",
        "11 from stuck",
        "1 negative",
        "2 in gaps",
        "2 that contradict",
        "1 with no time",
    ):
        assert count in " ".join(data.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(rows() + changed(3, lambda count: count + 1)), "one row for each station and time"),
        (text([*rows(), [rows()[0][0], "B", 9, 1, 0.1]]), "station B at postmile 2.5 and 9"),
        (text(rows() + rows(start=datetime(1999, 1, 1))), "all gaps: it runs from 1999-01-01"),
        (text(rows("%Y-%m-%d %H:%M:%S PST")), "line 2: time is"),
        (text(changed(3, lambda count: "many")), "line 2: count is 'many'"),
        (text(header=["time", "station", "x", "count", "y"]), "detectors.stations_file"),
        (gzip.compress(text().encode())[:-20] + bytes(4), "damaged gzip"),
        (b"PK\x03\x04 and no more", "xlsx"),
    ],
    ids=range(8),
)
def test_bad_files_are_refused_by_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("limit", ["TABLE_BYTES", "TABLE_ROWS", "TABLE_COLUMNS", "GRID_CELLS"])
def test_limits(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 4)
    with pytest.raises(InputError, match="the limit is 4"):
        read(text())


def test_native_pems_picks_the_measured_mainline_of_one_freeway(tmp_path):
    def row(minute, station, road, kind="ML", observed=100):
        readings = f".4,40,{observed},{minute + 50},.05,60{',' * 40}"
        return f"03/04/2024 00:{minute:02}:00,{station},4,{road},{kind},{readings}"

    lines = [row(m, s, "101,S") for m in (0, 5, 10) for s in (1, 2)][:-1]
    lines += [row(10, 2, "101,S", observed=0), row(0, 3, "101,S", "OR"), row(0, 4, "880,N")]
    (tmp_path / "meta").write_text("ID\tFwy\tAbs_PM\tLanes\n1\t101\t7.5\t4\n2\t101\t6.25\t3\n")
    content, listed = gzip.compress("\n".join(lines).encode()), {"stations_file": tmp_path / "meta"}
    with pytest.raises(InputError, match=r"detectors\.freeway: .* 101-S, 880-N"):
        read(content, **listed)
    data = read(content, freeway="US101 S", **listed)
    assert (data.direction, data.start) == ("decreasing", pd.Timestamp("2024-03-04").timestamp())
    np.testing.assert_array_equal(data.values["flow"], [[600, 600], [660, 660], [np.nan, 720]])
    assert (data.values["speed"][0, 0], data.values["lanes"][0, 0]) == pytest.approx((96.56064, 3))


def test_sumo_lanes_are_summed(tmp_path):
    loops = {"a_0": (1200, 10, 20), "a_1": (600, 4, 29), "b_0": (0, 0, -1)}
    intervals = [
        f'<interval begin="{t}.00" id="{name}" nVehContrib="1" '
        f'flow="{q}" occupancy="{o}" speed="{v}"/>'
        for t in (0, 30)
        for name, (q, o, v) in loops.items()
    ]
    (tmp_path / "places").write_text("station,position_km\na,0\nb,1.5\n")
    values = read(
        f"<detector>{''.join(intervals)}</detector>", stations_file=tmp_path / "places"
    ).values
    found = [values[name][0] for name in ("flow", "occupancy", "speed", "lanes")]
    np.testing.assert_allclose(found, [[1800, 0], [0.07, 0], [23 * 3.6, np.nan], [2, 1]])


def test_real_sumo_and_pems_files(tmp_path):
    places = [f"{mark}-westbound,{mark / 10}" for mark in (553, 555, 556, 558, 559, 560)]
    (tmp_path / "places").write_text("\n".join(["station,milepost", *places]))
    sumo = read(
        shared_file("sumo/loops_output.xml").read_bytes(), stations_file=tmp_path / "places"
    )
    assert (sumo.values["flow"].shape, sumo.interval) == ((20, 6), 30)
    assert 80 < np.nanmedian(sumo.values["speed"]) < 130
    two_rows = shared_file("pems/station_5min_two_rows.txt").read_bytes()
    with pytest.raises(InputError, match=r"gives 1 stations.*1 of other freeways"):
        read(two_rows, freeway="101-S", stations_file=shared_file("pems/d04_meta_first_rows.txt"))
