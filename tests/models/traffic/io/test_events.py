import json

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import filterbench as fb
from filterbench.io.documents import read_yaml
from filterbench.models.traffic.earthquake.bridges import read_bridges
from filterbench.models.traffic.io.events import read_event
from support import ROOT, shared_file

EVENT = ROOT / "examples/event.geojson"
BRIDGE = "model.road.bridges.Caruthersville"
GRID = """<shakemap_grid><event event_id="x" magnitude="7" lat="36" lon="-89"
event_timestamp="2026-01-01T08:10:00UTC"/><grid_specification nlon="2" nlat="2"/>
<grid_field index="3" name="PSA10" units="%g"/><grid_field index="1" name="LON"/>
<grid_field index="4" name="PGA"/><grid_field index="2" name="LAT"/><grid_data>
-90 37 10 1\n-89 37 20 2\n-90 36 30 3\n-89 36 80 4</grid_data></shakemap_grid>"""


@pytest.fixture
def written(tmp_path):
    def write(content, name="file"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return write


def test_real_usgs_files():
    for name, reverse in (("detail_ci3144585_northridge", True), ("query_northridge", None)):
        event = read_event(shared_file(f"usgs/{name}.geojson"))
        found = event.magnitude, event.lat, event.lon, event.depth_km, event.time, event.reverse
        assert found == (6.7, 34.213, -118.537, 18.202, 758809855.39, reverse)
    deep = read_event(shared_file("usgs/quakeml_origin_usp0006dzc.xml"))
    assert (deep.id, deep.magnitude, deep.depth_km) == ("usp0006dzc", 8.2, 631.3)
    feed = shared_file("usgs/feed_all_day_trimmed.geojson")
    with pytest.raises(fb.InputError, match="3 events: choose by event_id from ak16989295"):
        read_event(feed)
    assert read_event(feed, "us2000b1da").magnitude == 4.5
    with pytest.raises(fb.InputError, match="empty feed"):
        read_event(shared_file("usgs/query_empty.geojson"))


def test_real_shakemaps():
    cropped = read_event(shared_file("shakemap/lomaprieta_cropped_grid.xml")).shakemap
    assert cropped.at(37.2, -122.475, "")["sa10"] == pytest.approx(0.1709)
    whole = read_event(shared_file("shakemap/lomaprieta_grid.xml"))
    assert whole.shakemap.at(39.434, -125.38, "")["pga"] == pytest.approx(0.0052)
    assert whole.time == 624672255


def test_quakeml_takes_the_preferred_origin_and_magnitude(written):
    def part(tag, name, **values):
        inner = "".join(f"<{key}><value>{value}</value></{key}>" for key, value in values.items())
        return f'<{tag} publicID="{name}">{inner}</{tag}>'

    parts = [
        part("origin", f"o{k}", time="2020-01-01T00:00:00Z", latitude=k, longitude=0, depth=9000)
        for k in (1, 2)
    ]
    parts += [part("magnitude", f"m{k}", mag=k) for k in (5, 6)]
    picks = (
        "<preferredOriginID>o2</preferredOriginID><preferredMagnitudeID>m5</preferredMagnitudeID>"
    )
    event = read_event(written(f"<quakeml><event>{''.join(parts)}{picks}</event></quakeml>"))
    assert (event.lat, event.depth_km, event.magnitude) == (2, 9, 5)
    with pytest.raises(fb.InputError, match="none is the preferred"):
        read_event(written(f"<quakeml><event>{''.join(parts)}</event></quakeml>"))


def test_a_shakemap_gives_hazus_bridges_their_spectral_acceleration(written):
    overrides = f"model.quake.file={written(GRID)}", f"{BRIDGE}.class=HWB5", f"{BRIDGE}.lon=-89.5"
    # Amid the four points Sa(1.0 s) is 0.35 g, which is this class's median for high damage.
    prior = fb.load_scenario("i155_high", *overrides, f"{BRIDGE}.lat=36.5").model.mode_prior(99)
    assert prior[0, 2:].sum() == pytest.approx(0.5)
    with pytest.raises(fb.InputError, match=r"bridge Caruthersville at 35, -89\.5 is outside"):
        fb.load_scenario("i155_high", *overrides, f"{BRIDGE}.lat=35")


def test_the_attenuation_law_warns_outside_its_range():
    placed = f"model.quake.file={EVENT}", f"{BRIDGE}.lon=-89.613"
    exact = "model.quake.distance_sd_km=0"
    # 11.2 km from the epicentre and 10 km deep is the paper's 15 km.
    north = f"{BRIDGE}.lat={36.25 - np.degrees(125**0.5 / 6371)}"
    near = fb.load_scenario("i155_high", *placed, north, exact, "model.quake.scatter_sd=0")
    paper = fb.load_scenario("i155_high", exact)
    np.testing.assert_allclose(near.model.mode_prior(99), paper.model.mode_prior(99), atol=1e-3)
    assert not any("Warning" in note for note in near.notes())
    assert "139.4 km away" in fb.load_scenario("i155_high", *placed, f"{BRIDGE}.lat=35").notes()[-1]
    assert "the magnitude is 8.5" in fb.load_scenario("i155_total").notes()[-1]


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=6,
)


