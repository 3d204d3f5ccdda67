"""The National Bridge Inventory: its cells, its Hazus classes, and a spreadsheet's copy of it."""

import csv
import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import filterbench as fb
from filterbench.models.traffic.earthquake.fragility import BRIDGE_CLASSES
from filterbench.models.traffic.earthquake.ground_motion import (
    boore_median,
    boore_sd,
    mean_rupture_km,
)
from filterbench.models.traffic.earthquake.hazus import classified
from filterbench.models.traffic.io.inventory import read_inventory
from support import rng, shared_file
from support.inventories import inventory


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="latin-1"):
        (path := tmp_path / "nbi.txt").write_bytes(text.encode(encoding))
        read.notes = []
        return classified(read_inventory(path, read.notes)).reset_index(drop=True)

    return read


# Each row of the table, at both ends of its range: the class and K_3D of three spans if old, if old
# in California, and if new there and elsewhere.
ONE, TWO, THREE, FOUR, FIVE, SIX, SEVEN = 1.125, 1.11, 1.165, 1.045, 1 + 0.05 / 3, 1.1, 1 + 0.1 / 3
TABLE = [
    ([102, 310], {"longest_span_m": 150.1}, (1, ONE), (1, ONE), (2, ONE), (2, ONE)),
    ([310], {"longest_span_m": 151, "spans": 1}, (1, 1), (1, 1), (2, 1), (2, 1)),
    ([102, 702], {"spans": 1}, (3, 1), (3, 1), (4, 1), (4, 1)),
    ([101, 106], {"longest_span_m": 150}, (5, ONE), (6, ONE), (7, ONE), (7, ONE)),
    ([205, 206], {}, (10, TWO), (8, TWO), (9, THREE), (11, THREE)),
    ([201, 204], {}, (10, TWO), (10, TWO), (11, THREE), (11, THREE)),
    ([301, 306], {"length_m": 19.9}, (24, SIX), (25, SIX), (14, ONE), (14, ONE)),
    ([301, 306], {"length_m": 20}, (12, FOUR), (13, FOUR), (14, ONE), (14, ONE)),
    ([402, 410], {"length_m": 19.9}, (26, SEVEN), (27, SEVEN), (16, THREE), (16, THREE)),
    ([402, 410], {}, (15, FIVE), (15, FIVE), (16, THREE), (16, THREE)),
    ([501, 506], {}, (17, ONE), (18, ONE), (19, ONE), (19, ONE)),
    ([605, 606], {}, (22, TWO), (20, TWO), (21, THREE), (23, THREE)),
    ([601, 607], {}, (22, TWO), (22, TWO), (23, THREE), (23, THREE)),
    ([107, 310, 401, 411, 608, 702], {}, (28, 1), (28, 1), (28, 1), (28, 1)),
]
ERAS = [("29", 1989), ("06", 1974), ("06", 1975), ("29", 1990)]


