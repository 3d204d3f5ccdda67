import io
import json

import numpy as np
import openpyxl
import pytest

from filterbench import InputError
from filterbench.io.documents import read_yaml, unquoted
from filterbench.io.table import read_rows
from filterbench.io.text import decode
from filterbench.models.traffic.earthquake.bridges import read_bridges
from filterbench.models.traffic.io.detectors import DetectorOptions, prepared, read_detectors
from filterbench.models.traffic.io.formats import detector_table, pems_layout
from filterbench.models.traffic.io.rows import parse_rows

MPH = 1.609344
META = "ID\tFwy\tDir\tAbs_PM\tType\n" + "".join(
    f"40000{k}\t{road}\t{k}\t{kind}\n"
    for k, (road, kind) in enumerate(
        [("101\tS", "ML"), ("101\tS", "ML"), ("101\tS", "OR"), ("880\tN", "ML")]
    )
)


@pytest.fixture
def read(tmp_path):
    def read(content, listed=None, **options):
        for name, each in (("file", content), ("stations_file", listed)):
            if each:
                options[name] = tmp_path / name
                options[name].write_bytes(each.encode() if isinstance(each, str) else each)
        return read_detectors(DetectorOptions(**options))

    return read


def table(header, a, b, c):
    """Three stations at three times, with these cells after the position."""
    rows = (
        f"2024-04-22 08:0{t},{name},{k},{cells}\n"
        for t in range(3)
        for k, (name, cells) in enumerate(zip("ABC", (a, b, c), strict=True))
    )
    return f"time,station,position_km,{header}\n{''.join(rows)}"


@pytest.mark.parametrize("end", ["", "," * 15, "\r"])
def test_raw_pems_sums_the_lanes_that_reported_on_the_listed_mainline(read, end):
    lanes = ["10,.05,60,5,.15,30,,,", "4,.02,,,,,6,.04,50", "1,.01,,,,,,,", "9,.1,55,,,,,,"]
    content = "".join(
        f"01/02/2024 06:00:{second},40000{k},{each}{end}\n"
        for second in ("08", "38")
        for k, each in enumerate(lanes)
    )
    with pytest.raises(InputError, match=r"detectors\.freeway: .* 101-S, 880-N"):
        read(content, META)
    data = read(content, META, freeway="101-S")
    found = [data.values[name][0] for name in ("flow", "occupancy", "speed", "lanes")]
    np.testing.assert_allclose(found, [[1800, 1200], [0.1, 0.03], [50 * MPH] * 2, [2, 2]])
    assert (data.direction, data.interval) == ("decreasing", 30)
    assert "2024-01-02T06:00:08" in data.notes[0]
    assert "2 that are not mainline, by the station list; 2 of other freeways" in data.notes[1]
    # As `live` reads a line.
    line = read_rows(content.splitlines()[0], "source", pems_layout(content), 1)
    rows = parse_rows(line, prepared(line, DetectorOptions(), whole=False), [], judge=False)
    assert (rows.frame["count"].tolist(), line.short_rows) == ([15], 0)


def test_the_spatial_report_needs_no_mapping(read):
    body = "".join(
        f"2024-04-22 10:{t:02}\t{k}.5\tR{k}\t90{k}\t{60 + k}\t4\t{0 if k == 1 else 100}\n"
        for t in (0, 5)
        for k in range(3)
    )
    header = "Time\tPostmile (Abs)\tPostmile (CA)\tVDS\tAggSpeed\t# Lane Points\t% Observed\n"
    data = read(header + body)
    assert data.stations.position.to_dict() == {"900": 0.5, "902": 2.5}
    np.testing.assert_allclose(data.values["speed"], [[60 * MPH, 62 * MPH]] * 2)
    assert "2 that were imputed (0% observed)" in data.notes[1]


@pytest.mark.parametrize("name", ["pems_output.xlsx", "vds_400123_20240422.csv"])
def test_the_time_series_report_gives_its_totals_and_its_station(tmp_path, name):
    header = "5 Minutes,Lane 1 Flow (Veh/5 Minutes),Flow (Veh/5 Minutes),Speed (mph),% Observed"
    lines = [header, "04/22/2024 6:00,40,100,61,100", "04/22/2024 6:05,41,101,62,0"]
    content = "\n".join(lines).encode()
    if name.endswith("xlsx"):
        book, saved = openpyxl.Workbook(), io.BytesIO()
        for line in lines:
            book.active.append(line.split(","))
        book.create_sheet().append(["Segment Name", "Mainline VDS 400123 - Oak St"])
        book.save(saved)
        content = saved.getvalue()
    (tmp_path / name).write_bytes(content)
    found = detector_table(tmp_path / name, DetectorOptions(), [])
    assert {key: column.texts for key, column in found.columns.items()} == {
        "time": ["04/22/2024 6:00"],
        "station": ["400123"],
        "count": ["100"],
        "speed_mph": ["61"],
    }


def loops(ids, times):
    intervals = (
        f'<interval begin="{t}" id="{i}" nVehContrib="1" flow="600" occupancy="5" speed="20"/>'
        for t in times
        for i in ids
    )
    return f"<detector>{''.join(intervals)}</detector>"


def test_sumo_loops_that_are_listed_are_stations_and_clock_times_are_elapsed(read):
    times = ["23:59:00", "24:00:00", "1:00:01:00.00"]
    content = loops(["loop_1", "loop_2", "a_0", "a_1", "far_7"], times)
    data = read(content, "station,position_km\nloop_1,0\nloop_2,1\na,2\n")
    assert (data.start, data.interval) == (86_340, 60)
    np.testing.assert_array_equal(data.values["flow"], [[600, 600, 1200]] * 3)
    assert any("lacks 1 ids" in note and "far_7" in note for note in data.notes)
    with pytest.raises(InputError, match=r"lacks 5 ids .*loop_1, loop_2.*the list has x, y"):
        read(content, "station,position_km\nx,0\ny,1\n")


