import gc
import json
import shutil
import subprocess
import sys
import time
import tracemalloc
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import filterbench as fb
from filterbench.live.session import age
from filterbench.scenarios.base import stream
from support import ROOT

EVENT = ROOT / "examples/event.geojson"
PLACED = [f"model.road.bridges.Caruthersville.{each}" for each in ("lat=36.115", "lon=-89.613")]
WORDS = (
    f"model.bridges_file={ROOT}/examples/bridges.csv filter.members=40 --event {EVENT} --forecast 2"
)


def session(name="mm_enkf", *overrides, **options):
    scenario = fb.load_scenario(
        "i155_high", "model.quake=null", "truth.damage=null", *PLACED, *overrides
    )
    return fb.Live(
        fb.load_filter(name, "i155_high"), scenario.model, scenario.observation, **options
    )


@pytest.fixture(scope="module")
def readings():
    return fb.load_scenario("i155_high").trial(0, 0).readings


def test_live_is_the_same_loop_and_a_forecast_leaves_it_alone(readings):
    live, scenario = session("enkf"), fb.load_scenario("i155_high", "model.quake_input=false")
    for reading in readings[:20]:
        live.update(reading)
        live.forecast([1])
    parts = fb.load_filter("enkf", "i155_high"), scenario.model, scenario.observation, readings[:20]
    np.testing.assert_array_equal(
        live.belief.ensemble, fb.assimilate(*parts, stream(0, 0, "filter")).ensemble
    )
    with pytest.raises(fb.InputError, match="one value for each sensor"):
        live.update([1, 2])


def test_an_event_in_mid_run_gives_damage_and_a_forecast_of_the_growing_queue(readings):
    live = session(start=1767254400)
    for t, reading in enumerate(readings[:100]):
        if t == 44:
            assert live.estimate()["damage"]["Caruthersville"]["insignificant"] == 1
            assert (
                "from minute 11 of the readings, which have reached minute 11."
                in live.add_event(EVENT)[0]
            )
        live.update(reading)
    now, (later,) = live.estimate(), live.forecast([15])
    assert live.add_event(EVENT) == []
    assert now["damage"]["Caruthersville"]["high"] > 0.9
    grown = (
        later["queue_length"]["all links"]["median"] - now["queue_length"]["all links"]["median"]
    )
    assert grown == pytest.approx(18.72 / 4, abs=1.2)
    assert (np.diff([now["density"][key] for key in ("low", "high")], axis=0) > 0).all()


@pytest.mark.parametrize("name", ["mm_enkf", "letkf", "apf", "local_pf", "ekf", "interpolation"])
def test_a_checkpoint_goes_on_to_the_same_numbers(readings, tmp_path, name):
    first, second = session(name), session(name)
    first.add_event(EVENT)
    for reading in readings[:6]:
        first.update(reading)
    first.save(tmp_path / "state", {"mine": 1})
    assert second.restore(tmp_path / "state") == {"mine": 1}
    for reading in readings[6:12]:
        first.update(reading)
        second.update(reading)
    assert (first.estimate(), first.forecast([2])) == (second.estimate(), second.forecast([2]))
    with pytest.raises(fb.InputError, match="other settings"):
        session(name, "observation.sigma=3").restore(tmp_path / "state")


@pytest.mark.slow
def test_memory_stays_flat(readings):
    live, sizes = session(), []
    live.add_event(EVENT)
    tracemalloc.start()
    for _ in range(3):
        for reading in readings:
            live.update(reading)
        gc.collect()  # It empties Python's own lists of spare tuples, which take long to fill.
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 50_000


def wait_for_lines(count):
    deadline = time.monotonic() + 120
    while not Path("out").exists() or Path("out").read_bytes().count(b"\n") < count:
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_a_growing_file_with_half_lines_and_kills_gives_the_numbers_of_a_whole_one(command):
    command("export whole.csv steps=80")
    lines = Path("whole.csv").read_text().splitlines(keepends=True)
    lines[400:400] = ['garbage,"\n', "2026-01-01T08:11:00Z,s3\n", lines[5]]
    content = "".join(lines)
    Path("whole.csv").write_text(content)
    expected = command(f"live whole.csv --once {WORDS}").out
    last = json.loads(expected.splitlines()[-1])
    assert (last["step"], last["time"], last["late_rows"], last["bad_rows"]) == (
        80,
        "2026-01-01T08:20:00Z",
        1,
        2,
    )
    assert last["damage"]["Caruthersville"]["insignificant"] < 0.2
    assert [each["ahead"] for each in last["forecast"]] == [2]

    words, written = f"live growing.csv {WORDS} --checkpoint state --output out".split(), 0
    Path("growing.csv").touch()
    for share, seen in ((0.5, 20), (0.8, 50)):
        with subprocess.Popen(
            [sys.executable, "-m", "filterbench", *words], stderr=subprocess.DEVNULL
        ) as process:
            try:
                with Path("growing.csv").open("a") as file:
                    file.write(content[written : (written := int(share * len(content)) + 3)])
                wait_for_lines(seen)
            finally:
                process.kill()
    Path("growing.csv").write_text(content)
    assert command(*words, "--once").code == 0
    assert Path("out").read_text() == expected
    assert "give the same" in command(*words, "--once", "seed=1").err


