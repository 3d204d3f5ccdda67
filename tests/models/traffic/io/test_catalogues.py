"""Earthquakes as catalogues and ShakeMap really write them."""

import json

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.models.traffic.io.events import read_event

NOON = pd.Timestamp("2024-05-02 12:00Z").timestamp()


@pytest.fixture
def read(tmp_path):
    def read(text, **gaps):
        (path := tmp_path / "event").write_text(text)
        return read_event(path, None, gaps)

    return read


def quakeml(more):
    values = {"time": "2024-05-02T12:00:00Z", "latitude": 36, "longitude": -89}
    origin = "".join(f"<{key}><value>{value}</value></{key}>" for key, value in values.items())
    magnitude = "<magnitude><mag><value>7</value></mag></magnitude>"
    return f"<quakeml><event>{more}<origin>{origin}</origin>{magnitude}</event></quakeml>"


def grid(values=(10, 20, 30, 40), lons=(-90, -89), time="2024-05-02T12:00:00UTC"):
    places = [(lon, lat) for lat in (37, 36) for lon in lons]
    points = "\n".join(f"{lon} {lat} {v}" for (lon, lat), v in zip(places, values, strict=True))
    fields = "".join(
        f'<grid_field index="{k}" name="{n}"/>' for k, n in enumerate(["LON", "LAT", "PGA"])
    )
    return (
        f'<shakemap_grid><event magnitude="7" lat="36" lon="{lons[1]}" event_timestamp="{time}"/>'
        f'<grid_specification nlon="2" nlat="2"/>{fields}<grid_data>{points}</grid_data>'
        "</shakemap_grid>"
    )


def test_only_what_is_known_to_be_no_earthquake_shakes_nothing(read):
    shaking = (
        "null|unknown|other event|anthropogenic event|fluid injection|rock burst|induced earthquake"
    )
    others = (
        "quarry blast|mine collapse|nuclear explosion|sonic boom|landslide|ice quake|not existing"
    )
    for kind in f"{shaking}|{others}".split("|"):
        assert read(quakeml(f"<type>{kind}</type>")).version.shakes == (kind in shaking), kind


@pytest.mark.parametrize(
    ("rakes", "fault"), [((15, 134), "reverse"), ((-15, -134), "normal"), ((5, 170), "strike_slip")]
)
def test_the_order_of_the_nodal_planes_does_not_matter(read, rakes, fault):
    for own in (rakes, rakes[::-1]):
        planes = "".join(
            f"<nodalPlane{k}><rake><value>{r}</value></rake></nodalPlane{k}>"
            for k, r in enumerate(own, 1)
        )
        assert (
            read(
                quakeml(f"<focalMechanism><nodalPlanes>{planes}</nodalPlanes></focalMechanism>")
            ).fault
            == fault
        )
        tensor = {"properties": {f"nodal-plane-{k}-rake": r for k, r in enumerate(own, 1)}}
        facts = {"mag": 7, "time": 1000 * NOON, "products": {"moment-tensor": [tensor]}}
        assert (
            read(json.dumps({"properties": facts, "geometry": {"coordinates": [0, 0]}})).fault
            == fault
        )


def test_masked_points_are_left_out_of_the_interpolation(read):
    shakemap = read(grid((10, "nan", 30, 50))).shakemap
    assert shakemap.at(36.5, -89.5, "it") == pytest.approx({"pga": 0.3})
    with pytest.raises(fb.InputError, match=r"the pier at 37, -89 .* masked"):
        shakemap.at(37, -89, "the pier")


@pytest.mark.parametrize(
    "time",
    [
        "T12:00:00GMT",
        "T12:00:00",
        " 12:00:00.000000Z",
        "T05:00:00PDT",
        "T04:00:00AKDT",
        "T19:00:00WIB",
        "T7:0:0-05:00",
    ],
)
def test_the_time_stamps_of_real_grids(read, time):
    assert read(grid(time=f"2024-05-02{time}")).time == NOON


def test_an_unknown_zone_is_refused_with_advice_that_works(read):
    with pytest.raises(fb.InputError, match="give `time_min`"):
        read(grid(time="2024-05-02T12:00:00XYZ"))
    assert np.isnan(read(grid(time="2024-05-02T12:00:00XYZ"), time=5).time)


@pytest.mark.parametrize("lons", [(179.5, -179.5), (179.5, 180.5), (-180.5, -179.5)])
def test_a_grid_across_the_date_line(read, lons):
    event = read(grid(lons=lons))
    assert event.lon == -179.5
    assert [event.shakemap.at(37, lon, "")["pga"] for lon in (179.75, -179.75)] == pytest.approx(
        [0.125, 0.175]
    )