FLAGS = [
    ("% Observed", "50", "0"),
    ("observed_pct", "100.0", "0.0"),
    ("PctObs", "75%", "0%"),
    ("valid", "TRUE", "false"),
    ("Is Valid", "1", "0"),
    ("imputed", "0", "1"),
    ("pct_imputed", "1", "100"),
    ("Status", "OK", "Failed"),
    ("quality_flag", "", "suspect"),
    ("Lane Type", "ML", "HV"),
    ("type", "Mainline", "On Ramp"),
    ("link_type", "Freeway", "Fwy-Fwy"),
]


@pytest.mark.parametrize(("header", "good", "bad"), FLAGS)
def test_flags_are_honoured_in_the_file_and_in_the_list(read, header, good, bad):
    listed = f"station,position_km,{header}\nA,0,{good}\nB,1,{bad}\nC,2,{good}\n"
    for data in (
        read(table(f"count,{header}", f"10,{good}", f"20,{bad}", f"30,{good}")),
        read(table("count", 10, 20, 30), listed),
    ):
        np.testing.assert_array_equal(data.values["flow"], [[600, 1800]] * 3)
        assert data.notes[1].startswith("Rows dropped: 3 that ")


def test_codes_of_unknown_meaning_are_used_with_a_warning_until_chosen(read):
    content = table("count,status", "10,0", "20,3", "30,0")
    assert len(read(content).stations) == 3
    assert "detectors.only.status" in " ".join(read(content).notes)
    assert list(read(content, only={"status": [0]}).stations.index) == ["A", "C"]
    carpool = table("count,lane_type", "10,HV", "20,HV", "30,ML")
    assert list(read(carpool, only={"lane_type": "hv"}).stations.index) == ["A", "B"]
    with pytest.raises(InputError, match=r"detectors\.only\.state"):
        read(content, only={"state": [0]})


def test_the_type_of_a_lane_outweighs_that_of_its_link(read):
    data = read(table("count,link_type,pems_type", "1,Off-Ramp,ML", "2,Freeway,OR", "3,Freeway,"))
    assert list(data.stations.index) == ["A", "C"]


def test_a_flag_of_one_quantity_leaves_the_others(read):
    data = read(table("count,speed_kmh,speed_valid", "10,90,1", "20,91,0", "30,92,1"))
    np.testing.assert_array_equal(data.values["speed"][0], [90, np.nan, 92])
    np.testing.assert_array_equal(data.values["flow"][0], [600, 1200, 1800])


@pytest.mark.parametrize(
    ("whole", "misfit"),
    [
        ("20,22,0.04,0.1", '"{20,22}",0.04,0.1'),
        ("20,22,0.04,0.1", "20;22,0.04,0.1"),
        ("20,22,0.04,90", "22,0.04,90"),
        ("20,22,0.04,", "20,22"),
        ("20,22,0.04,0.1", "20,22,7,0.04,0.1"),
    ],
)
def test_rows_that_do_not_fit_the_header_are_counted_and_named(read, whole, misfit):
    data = read(table("n,count,occupancy,other", whole, misfit, whole))
    np.testing.assert_array_equal(data.values["flow"], [[1320, 1320]] * 3)
    assert "3 with" in data.notes[1]
    assert "lines 3, 6, 9" in " ".join(data.notes)


@pytest.mark.parametrize("short", ["0", "3", "25,0.2"])
def test_a_writer_may_drop_empty_cells_at_the_end(read, short):
    data = read(table("count,occupancy,speed_kmh", "20,0.04,90", short, "22,0.05,95"))
    assert data.unscreened["flow"][0, 1] == 60 * int(short.split(",")[0])
    assert "Rows dropped: none" in data.notes[1]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("gbk", "北京东"),
        ("gbk", "K12北"),
        ("cp932", "東京"),
        ("cp932", "インター"),
        ("cp932", "上1"),
    ],
)
def test_asian_code_pages_are_refused_with_the_setting_that_reads_them(read, encoding, name):
    content = table("count", 1, 2, 3).replace(",B,", f",{name},").encode(encoding)
    with pytest.raises(InputError, match=f"detectors.encoding={encoding}"):
        read(content)
    listed = f"station,position_km\nA,0\n{name},1\n"
    assert list(read(content, listed, encoding=encoding).stations.index) == ["A", name]


@pytest.mark.parametrize(
    "text", ["Peña", "São João", "Größe", "ESTAÇÃO", "l’été à 5°", "Ääne", "€"]
)
def test_western_text_is_still_read(text):
    assert decode(text.encode("cp1252"), "file") == text


def test_quoted_numbers_in_yaml_are_numbers_and_names_stay_text(tmp_path):
    bridge = {"name": "007", "class": "a", "link": "1.50", "lat": "36.10", "length_km": " 1e-1"}
    (tmp_path / "b.yaml").write_text(json.dumps([bridge]))
    expected = {"class": "a", "link": "1.50", "lat": 36.1, "length_km": 0.1}
    assert read_bridges(tmp_path / "b.yaml", []) == {"007": expected}
    (tmp_path / "r.yaml").write_text("links: {'01': {lanes: '2', to: '02'}}\norder: ['01', '0.50']")
    assert unquoted(read_yaml(tmp_path / "r.yaml")) == {
        "links": {"01": {"lanes": 2, "to": "02"}},
        "order": ["01", 0.5],
    }