def test_standard_input_with_a_twins_own_model_and_an_unreadable_event(command):
    command("export r.csv steps=10")
    shutil.copy("r.csv", "event.json")
    words = ["live", "-", "scenario=i155_high", "filter=enkf", "--event", "event.json"]
    done = subprocess.run(
        [sys.executable, "-m", "filterbench", *words],
        input=Path("r.csv").read_text(),
        capture_output=True,
        text=True,
        check=True,
    )
    records = list(map(json.loads, done.stdout.splitlines()))
    assert [record["readings"] for record in records] == [9] * 10
    assert [each["ahead"] for each in records[0]["forecast"]] == [10, 20, 30]
    assert done.stderr.count("The event is not used") == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",s", ",other", "none of the expected stations"),
        ("increasing,", "increasing,-9", "impossible"),
        ("2026-01-01T", "1/2/26 ", "day_first"),
    ],
)
def test_a_source_that_does_not_match_its_calibration_is_refused(command, old, new, message):
    command("export past.csv steps=20")
    header, rows = Path("past.csv").read_text().split("\n", 1)
    Path("now.csv").write_text(f"{header}\n{rows.replace(old, new)}")
    done = command("live now.csv detectors.file=past.csv --once")
    assert done.code == 2
    assert message in done.err.splitlines()[-1]


def test_a_checkpoint_names_the_module_that_it_imports(command, monkeypatch):
    from filterbench.io import storage

    monkeypatch.setattr(sys, "path", [*sys.path])
    command("export r.csv steps=3")
    words = "live r.csv scenario=i155_high filter=enkf --once --checkpoint state.npz"
    command(words)
    header, arrays = storage.load(Path("state.npz"))
    header["extra"]["setup"]["sections"]["filter"]["name"] = "live_part.Thing"
    storage.save(Path("state.npz"), header, arrays)
    Path("live_part.py").write_text("import sys\nprint('imported', file=sys.stderr)\nThing = dict")
    done = command(words)
    assert done.err.index("importing the module 'live_part'") < done.err.index("imported\n")
    assert done.code == 2


@pytest.mark.parametrize("name", ["mm_enkf", "enkf"])
def test_an_earthquake_in_an_outage_is_not_passed_over(readings, name):
    live = session(name, start=1767254400 - 86_400)
    live.update(readings[0])
    live.add_event(EVENT)
    age(live, 10**6, 2)
    spared = live.moment().model.mode_prior(live.step)[0, 0]
    assert spared < 0.5
    damage = live.estimate()["damage"]["Caruthersville"]
    assert damage["insignificant"] == pytest.approx(spared, abs=0.12)


def corridor_rows(minutes, clock=lambda minute: minute, count=55):
    start = datetime(2024, 11, 3)
    return "".join(
        f"{start + timedelta(minutes=clock(k))},S{s},{s},3,{count + (7 * k + 3 * s) % 11},"
        f"{100 + (k + s) % 5}\n"
        for k in minutes
        for s in range(4)
    )


@pytest.mark.slow
def test_a_corridor_forgets_through_an_outage_and_a_restart_and_follows_its_clock_back(command):
    words = (
        "live feed.csv filter.members=20 detectors.direction=increasing --forecast 0 --once "
        "--checkpoint state --output out --page page.html"
    )
    text = "time,station,position_km,lanes,count,speed_kmh\n" + corridor_rows(range(30))
    text += corridor_rows(range(30, 60), count=20)
    year = 525_600
    for more in (
        "",
        corridor_rows([year]),
        corridor_rows(range(year + 1, year + 70)),
        corridor_rows(range(year + 70, year + 72), lambda minute: minute - 60),
        corridor_rows(range(year + 72, year + 80), lambda minute: minute - 60),
    ):
        Path("feed.csv").write_text(text := text + more)
        assert command(words).code == 0
    lines = list(map(json.loads, Path("out").read_text().splitlines()))
    assert (len(lines), lines[-1]["step"], lines[-1]["late_rows"]) == (142, year + 80, 0)
    assert (lines[-1]["time"], lines[-1]["skipped_intervals"]) == ("2025-11-03T00:20:00", year - 62)
    usual, light, aged = (
        {key: np.mean(lines[k]["density"][key]) for key in ("mean", "low", "high")}
        for k in (29, 59, 60)
    )
    assert light["mean"] < 0.6 * usual["mean"]
    assert aged["mean"] == pytest.approx(usual["mean"], rel=0.1)
    assert aged["high"] - aged["low"] > usual["high"] - usual["low"]


def test_an_outage_among_the_intervals_that_calibrate(command):
    rows = corridor_rows([*range(10), *range(30_000, 30_025)])
    Path("feed.csv").write_text("time,station,position_km,lanes,count,speed_kmh\n" + rows)
    done = command(
        "live feed.csv filter.members=6 detectors.direction=increasing --forecast 0 --once"
    )
    assert "40 rows are far in time from most" in done.err
    assert sum(json.loads(line)["readings"] > 0 for line in done.out.splitlines()) == 35
