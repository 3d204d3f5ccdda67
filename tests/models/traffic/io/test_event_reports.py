"""Events from files: who they are, which version stands, and the shaking that follows."""

import json
import math
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import filterbench as fb
from filterbench.io import limits, storage
from filterbench.models.traffic.io.events import read_event
from support import ROOT

BRIDGE = "model.road.bridges.Caruthersville"
PLACED = f"{BRIDGE}.lat=36.115", f"{BRIDGE}.lon=-89.613"
EXACT = "model.quake.magnitude_sd=0", "model.quake.distance_sd_km=0"


def feature(name="us1", depth=10, **facts):
    place = {"coordinates": [-89.613, 36.25, depth]}
    facts = {"mag": 7, "time": 1767255000000} | facts
    return json.dumps({"id": name, "properties": facts, "geometry": place})


def grid(head="", inner="", event='event_id="1" event_network="us"', **columns):
    names = enumerate(["LON", "LAT", *columns], 1)
    fields = "".join(f'<grid_field index="{k}" name="{name}"/>' for k, name in names)
    values = " ".join(map(str, columns.values()))
    rows = "\n".join(f"{lon} {lat} {values}" for lat in (37, 36) for lon in (-90, -89))
    return (
        f'<shakemap_grid {head}><event {event} magnitude="7" lat="36.25" lon="-89.613" '
        'event_timestamp="2026-01-01T08:10:00"/><grid_specification nlon="2" nlat="2"/>'
        f"{inner}{fields}<grid_data>{rows}</grid_data></shakemap_grid>"
    )


def quakeml(inner="", head='publicID="quakeml:us.anss.org/event/1"'):
    said = {"time": "2026-01-01T08:10:00Z", "latitude": 36.25, "longitude": -89.613, "depth": 1e4}
    origin = "".join(f"<{key}><value>{value}</value></{key}>" for key, value in said.items())
    magnitude = "<magnitude><mag><value>7</value></mag></magnitude>"
    return f"<quakeml><event {head}>{inner}<origin>{origin}</origin>{magnitude}</event></quakeml>"


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / f"event{len(list(tmp_path.iterdir()))}"
        path.write_text(content)
        return path

    return write


def model(path, *overrides):
    return fb.load_scenario("i155_high", f"model.quake.file={path}", *PLACED, *overrides).model


def total(*given):
    return model(*given).mode_prior(999)[0, 3]


def session(name="mm_enkf", *overrides):
    own = fb.load_scenario("i155_high", "model.quake=null", "truth.damage=null", *PLACED)
    method = fb.load_filter(name, "i155_high", *overrides)
    return fb.Live(method, own.model, own.observation)


def damage(live):
    return live.estimate()["damage"]["Caruthersville"]


def silent(live, steps=1):
    for _ in range(steps):
        live.update(np.full(len(live.moment().observation.positions), np.nan))


@pytest.mark.parametrize(
    ("magnitude", "depth", "rake", "term"),
    [(7, 10, 0, 0), (5.5, 1, 180, 0), (5.5, 29, 90, 1), (6, 10, -90, 0.5), (6, 10, 250, 0.5)],
)
def test_depth_fault_and_scatter_give_campbells_closed_form(file, magnitude, depth, rake, term):
    km = math.hypot(math.radians(0.135) * 6371, depth)
    ln_pga = -3.512 + 0.904 * magnitude
    ln_pga -= 1.328 * math.log(math.hypot(km, 0.149 * math.exp(0.647 * magnitude)))
    ln_pga += term * (1.125 - 0.112 * math.log(km) - 0.0957 * magnitude)
    sd = np.clip(0.173 - 0.140 * ln_pga, 0.39, 0.55)
    products = {"moment-tensor": [{"properties": {"nodal-plane-1-rake": str(rake)}}]}
    path = file(feature(mag=magnitude, depth=depth, products=products))
    for spread, more in ((math.hypot(0.55, sd), ()), (0.55, ("model.quake.scatter_sd=0",))):
        expected = norm.cdf((ln_pga - math.log(0.5)) / spread)
        assert total(path, *EXACT, *more) == pytest.approx(expected, rel=0.01)
    assert f"hypocentre, at a depth of {depth} km" in " ".join(model(path).notes())