@pytest.mark.parametrize("row", TABLE, ids=lambda row: f"hwb{row[2][0]}")
def test_each_row_of_the_class_table(read, row):
    codes, items, *expected = row
    for code in codes:
        own = items | {"nbi_kind": code // 100, "nbi_type": f"{code % 100:02}"}
        found = read(inventory(*(own | {"state": s, "year_built": y} for s, y in ERAS)))
        assert list(found["class"]) == [f"hwb{number}" for number, _ in expected]
        assert list(found.hazus_factor) == pytest.approx([factor for _, factor in expected])


def test_the_skew_factor(read):
    found = read(inventory(*({"spans": 1, "skew_degrees": each} for each in (0, 60, 99, ""))))
    assert list(found.hazus_factor) == pytest.approx([1, 0.5**0.5, 0.5**0.25, 1])


def test_the_shape_factor_lowers_only_the_slight_median_and_the_states_stay_in_order():
    shaking = {"sa10": np.array([0.3]), "sa03": np.array([1.5])}
    medians = {"hwb10": [0.6 * 0.5, 0.72, 0.88, 1.2], "hwb5": [0.25, 0.28, 0.36, 0.56]}
    medians["hwb15"] = [0.75 * 0.5, 0.6, 0.6, 0.88]
    for name, own in medians.items():
        found = BRIDGE_CLASSES[name].limit_states(shaking, 0.8)[0]
        assert found == pytest.approx(stats.lognorm(0.6, scale=own).cdf(0.3))
    crossed = BRIDGE_CLASSES["hwb11"].limit_states({"sa10": np.array([0.3])}, 0.7)[0]
    assert crossed[0] == crossed[1] == pytest.approx(stats.lognorm(0.6, scale=0.63).cdf(0.3))


def test_text_with_apostrophes_commas_and_foot_marks_keeps_its_rows(read):
    texts = ["O'BRIEN CREEK", '6" PIPE', '"BIG" SLOUGH', "SMITH'S, JONES' RD", "CAÑON", "WALL 12'"]
    found = read(inventory(*({"crosses": f"'{each}'"} for each in texts)))
    assert list(found.crosses) == texts
    assert set(found.lat) == {36.1}


@pytest.mark.parametrize(
    ("cells", "place"),
    [
        (("37354382", "122032999"), (37.595506, -122.058331)),
        (("122032999", "37354382"), (37.595506, -122.058331)),
        (("37356000", "-122030000"), (37.6, -122.05)),
        (("37.5", "-122.25"), (37.5, -122.25)),
        (("00000000", "000000000"), (math.nan, math.nan)),
        (("", ""), (math.nan, math.nan)),
        (("61083100", "015138133"), (math.nan, math.nan)),
    ],
)
def test_coordinates(read, cells, place):
    found = read(inventory(dict(zip(("nbi_lat", "nbi_lon"), cells, strict=True))))
    assert (found.lat[0], found.lon[0]) == pytest.approx(place, abs=1e-6, nan_ok=True)


def test_what_is_left_out_is_counted_by_its_cause(read):
    rows = (
        {},
        {"nbi_type": 19},
        {"nbi_type": 19},
        {"nbi_record": "A"},
        {"name": "0001"},
        {"spans": "3,4"},
    )
    assert list(read(inventory(*rows)).name) == ["0001"]
    for words in (
        "2 culverts",
        "1 record of a route under",
        "1 repeated row",
        "1 row with too many",
    ):
        assert words in read.notes[-1]


def test_a_plain_table_gives_the_same_items_and_may_override_a_class(read):
    header = "name,state,year_built,nbi_class,spans,longest_span_m,length_m,skew_degrees,class"
    found = read(f"{header}\na,CA,1957,302,3,25,74,46,\nb,California,1957,302,3,25,74,46,HWB14\n")
    assert list(found["class"]) == ["hwb13", "HWB14"]
    assert list(found.hazus_factor) == pytest.approx([1.045 * 0.8335, 1.125 * 0.8335], abs=1e-4)


def saved_again(text, delimiter, quoting, decimal="."):
    """As a spreadsheet does: it knows only double quotes, and takes digits for a number."""
    rows = list(csv.reader(text.splitlines()))
    width, written = max(map(len, rows)), io.StringIO()
    for row in rows:
        cells = [str(int(c)) if c.strip().isdigit() else c.replace(".", decimal) for c in row]
        csv.writer(written, delimiter=delimiter, quoting=quoting).writerow(
            cells + [""] * (width - len(row))
        )
    return written.getvalue()


@pytest.mark.parametrize(
    "how",
    [
        (",", csv.QUOTE_MINIMAL),
        (";", csv.QUOTE_MINIMAL, ","),
        ("\t", csv.QUOTE_MINIMAL),
        (",", csv.QUOTE_ALL),
    ],
)
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_an_inventory_that_was_saved_again_gives_the_same_bridges(read, how, encoding):
    text = inventory(
        {"state": "06", "crosses": "'CAÑON 6\" PIPE'"}, {"crosses": "'O'BRIEN'", "route": "00005"}
    )
    first, again = read(text), read(saved_again(text, *how), encoding)
    pd.testing.assert_frame_equal(
        again, first.assign(name=first.name.str.lstrip("0").astype(object))
    )
    assert any("dropped the leading zeros" in note for note in read.notes)


def test_a_cell_that_a_spreadsheet_split_is_joined_or_its_row_is_named(read):
    text = inventory({}, {"crosses": "'ELM, OAK'"})
    assert list(read(saved_again(text, ",", csv.QUOTE_MINIMAL)).crosses) == ["A CREEK", "ELM, OAK"]
    assert len(read(saved_again(text, ",", csv.QUOTE_ALL))) == 1
    assert "line 3" in read.notes[0]


@pytest.mark.parametrize("cells", [{"name": "1.0035E+14"}, {"nbi_lon": "1.22E+08"}])
def test_digits_that_a_spreadsheet_rounded_away_are_refused(read, cells):
    with pytest.raises(fb.InputError, match=r"line 2.*a spreadsheet has rounded it"):
        read(inventory(cells))


def test_a_missing_column_is_named(read):
    with pytest.raises(fb.InputError, match="lacks the inventory's YEAR_BUILT_027"):
        read(inventory({}).replace("YEAR_BUILT_027", "BUILT"))


def test_alaska_is_read_whole():
    notes = []
    assert len(read_inventory(shared_file("nbi/AK19.txt"), notes)) == 1503
    assert "1,503 bridges. Left out: 92 culverts, which Hazus does not class." in notes[-1]


@pytest.mark.parametrize(
    ("case", "medians"),
    [
        ((7.2, 3, 270, "strike_slip"), [0.49625, 1.0698, 0.67374]),
        ((5.6, 40, 560, "reverse"), [0.044295, 0.061883, 0.013784]),
        ((6.5, 90, 1100, "normal"), [0.014388, 0.029281, 0.009247]),
        ((8, 20, 400, None), [0.28368, 0.55491, 0.28658]),
    ],
)
def test_boore_and_others_as_pygmm_computes_them(case, medians):
    found = [boore_median(measure, *case) for measure in ("pga", "sa03", "sa10")]
    assert found == pytest.approx(medians, rel=1e-3)
    assert boore_sd("sa10") == pytest.approx(0.6924, abs=1e-3)


@pytest.mark.parametrize("km", [5, 30, 200])
def test_the_mean_distance_to_a_rupture_is_that_of_ruptures_drawn_at_random(km):
    angles, shares = rng().uniform(0, [[2 * np.pi], [1]], (2, 20_000))
    along = 10 ** (-2.44 + 0.59 * 7) * (np.linspace(0, 1, 200)[:, None] - shares)
    drawn = abs(along * np.exp(1j * angles) - km).min(axis=0).mean()
    assert mean_rupture_km(7, np.array(km)) == pytest.approx(drawn, rel=0.03)
