"""`filterbench triage`, and corridors that take their bridges from an inventory."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import filterbench as fb
from filterbench.cli import main
from filterbench.models.traffic.corridor.route import Route
from filterbench.models.traffic.io.events import read_event
from filterbench.models.traffic.triage.shaking import shaking
from support import ROOT, shared_file
from support.browser import CHROMIUM, measured
from support.inventories import inventory

ROAD = "detectors.stations_file=stations.csv model.bridges_file=nbi.txt model.route=I-900"
CORRIDOR = f"scenario=corridor detectors.file=readings.csv detectors.folds=0 {ROAD}"
CORRIDOR += " model.quake.file=grid.xml"
AFTER, BEFORE = "2026-01-01T09:00:00Z", "2026-01-01T08:29:00Z"
AT_THE_QUEUES_HEAD = {"nbi_lon": "089415939"}  # 9 km along the made-up road.


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    main(["export", str(folder := tmp_path_factory.mktemp("agency") / "files"), "--example"])
    return folder


@pytest.fixture
def triage(command, example):
    shutil.copytree(example, ".", dirs_exist_ok=True)

    def listed(rows=None, words="", event="grid.xml"):
        if rows:
            Path("nbi.txt").write_text(inventory(*rows))
        listed.done = done = command(f"triage nbi.txt {words} --event {event} --out list")
        assert done.code == 0, done.err
        return pd.read_csv("list/inspection.csv", dtype={"bridge": str}, index_col="bridge")

    return listed


def results(folder, *rows):
    Path(folder).mkdir()
    lines = [f"local_enkf,{bridge},{time},{verdict},0.9,why" for bridge, time, verdict in rows]
    Path(folder, "verdicts.csv").write_text(
        "\n".join(["filter,bridge,time,verdict,probability,reason", *lines])
    )


def test_the_real_bridges_of_i880(command):
    files = shared_file("nbi/CA22_i880.txt"), shared_file("shakemap/lomaprieta_grid.xml")
    assert command("triage", files[0], "--event", files[1], "--out", "a").code == 0
    rows = pd.read_csv("a/inspection.csv", index_col="bridge")
    assert (list(rows.priority), set(rows.verdict)) == (list(range(1, 21)), {"unknown"})
    checks = {
        "33 0246": (13, 0.6 * 1.045 * 0.8335, 0.093),
        "33 0240": (10, 1.1 * 1.066 * 0.9924, 0.0036),
        "33 0243": (21, 1.3 * 1.33 * 0.9779, 0.0016),
    }
    for name, (number, median, chance) in checks.items():
        row, curve = rows.loc[name], stats.lognorm(0.6, scale=median)
        assert row.hazus_class == f"hwb{number}"
        assert row.p_extensive == pytest.approx(curve.cdf(row.sa10_g), rel=0.015)
        # These are from triangles between the grid's points, where ours are bilinear.
        assert row.sa10_g == pytest.approx(curve.ppf(chance), rel=0.02)


@pytest.mark.slow
def test_exactly_the_mainline_of_i880_gets_verdicts(command):
    files = {
        "detectors.file": "i880/i880_nb.csv",
        "detectors.stations_file": "i880/pems_prop_NB.csv",
        "model.bridges_file": "nbi/CA22_i880.txt",
        "model.quake.file": "shakemap/lomaprieta_grid.xml",
    }
    words = " ".join(f"{key}={shared_file(name)}" for key, name in files.items())
    words += " model.route=I-880 model.quake.time_min=5 steps=60 detectors.folds=0"
    done = command(f"scenario=corridor {words} detectors.direction=increasing out=a")
    assert done.code == 0, done.err
    assert set(pd.read_csv("a/verdicts.csv").bridge) == {
        f"33 02{n}" for n in (40, 45, 46, 50, 51, 72, 73)
    }
    assert "7 over it, 4 of its ramps" in done.err
    assert "Loma Prieta" in Path("a/report.html").read_text()


def test_an_epicentre_alone_is_as_rough_as_the_manual_says_beside_a_real_shakemap():
    event = read_event(shared_file("shakemap/lomaprieta_grid.xml"))
    lons, lats = np.meshgrid(np.arange(-122.5, -121.3, 0.05), np.arange(36.6, 38, 0.05))
    mapped, event.shakemap = shaking(event, "sa10", lats, lons)[0], None
    errors = np.log(shaking(event, "sa10", lats, lons)[0] / mapped)
    stated = re.search(r"(\d+)% of the points", (ROOT / "docs/triage.md").read_text())[1]
    assert 100 * np.mean(abs(errors) > np.log(2)) == pytest.approx(int(stated), abs=0.5)


class TestOrder:
    def test_more_chance_traffic_or_detour_comes_first(self, triage):
        for better in ({"year_built": 2000}, {"vehicles_per_day": 500}, {"detour_km": 0}):
            assert list(triage([better, {}]).index) == ["0002", "0001"]

    def test_findings_then_traffic_then_risk(self, triage):
        results(
            "run",
            *(
                (f"000{k}", AFTER, v)
                for k, v in enumerate(["open", "restricted", "closed", "closed", "open"], 1)
            ),
        )
        Path("found.csv").write_text("Bridge;Finding\n4;closed\n4;Sound\n0005;restricted\n6;\n")
        rows = triage([{}] * 6, "--results run --findings found.csv")
        assert list(rows.index) == ["0005", "0003", "0002", "0006", "0001", "0004"]
        assert " ".join(rows.verdict) == "restricted closed restricted unknown open sound"
        assert rows.p_extensive.nunique() == 1

    def test_the_worse_direction_counts_and_unknown_clears_nothing(self, triage):
        results(
            "north",
            ("0001", AFTER, "open"),
            ("0002", AFTER, "open"),
            ("0003", AFTER, "closed"),
            ("0003", AFTER, "unknown"),
        )
        results("south", ("0001", AFTER, "closed"), ("0002", AFTER, "unknown"))
        rows = triage([{}] * 3, "--results north south")
        assert rows.verdict.to_dict() == {"0001": "closed", "0002": "unknown", "0003": "closed"}

    def test_traffic_from_before_the_earthquake_shows_nothing(self, triage):
        results("old", ("0001", BEFORE, "open"))
        assert list(triage([{}], "--results old").verdict) == ["unknown"]
        assert "all come before the earthquake" in triage.done.out

    def test_a_bridge_off_the_map_or_with_no_place_stays_on_the_list(self, triage):
        rows = triage([{}, {"nbi_lat": "36300000"}, {"nbi_lat": "0"}])
        assert 0 < rows.p_extensive["0002"] < rows.p_extensive["0001"]
        assert "off the ShakeMap" in rows.reason["0002"]
        assert np.isnan(rows.p_extensive["0003"])
        features = json.loads(Path("list/bridges.geojson").read_text())["features"]
        assert [each["properties"]["bridge"] for each in features] == list(rows.index)
        assert {str(each["geometry"] and each["geometry"]["coordinates"]) for each in features} == {
            "[-89.7, 36.1]",
            "[-89.7, 36.5]",
            "None",
        }
        assert rows.lon["0001"] == -89.7

    def test_a_second_table_retrofits_one_bridge_and_adds_another(self, triage):
        Path("more.csv").write_text("name,class,lat,lon\n1,hwb7,,\nFord,msc_steel,36.1,-89.7\n")
        rows = triage([{}, {}], "more.csv")
        assert rows.hazus_class.to_dict() == {"0001": "hwb7", "0002": "hwb5", "Ford": "msc_steel"}
        assert rows.vehicles_per_day["0001"] == 10_000

    def test_an_epicentre_gives_a_list_that_says_it_is_rough(self, triage):
        assert list(triage([{"nbi_lat": "36400000"}, {}], event="event.geojson").index) == [
            "0002",
            "0001",
        ]
        assert "first, rough list" in Path("list/inspection.html").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--findings typo.csv", "did you mean A0104"),
        ("--findings odd.csv", "line 2: unknown finding 'bad'"),
        ("--results .", "holds no verdicts.csv"),
        ("--results grid.xml", "no output of filterbench live"),
        ("--results nowhere", "does not exist"),
    ],
)
def test_bad_input_is_named(triage, command, words, message):
    Path("typo.csv").write_text("bridge,finding\nA104,closed\n")
    Path("odd.csv").write_text("bridge,finding\nA0104,bad\n")
    done = command(f"triage inventory.txt --event grid.xml {words}")
    assert (done.code, message in done.err) == (2, True), done.err


class TestCorridor:
    @pytest.mark.parametrize(
        ("text", "route"),
        [
            *((each, ("I", "880", "")) for each in ("I-880", "i880", "Interstate 880", "IH 0880")),
            *((each, ("I", "880", "N")) for each in ("I-880N", "I-880 NB", "I-880 northbound")),
            ("U.S. 101", ("US", "101", "")),
            ("CA-84", ("SR", "84", "")),
            ("84", ("", "84", "")),
        ],
    )
    def test_a_routes_names(self, text, route):
        assert Route.named(text) == route

    def test_only_the_mainline_in_this_direction_is_on_the_road(self, triage):
        one_way = [
            {"nbi_ways": 1, "carries": f"'I-900{each}'"} for each in (" EB", " WESTBOUND", "")
        ]
        others = [
            {"service": 7},
            {"carries": "'RAMP B TO I-900'"},
            {"nbi_prefix": 3},
            {"nbi_lat": "36200000"},
        ]
        over = {"route": "00012", "crosses": "'INTERSTATE 900'"}
        Path("nbi.txt").write_text(
            inventory({}, *one_way, *others, over, over | {"crosses": "'I-9000'"})
        )
        corridor = fb.load_scenario("corridor", *CORRIDOR.split()[1:])
        assert list(corridor.model.road.bridges) == ["0001", "0002"]
        assert list(corridor.model.overpasses) == ["0009"]
        assert any("may be the other: 0004" in note for note in corridor.notes())

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            ("model.route=null", "say which of its routes"),
            ("model.route=I-90", "routes are I-900"),
            ("detectors.stations_file=null", "lat and lon"),
        ],
    )
    def test_what_is_lacking_is_named(self, triage, command, change, message):
        Path("nbi.txt").write_text(inventory({}))
        assert message in command(f"{CORRIDOR} {change}").err

    def test_a_blockage_is_reported_against_its_overpass_from_files_and_live(self, triage, command):
        over = {"route": "00012", "crosses": "'I-900'", "year_built": 2000, "vehicles_per_day": 9}
        Path("nbi.txt").write_text(
            inventory(
                {"nbi_lon": "089460000"}, over | {"nbi_lon": "089440000"}, over | AT_THE_QUEUES_HEAD
            )
        )
        assert command(f"{CORRIDOR} filter.members=20 out=run").code == 0
        live = f"live readings.csv {ROAD} detectors.file=readings.csv filter.members=20 --once"
        assert command(f"{live} --event grid.xml --output live.jsonl --page live.html").code == 0
        for source, page in (("run", "run/report.html"), ("live.jsonl", "live.html")):
            first = triage(words=f"--results {source}").reset_index().iloc[0]
            assert (first.bridge, first.verdict) == ("0003", "unknown")
            assert "road beneath it is blocked" in first.reason
            text = Path(page).read_text()
            assert "at or near the overpass 0003." in text
            assert "A queue of" in text
            assert "<strong>Earthquake</strong> M 7 at 36.16, -89.66" in text

    def test_the_likeliest_damage_is_never_folded_away(self, triage, command):
        """The weak bridge is the last on the road, and all are open."""
        rows = [
            {"nbi_lon": f"089{47 - k // 3}{50 - 20 * (k % 3)}00", "year_built": 2000}
            for k in range(1, 15)
        ]
        Path("nbi.txt").write_text(inventory(*rows, {"nbi_lon": "089423000"}))
        words = "model.quake.time_min=1 steps=40 filter.members=20"
        assert command(f"{CORRIDOR} {words} out=run").code == 0
        shown = Path("run/report.html").read_text().split("more bridges, none with")[0]
        assert "0015 is the likeliest to be badly damaged" in shown
        assert "<strong>0015</strong>" in shown


@pytest.mark.slow
@pytest.mark.parametrize(
    "story", ["closed", "cordon", "detour", "frozen_feed", "night", "one_lane", "power_loss"]
)
def test_the_fallen_bridge_of_a_story_comes_first(command, story):
    folder = shared_file(f"sumo_stories/{story}")
    bridges, event = folder / "bridges.csv", folder / "event.geojson"
    files = f"detectors.file={folder}/readings.csv.gz model.bridges_file={bridges}"
    words = f"model.quake.file={event} detectors.direction=increasing detectors.folds=0"
    assert command(f"scenario=corridor {files} {words} filter.members=20 out=run").code == 0
    assert command(f"triage {bridges} --event {event} --results run --out a").code == 0
    assert pd.read_csv("a/inspection.csv").bridge[0] == "B"


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="it needs Chromium")
def test_the_page_in_a_browser(triage, tmp_path):
    text = "</script><img src=x onerror=alert(1)>&amp;"
    rows = [{"nbi_lon": f"089{30 + k % 25}{k % 60:02}00"} for k in range(3000)]
    triage([{"crosses": f"'{text}'", "vehicles_per_day": 10**7}, {"carries": "'=1+1'"}, *rows])
    assert "'=1+1" in Path("list/inspection.csv").read_text()
    probe = """(() => {
        const at = id => page.getElementById(id), box = id => at(id).getBoundingClientRect();
        const found = {wide: page.documentElement.scrollWidth > page.defaultView.innerWidth,
            beside: box("list").left >= box("map").right, images: page.images.length,
            rows: at("list").children.length, first: at("list").firstChild.textContent};
        at("search").value = "2987"; at("search").dispatchEvent(new Event("input"));
        at("list").firstChild.click();
        return {...found, marked: at("chosen").hasAttribute("d"),
            searched: Array.from(at("list").querySelectorAll("strong"), e => e.textContent),
            fetched: page.defaultView.performance.getEntriesByType("resource").length};
    })()"""
    wide, narrow = measured([tmp_path / "list/inspection.html"], [1280, 390], probe, tmp_path)
    assert text in wide["first"]
    usual = {
        "wide": False,
        "images": 0,
        "rows": 100,
        "first": wide["first"],
        "searched": ["2987"],
        "marked": True,
        "fetched": 0,
    }
    assert (wide, narrow) == (usual | {"beside": True}, usual | {"beside": False})