def test_a_shakemaps_scatter_from_its_column_its_header_or_its_zip(file, tmp_path, monkeypatch):
    expected = norm.cdf(math.log(0.1 / 0.5) / math.hypot(0.55, 0.6))
    header = '<event_specific_uncertainty name="pga" value="{}"/>'.format
    with zipfile.ZipFile(packed := tmp_path / "grid.xml.zip", "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("__MACOSX/._grid.xml", "x")
        zipped.writestr("map/grid.xml", grid(PGA=10))
        zipped.writestr("map/uncertainty.xml", grid(STDPGA=0.6) + " " * 9000)
    own, stated = grid(inner=header(0.2), PGA=10, STDPGA=0.6), grid(inner=header(0.6), PGA=10)
    for path in (file(own), file(stated), packed):
        assert total(path) == pytest.approx(expected, rel=0.01)
    assert "no uncertainty is given for pga" in model(file(grid("", header(-1), PGA=10))).notes()[1]
    (cut := tmp_path / "cut.zip").write_bytes(packed.read_bytes()[:-30])
    with pytest.raises(fb.InputError, match="damaged or locked zip"):
        read_event(cut)
    monkeypatch.setattr(limits, "EVENT_BYTES", 9500)  # Each entry fits, and their sum does not.
    with pytest.raises(fb.InputError, match="9,500 bytes unpacked"):
        read_event(packed)


def test_a_hazus_bridge_keeps_the_mean_capacity_of_its_five_states(file):
    exceeded = norm.cdf(np.log(0.5 / np.array([0.25, 0.35, 0.45, 0.7])) / 0.6)
    expected = -np.diff([1, *exceeded, 0]) @ [1, 0.75, 0.3, 0.05, 0]
    given = file(grid(PSA10=50)), f"{BRIDGE}.class=hwb17"
    found = model(*given)
    assert found.mode_prior(999)[0] @ found.factors[0] == pytest.approx(expected)
    assert model(*given, "model.capacity_factors=[1,0.9,0.2,0]").factors[0, 2] == 0.2


def test_the_preferred_mechanism_is_used(file):
    plane = "<nodalPlanes><nodalPlane1><rake><value>{}</value></rake></nodalPlane1></nodalPlanes>"
    both = "".join(
        f'<focalMechanism publicID="f{k}">{plane.format(k)}</focalMechanism>' for k in (0, 90)
    )
    pick = "<preferredFocalMechanismID>f90</preferredFocalMechanismID>"
    assert read_event(file(quakeml(pick + both))).fault == "reverse"
    assert read_event(file(quakeml(both))).fault is None
    tensors = [
        {"preferredWeight": weight, "status": status, "properties": {"nodal-plane-1-rake": rake}}
        for weight, status, rake in ((1, "UPDATE", 0), (9, "DELETE", 90), (5, "UPDATE", -90))
    ]
    assert read_event(file(feature(products={"moment-tensor": tensors}))).fault == "normal"


def test_the_users_values_fill_gaps_only(file):
    whole, given = file(feature()), ("model.quake.magnitude=7", "model.quake.depth_km=10")
    assert total(file(feature(mag=None, depth=None)), *given) == total(whole)
    assert total(whole, "model.quake.magnitude=5", "model.quake.depth_km=25") == total(whole)
    with pytest.raises(fb.InputError, match="has no magnitude: give `magnitude`"):
        read_event(file(feature(mag=None)))


@pytest.mark.parametrize(
    ("content", "word", "shakes"),
    [
        (feature(type="quarry blast"), "quarry blast", False),
        (feature(status="deleted", mag=None, time=None), "deleted", False),
        (quakeml("<type>not existing</type>"), "not existing", False),
        (grid('shakemap_event_type="SCENARIO"', PGA=50), "scenario", True),
    ],
    ids=range(4),
)
def test_what_is_no_real_earthquake_is_named(file, content, word, shakes):
    found = model(path := file(content))
    for notes in (found.notes(), session().add_event(path)):
        assert any(note.startswith("Warning") and word in note for note in notes)
    assert (found.mode_prior(999)[0, 0] < 1) == shakes


@pytest.mark.parametrize(
    ("first", "second", "standing"),
    [
        (feature("at1", mag=6), feature(ids=",at1,us1,"), 1),
        (feature("x", net="us", code="1", mag=6), quakeml(), 1),
        (feature(mag=6), quakeml(head='publicID="smi:x/query?eventid=US1&amp;format=xml"'), 1),
        (feature(updated=1767256000000), feature(mag=6, updated=1767255500000), 0),
        (feature(), grid(PGA=20), 1),
        (grid(PGA=20), feature(), 0),
        (grid(PGA=20), feature(mag=6), 1),
        (grid('shakemap_version="9"', PGA=20), grid('shakemap_version="10"', PGA=40), 1),
        (grid('shakemap_version="10"', PGA=20), grid('shakemap_version="9"', PGA=40), 0),
        (feature(), grid('shakemap_event_type="SCENARIO"', PGA=90), 0),
        (feature(), feature(status="deleted"), 1),
        (feature(status="deleted"), feature(), 0),
        (feature(status="deleted", updated=1767256000000), feature(updated=1767257000000), 1),
    ],
    ids=range(13),
)
def test_two_reports_of_one_event_are_no_aftershock(file, first, second, standing):
    paths = file(first), file(second)
    expected = model(paths[standing]).mode_prior(50)
    both = model(paths[0], f"model.aftershocks=[{{file:{paths[1]},time_min:11}}]")
    np.testing.assert_array_equal(both.mode_prior(50), expected)
    live = session()
    for path in paths:
        live.add_event(path)
    np.testing.assert_array_equal(live.moment().model.mode_prior(50), expected)


def test_ids_join_events_and_keep_others_apart(file):
    assert read_event(file(feature(ids=",us1,nm9,")), "NM9").id == "us1"
    live, once = session(), total(file(feature()))
    for name in ("at1", "us1"):
        live.add_event(file(feature(name)))
    assert live.moment().model.mode_prior(1)[0, 3] == pytest.approx(1 - (1 - once) ** 2)
    live.add_event(file(feature("nm9", ids=",at1,us1,nm9,")))
    assert live.moment().model.mode_prior(1)[0, 3] == pytest.approx(once)


@pytest.mark.parametrize(
    "method",
    [["mm_enkf"], ["enkf"], *([f, "filter.estimate=[damage]"] for f in ("enkf", "apf", "enks"))],
    ids=str,
)
def test_a_deletion_takes_its_damage_away_across_a_checkpoint(file, tmp_path, method):
    first, live = session(*method), session(*method)
    first.add_event(file(feature("at1")))
    silent(first, 3)
    first.add_event(file(feature(ids=",at1,us1,")))
    assert damage(first)["insignificant"] < 0.5
    first.save(tmp_path / "state")
    live.restore(tmp_path / "state")
    assert "withdrawn" in live.add_event(file(feature(status="deleted")))[0]
    live.save(tmp_path / "state")
    first.restore(tmp_path / "state")
    assert "not used" in first.add_event(file(feature("at1")))[0]
    for _ in range(3):
        assert damage(first)["insignificant"] == pytest.approx(1)
        silent(first)


def test_a_deletion_leaves_another_events_damage(file):
    live, other = session(), file(feature("us2", mag=6.5))
    for path in (file(feature(mag=8)), other):
        live.add_event(path)
    silent(live, 2)
    live.add_event(file(feature(status="deleted")))
    silent(live)
    assert damage(live)["total"] == pytest.approx(total(other), abs=1e-3)


def test_a_checkpoint_from_before_versions_goes_on_with_its_event(file, tmp_path):
    def shaken():
        own = fb.load_scenario("i155_high", f"model.quake.file={first}", *PLACED)
        return fb.Live(fb.load_filter("enkf", "i155_high"), own.model, own.observation)

    first, second, state = file(feature()), file(feature("us2")), tmp_path / "state"
    (live := shaken()).add_event(second)
    live.save(state)
    header, arrays = storage.load(state)
    for key in ("version", "depth_km", "shaking_sd"):
        del header["events"]["us2"][key]
    del header["has_versions"]
    header["events"]["us2"]["scatter_sd"] = header["settings"]["model"]["quake"]["scatter_sd"] = 0.0
    storage.save(state, header, arrays)
    (live := shaken()).restore(state)
    before = live.moment().model.mode_prior(1)
    live.add_event(second)
    np.testing.assert_array_equal(live.moment().model.mode_prior(1), before)
    live.add_event(file(feature("us2", status="deleted")))
    assert live.moment().model.mode_prior(1)[0, 0] == 1


@pytest.mark.slow
def test_the_live_command_withdraws_an_event_after_a_restart(command):
    command("export whole.csv steps=60")
    lines, event = Path("whole.csv").read_text().splitlines(keepends=True), Path("event.json")
    words = f"live r.csv model.bridges_file={ROOT}/examples/bridges.csv filter.members=20 --once"
    words += " --event event.json --checkpoint state --forecast 0"
    intact = []
    for steps, facts in ((50, {}), (60, {"name": "nm9", "ids": "nm9,us1", "status": "deleted"})):
        Path("r.csv").write_text("".join(lines[: 1 + 9 * steps]))
        event.write_text(feature(mag=8, **facts))
        done = command(words)
        last = json.loads(done.out.splitlines()[-1])
        intact.append(last["damage"]["Caruthersville"]["insignificant"])
    assert "nm9 is withdrawn" in done.err
    assert intact[0] < 0.5
    assert intact[1] == 1
