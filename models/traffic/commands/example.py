"""An agency's files, all made up, which `filterbench export --example` writes."""

import json
import math
from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from filterbench.results.summary import as_csv

from ..earthquake.ground_motion import boore_median, mean_rupture_km
from ..earthquake.hazard import great_circle_km

# The freeway runs due east along this latitude. After 30 minutes Big River loses 70% of its
# capacity.
_LAT, _WEST_LON, _EPICENTRE, _MAGNITUDE, _MINUTE = 36.1, -89.8, (36.16, -89.66), 7.0, 30
_STATIONS_KM = [0.5, 2.5, 4.5, 6.5, 8.5, 10.5, 12.5]
SCENARIO = (
    "model=ctm",
    "++model.road={links:{freeway:{length_km:16,lanes:2}},bridges:{big_river:"
    "{position_km:9,class:msc_steel,distance_km:15}}}",
    *("model.deterministic=true", "model.initial_density=28", "model.upstream_density=28"),
    *(f"model.quake.time_min={_MINUTE}", "model.quake.magnitude=7", "truth.damage=high"),
    *("model.step_seconds=30", "steps=120", "observation=road_sensors", "observation.sigma=2"),
    *("observation.speed_sigma=3", "observation.flow_sigma=150"),
    "model.capacity_factors=[1,0.75,0.3,0]",
    *(f"observation.{each}_at={_STATIONS_KM}" for each in ("density", "speed", "flow")),
)
_HEADER = (
    "STATE_CODE_001,STRUCTURE_NUMBER_008,RECORD_TYPE_005A,ROUTE_PREFIX_005B,SERVICE_LEVEL_005C,"
    "ROUTE_NUMBER_005D,FEATURES_DESC_006A,FACILITY_CARRIED_007,LAT_016,LONG_017,DETOUR_KILOS_019,"
    "YEAR_BUILT_027,ADT_029,DEGREES_SKEW_034,STRUCTURE_KIND_043A,STRUCTURE_TYPE_043B,"
    "MAIN_UNIT_SPANS_045,MAX_SPAN_LEN_MT_048,STRUCTURE_LEN_MT_049,TRAFFIC_DIRECTION_102"
)
# Items 5B to 7; km east and north of the road's start; and items 19 to 102.
_STRUCTURES = {
    "A0101": ("1,1,00900,'MILL CREEK','I-900'", 3.1, 0, "6,1966,52000,20,1,01,3,14,42,2"),
    "A0102": ("4,1,00012,'I-900','CHURCH ROAD'", 5.4, 0, "8,1967,2100,0,5,02,4,18,66,2"),
    "A0103": ("1,7,00900,'SLOUGH','I-900 EB OFF RAMP'", 7.2, -0.1, "3,1967,3500,30,3,02,2,16,32,1"),
    "A0104": ("1,1,00900,'BIG RIVER','I-900'", 9, 0, "12,1968,52000,0,2,02,8,60,480,2"),
    "A0105": ("1,1,00900,'DITCH 4','I-900'", 11, 0, "6,1966,50000,0,2,19,2,4,8,2"),
    "A0106": ("1,1,00900,'LEVEE ROAD','I-900'", 15, 0, "9,1969,48000,35,5,02,3,15,45,2"),
    "B0201": ("3,1,00077,'BIG RIVER','STATE ROUTE 77'", 11, 8, "38,1958,6400,10,3,02,9,24,210,2"),
    "B0202": ("3,1,00077,'CYPRESS BAYOU','STATE ROUTE 77'", 3, 7, "15,2004,6100,0,6,02,3,27,80,2"),
    "C0301": ("4,1,00031,'MILL CREEK','COUNTY ROAD 31'", 1, -6, "5,1975,300,0,5,05,1,17,17,2"),
    "C0302": ("5,1,00000,'RAILWAY','MAIN STREET'", 16, -5, "2,1949,9000,45,1,04,5,12,58,2"),
}


def _place(east_km: float, north_km: float = 0) -> tuple[float, float]:
    km = great_circle_km((0, 0), (1, 0))
    return _LAT + north_km / km, _WEST_LON + east_km / km / math.cos(math.radians(_LAT))


def _packed(degrees: float, digits: int) -> str:
    minutes, hundredths = divmod(round(abs(degrees) * 360_000), 6000)
    return f"{minutes // 60:0{digits}}{minutes % 60:02}{hundredths:04}"


def example_files(stations: Iterable[tuple[str, float]], start: float) -> dict[str, str]:
    """All but the readings, by name. Each station has its km, and `start` is in Unix seconds."""
    rows = [_HEADER]
    for number, (route, east, north, items) in _STRUCTURES.items():
        lat, lon = _place(east, north)
        rows.append(f"29,{number:>15},1,{route},{_packed(lat, 2)},{_packed(lon, 3)},{items}")
    seconds = start + 60 * _MINUTE
    event = {
        "type": "Feature",
        "id": "madeup1",
        "properties": {
            "mag": _MAGNITUDE,
            "time": round(1000 * seconds),
            "place": "A made-up place",
        },
        "geometry": {"type": "Point", "coordinates": [*_EPICENTRE[::-1], 10]},
    }
    places = ([name, km, *(round(each, 5) for each in _place(km))] for name, km in stations)
    return {
        "inventory.txt": "\n".join(rows) + "\n",
        "stations.csv": as_csv(["station", "position_km", "lat", "lon"], places),
        "event.geojson": json.dumps(event, indent=2) + "\n",
        "grid.xml": _grid(seconds),
    }


def _grid(seconds: float) -> str:
    """The ground is softest along the river, which runs north through Big River."""
    lons, lats = np.meshgrid(np.linspace(-90, -89.4, 61), np.linspace(36.35, 35.85, 51))
    vs30 = 760 - 540 * np.exp(-(((lons + 89.69) / 0.06) ** 2))
    km = mean_rupture_km(_MAGNITUDE, great_circle_km(_EPICENTRE, (lats, lons)))
    measures = [100 * boore_median(m, _MAGNITUDE, km, vs30, None) for m in ("pga", "sa03", "sa10")]
    points = np.reshape([lons, lats, *measures], (5, -1)).T
    fields = enumerate(("LON", "LAT", "PGA", "PSA03", "PSA10"), 1)
    return "\n".join(
        [
            '<shakemap_grid event_id="madeup1" shakemap_version="1">',
            f'<event event_id="madeup1" magnitude="{_MAGNITUDE}" depth="10" lat="{_EPICENTRE[0]}" '
            f'lon="{_EPICENTRE[1]}" event_description="A made-up place" '
            f'event_timestamp="{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}UTC"/>',
            f'<grid_specification nlon="{lons.shape[1]}" nlat="{lons.shape[0]}"/>',
            *(f'<grid_field index="{k}" name="{name}"/>' for k, name in fields),
            "<grid_data>",
            *(" ".join(f"{value:.2f}" for value in point) for point in points),
            "</grid_data>\n</shakemap_grid>\n",
        ]
    )
