"""The engineer's page, on a made-up road whose queue is known."""

import base64
import html
import io
import json
import re
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

import filterbench as fb
from filterbench.cli import main
from filterbench.io.lines import Lines
from filterbench.models.traffic.commands.live import status
from filterbench.models.traffic.commands.live.follower import Follower
from filterbench.models.traffic.commands.live.recent import Recent
from filterbench.models.traffic.road.clock import Clock
from filterbench.models.traffic.views.charts import Timeline, spread_out
from support import ROOT
from support.browser import CHROMIUM, measured

START = datetime(2024, 3, 5, 7, tzinfo=timezone(timedelta(hours=-6)))
ODD, BRIDGE = "<b>$x$ & {{ü}}", "<b>Creek"
MILEPOSTS = {"a": 14.0, ODD: 13.0, "c": 12.0, "d": 11.0, "e": 10.0}
STEPS, JAM_FROM = 60, 15
SMALL = ["filter=local_enkf", "filter.members=20"]


def rows(start=START):
    """Each minute. From JAM_FROM a jam covers mileposts 14 to 12, so the mean density is high."""
    rng = np.random.default_rng(0)
    lines = ["time,station,milepost,lanes,direction,flow_vph,speed_mph\n"]
    for step in range(STEPS):
        for name, milepost in MILEPOSTS.items():
            flow, speed = (3000, 65) if step < JAM_FROM else (900, 6 if milepost > 11.5 else 65)
            flow, speed = np.array([flow, speed]) * rng.uniform(0.95, 1.05, 2)
            when = (start + timedelta(minutes=step)).isoformat()
            lines.append(f"{when},{name},{milepost},2,decreasing,{flow:.0f},{speed:.1f}\n")
    return lines