@given(
    key=st.sampled_from(
        ["properties", "geometry", "features", "mag", "time", "coordinates", "products"]
    ),
    value=JSON,
)
def test_any_json_gives_a_valid_event_or_a_message(tmp_path_factory, key, value):
    event, path = json.loads(EVENT.read_text()), tmp_path_factory.getbasetemp() / "any.json"
    for section in (event["properties"], event["geometry"], event):
        section[key] = value
    path.write_text(json.dumps(event))
    try:
        found = read_event(path)
    except fb.InputError as error:
        is_sound = "any.json" in str(error)
    else:
        is_sound = -2 <= found.magnitude <= 10 and abs(found.lat) <= 90 and np.isfinite(found.time)
    assert is_sound


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_event, '<!DOCTYPE q [<!ENTITY a "aa">]><quakeml>&a;</quakeml>', "never expanded"),
        (read_event, "<a>" * 100, "levels of nesting"),
        (read_event, '{"a":' * 100_000, "levels of nesting"),
        (read_event, GRID.replace("80 4", "80"), "4 numbers; it has 15"),
        (read_yaml, "[" * 100_000, "nesting"),
        (read_yaml, "a: !!python/name:os.getcwd", "not plain YAML"),
        (read_yaml, "a: 1\nb: 2\na: 3", "line 3 .* repeats the key 'a'"),
        (read_yaml, "a: &a [*a]", "aliases written out"),
        (
            read_yaml,
            "a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(9)),
            "aliases",
        ),
    ],
    ids=range(9),
)
def test_documents_are_plain_data_of_a_limited_size(written, read, content, message):
    with pytest.raises(fb.InputError, match=message):
        read(written(content))


def test_yaml_holds_no_surprises(written):
    found = read_yaml(written("no: [off, 010, 1:30, 2e3, True, 2024-01-01]\n101: &a {b: 1}\nc: *a"))
    assert found == {
        "no": ["off", 10, "1:30", 2000, True, "2024-01-01"],
        "101": {"b": 1},
        "c": {"b": 1},
    }


def test_bridges_as_a_table_or_as_yaml(written):
    expected = {"Peña, old": {"class": "HWB5", "lat": 37.6051, "lon": -122.0655, "postmile": 23.5}}
    table = (
        "Bridges\nName;Class;Latitude;Longitude;Postmile\nPeña, old;HWB5;37,6051;-122,0655;23,5\n"
    )
    listed = [{"name": name, **settings} for name, settings in expected.items()]
    assert read_bridges(written(table), []) == expected
    for content in (expected, {"bridges": listed}):
        assert read_bridges(written(yaml.safe_dump(content), "b.yaml"), []) == expected


def test_a_road_file_replaces_the_road_and_overrides_still_apply(written):
    road = written("links:\n  only: {length_km: 40, lanes: 2}\n")
    overrides = "model.road.links.only.lanes=3", f"model.road_file={road}"
    found = fb.load_scenario("i155_high", *overrides).model.road
    assert (list(found.links), found.links["only"].lanes, found.bridges) == (["only"], 3, {})