def words_of(page):
    markup = re.sub(r"<(style|script)>.*?</\1>", "", page.read_text(), flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def contour_of(page):
    return imread(io.BytesIO(base64.b64decode(re.search('base64,([^"]*)', page.read_text())[1])))


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    folder = tmp_path_factory.mktemp("road")
    (folder / "r.csv").write_text("".join(rows()))
    (folder / "b.csv").write_text(f"name,class,lat,lon,milepost\n{BRIDGE},msc_steel,36,-86,11.5\n")
    given = [f"detectors.file={folder}/r.csv", f"model.bridges_file={folder}/b.csv", *SMALL]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("filterbench.report.page.render", lambda every, *_: [[]] * len(every))
        own = ["scenario=corridor", "detectors.folds=0", "workers=1", f"out={folder}"]
        assert main([*own, *given]) == 0
    return folder, given


def test_the_report_opens_with_the_road_in_the_files_own_terms(road):
    page = road[0] / "report.html"
    text = words_of(page)
    parts = (
        f"At 08:00: {BRIDGE} is restricted.",
        "milepost 11.5",
        "Speed (mph) by time and milepost",
        "Tue 5 Mar 2024, 07:00 to Tue 5 Mar 2024, 08:00 (UTC-06:00)",
        "Queue length (mi)",
        "08:30 (+30 min)",
        f"{ODD} at 13;",
        "Ranking of the filters",
    )
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert re.search(r"queue upstream since 07:1[4-7];", text)
    assert "<b>" not in page.read_text()


def test_the_contour_has_the_jam_where_and_when_it_was(road):
    light = contour_of(road[0] / "report.html")[..., :3].mean(axis=2)
    height, width = light.shape

    def at(minute, milepost):
        return light[int(height * (milepost - 10) / 4), int(width * minute / 90)]

    assert at(40, 13) < 0.3
    assert min(at(0, 13), at(10, 13), at(40, 10.5)) > 0.7


def test_results_have_real_dates_and_positions_and_no_queue_before_the_jam(road):
    (path,) = road[0].glob("*local_enkf*.nc")
    with xr.open_dataset(path) as stored:
        assert stored.Conventions.startswith("CF-")
        for each in (stored, fb.open_results(road[0])):
            bounds = np.array(["2024-03-05T13:00", "2024-03-05T13:01"], "datetime64[ns]")
            np.testing.assert_array_equal(each.datetime[:2], bounds)
            np.testing.assert_array_equal(each.datetime_bounds[1], bounds)
            assert dict(zip(each.station.values, each.station_position.values, strict=True)) == (
                MILEPOSTS
            )
        assert stored.file_position.units == "mile"
        assert stored.time[1] == 1
        np.testing.assert_allclose(
            np.diff(stored.file_position) * -1.609344, np.diff(stored.position)
        )
        assert stored.queue_length[0, : JAM_FROM + 1].max(skipna=False) == 0
        assert stored.queue_length[0, -1].min() > 3


def test_results_with_dates_open_beside_older_ones_with_none(road):
    dates = fb.open_results(road[0], ROOT / "tests/formats/1").datetime
    assert dates.sel(filter="mm_enkf").isnull().all()
    assert (dates.sel(filter="local_enkf", step=STEPS) == np.datetime64("2024-03-05T14:00")).any()


@pytest.mark.slow
def test_with_no_bridges_or_speeds_and_stations_held_out(command, tmp_path):
    lines = [line.split(",") for line in rows()]
    text = [
        ",".join([*row[:5], f"{float(row[5]) / float(row[6]) / 1.6:.1f}\n"]) for row in lines[1:]
    ]
    (tmp_path / "r.csv").write_text(",".join([*lines[0][:5], "density_vpkm\n"]) + "".join(text))
    given = "detectors.file=r.csv", "detectors.keep_every=2", "steps=20", "workers=1", "out=o"
    assert command("scenario=corridor", *given, *SMALL).code == 0
    text = words_of(tmp_path / "o/report.html")
    assert "No bridges were given" in text
    assert "No station measures speed" in text
    assert re.findall(r"(\S+) held out at (\d+); RMS [\d.]+ veh/mi", text) == [
        ("{{ü}}", "13"),
        ("d", "11"),
    ]


def test_the_clock_follows_a_change_of_offset():
    start = datetime(2024, 3, 10, 6, tzinfo=UTC).timestamp()
    clock = Clock(start, True, None, ((start, -6 * 3600), (start + 7200, -5 * 3600)))
    assert [tick.text for tick in Timeline(clock, 0, 300).ticks] == [
        f"0{hour}:00" for hour in (0, 1, 3, 4, 5, 6)
    ]
    assert [day.last - day.first for day in Timeline(clock, 0, 2880).days()] == [1380, 1440, 60]


def test_crowded_labels_are_moved_apart_and_others_stay():
    np.testing.assert_allclose(spread_out(np.array([0, 30, 50, 50, 100]), 4), [2, 30, 48, 52, 98])


def live(command, road, source, *more):
    done = command("live", source, *road[1], "--once", "--forecast", "1", *more)
    assert done.code == 0, done.err
    return done


def test_the_live_page_survives_a_resume_and_is_drawn_seldom(command, road, tmp_path, monkeypatch):
    drawn, view = [], Recent.view
    monkeypatch.setattr(Recent, "view", lambda *given: drawn.append(1) or view(*given))
    monkeypatch.setattr("filterbench.models.traffic.commands.live.recent._MOST_ROWS", 40)
    whole = live(command, road, road[0] / "r.csv", "--page", "whole.html")
    assert len(drawn) < STEPS / 6
    printed = ""
    for lines in (rows()[:200], rows()):
        (tmp_path / "r.csv").write_text("".join(lines))
        printed += live(command, road, "r.csv", "--page", "parts.html", "--checkpoint", "c.npz").out
    assert printed == whole.out
    pages = tmp_path / "parts.html", tmp_path / "whole.html"
    np.testing.assert_array_equal(*map(contour_of, pages))
    for text in map(words_of, pages):
        assert f"At 08:00: {BRIDGE} is restricted." in text
        assert "07:20 to Tue 5 Mar 2024, 08:00 (UTC-06:00)" in text
    assert 'class="stale"' in pages[0].read_text()


def test_a_live_line_before_any_reading_has_no_queue(command, road, tmp_path):
    lines = rows()[:16]
    lines[1:6] = [line.rsplit(",", 2)[0] + ",,\n" for line in lines[1:6]]
    (tmp_path / "r.csv").write_text("".join(lines))
    printed = map(json.loads, live(command, road, "r.csv").out.splitlines())
    assert [line["queue_length"]["all links"]["median"] for line in printed] == [None, 0, 0]


@pytest.mark.slow
def test_a_page_never_replaces_another_file_and_tells_of_an_error(command, road, monkeypatch):
    source = road[0] / "r.csv"
    assert "--page" in command("live", source, "--page", source, "--once").err
    assert "is a folder" in command("live", source, "--page", ".", "--once").err

    def refuse(*_):
        raise fb.InputError("no")

    monkeypatch.setattr(Follower, "finish", refuse)
    page, short = road[0] / "failed.html", road[0] / "short.csv"
    short.write_text("".join(rows()[:11]))
    assert command("live", short, *road[1], "--once", "--page", page).code
    assert "stopped with an error" in words_of(page)


SEEN = """{
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  broken: Array.from(page.images).filter(image => !image.naturalWidth).length,
  bold: page.querySelectorAll("b").length,
  state: page.querySelector("#state")?.innerText, title: page.title,
}"""


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_browser_sees_when_the_process_has_died_and_all_fits_a_phone(road, tmp_path):
    start = datetime.now(START.tzinfo).replace(microsecond=0) - timedelta(minutes=STEPS)
    page = tmp_path / "status.html"
    words = ["live", "-", *road[1], "--page", page, "--output", tmp_path / "lines"]
    with subprocess.Popen(
        [sys.executable, "-m", "filterbench", *words], stdin=subprocess.PIPE
    ) as process:
        process.stdin.write("".join(rows(start)).encode())
        process.stdin.flush()
        latest, deadline = f"{start + timedelta(minutes=STEPS):%H:%M}: ", time.time() + 90
        while time.time() < deadline and not (page.exists() and latest in words_of(page)):
            time.sleep(0.2)
        process.kill()
    assert latest in words_of(page)
    later = tmp_path / "later.html"
    ahead = "<script>const real = Date.now; Date.now = () => real() + 61000;</script>"
    later.write_text(page.read_text().replace("<head>", "<head>" + ahead))
    seen = measured([page, later, road[0] / "report.html"], (1280, 390), SEEN, tmp_path)
    assert [(each["overflow"], each["broken"], each["bold"]) for each in seen] == [(0, 0, 0)] * 6
    assert seen[0]["state"].startswith("Live.")
    assert "5 of 5 stations report" in seen[0]["state"]
    assert seen[2]["state"].startswith("STALE. filterbench live has stopped")
    assert seen[2]["title"].startswith("STALE")


def test_a_quiet_source_is_stale_while_the_process_still_writes(command, road, monkeypatch):
    page, read, real, seen = road[0] / "quiet.html", Lines.read, time.time, []
    monkeypatch.setattr(status, "_HEARTBEAT_SECONDS", 0)
    waits = iter([0, 170, 190])

    def slowly(lines):
        if (more := read(lines)) is not None:
            return more
        seen.append(
            re.findall(r"<p data-due[^>]*\"><strong>STALE.</strong> ([^<:]*)", page.read_text())
        )
        if (wait := next(waits, None)) is None:
            return None
        monkeypatch.setattr(time, "time", lambda: real() + wait)
        return b""

    monkeypatch.setattr(Lines, "read", slowly)
    (source := road[0] / "short.csv").write_text("".join(rows()[:26]))
    live(command, road, source, "--page", page)
    assert seen[-2:] == [
        ["The readings are old"],
        ["The source has gone quiet", "The readings are old"],
    ]
