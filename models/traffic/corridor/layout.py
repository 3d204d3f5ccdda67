"""The road under a corridor's stations, and the bridges on it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import SettingError, under
from filterbench.numerics.arrays import Array
from filterbench.plugins.settings import Finite, build, coerce, merged

from ..earthquake.hazard import EARTH_RADIUS_KM
from ..files.options import POSITIONS, km_per_unit
from ..road import Road

_CELL_KM = 0.2  # Finer than the CFL bound asks, since waves of a kilometre must survive.
_FINEST_KM = 0.08
_MOST_CELLS, _MOST_SUBSTEPS, _FASTEST_KMH = 2000, 150, 150
_FARTHEST_BRIDGE_KM = 1.0
_LONGEST_EXTENSION_KM = 10.0  # A bridge further beyond the stations is more likely a wrong unit.


@dataclass
class Axis:
    """From positions as the file gives them (in km) to km along the road."""

    origin_km: float
    sign: int

    def __call__(self, positions_km: Array) -> Array:
        return self.sign * (positions_km - self.origin_km)


def cell_km(length_km: float, interval: float, apart_km: float = math.inf) -> float:
    """The length of a cell. If that is affordable, places `apart_km` apart get one each."""
    wanted = min(_CELL_KM, max(0.95 * apart_km, _FINEST_KM))
    return max(wanted, length_km / _MOST_CELLS, _FASTEST_KMH * interval / 3600 / _MOST_SUBSTEPS)


def has_own_links(road: Mapping[str, Any]) -> bool:
    """Rather than none, or only changes to the one link that is guessed, `corridor`."""
    links = road.get("links", {})
    return bool(links.keys() - {"corridor"} or "length_km" in links.get("corridor", {}))


def lay_out(
    given: Mapping[str, Any],
    guesses: Mapping[str, Any],
    axis: Axis,
    stations: pd.DataFrame,
    cell: float,
) -> Road:
    """The user's road, with guesses for what it leaves out. `stations` has `km` along the road."""
    road = merged({**guesses, "links": {}} if has_own_links(given) else guesses, given)
    with under("model.road"):
        listed = _listed(road).items()
        road["bridges"] = {n: _placed(n, each, axis, stations, cell) for n, each in listed}
        built = build(Road, road)
    for link in built.links.values():
        link.cells = link.cells or max(1, round(link.length_km / cell))
    return built


def extent(
    road: Mapping[str, Any], axis: Axis, stations: pd.DataFrame, cell: float
) -> tuple[float, float]:
    """Where a guessed road has to start and end (km), to hold its stations and its bridges."""
    start, end = 0.0, float(stations.km.max()) + cell / 2
    lowest, highest = start - _LONGEST_EXTENSION_KM, end + _LONGEST_EXTENSION_KM
    with under("model.road"):
        for name, bridge in _listed(road).items():
            placed = _placed(name, bridge, axis, stations, cell)
            if lowest < (middle := placed.get("position_km", math.nan)) < highest:
                with under(f"bridges.{name}.length_km"):
                    half = coerce(placed["length_km"] or cell, Finite) / 2
                start = min(start, middle - half - cell) if middle - half < 0 else start
                end = max(end, middle + half + cell) if middle + half > end else end
    return start, end


def _listed(road: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    with under("bridges"):
        return dict(coerce(road.get("bridges", {}), dict[str, dict[str, Any]]))


def _placed(
    name: str, bridge: Mapping[str, Any], axis: Axis, stations: pd.DataFrame, cell: float
) -> dict[str, Any]:
    placed = {key: value for key, value in bridge.items() if key not in POSITIONS}
    if "link" in placed:
        return placed
    with under(f"bridges.{name}"):
        if column := next((key for key in POSITIONS if key in bridge), None):
            with under(column):
                along = float(axis(coerce(bridge[column], Finite) * km_per_unit(column)))
        elif {"lat", "lon"} <= bridge.keys() & set(stations.columns):
            along = _projected(
                coerce(bridge["lat"], Finite), coerce(bridge["lon"], Finite), stations
            )
        else:
            problem = f"needs one of {', '.join(POSITIONS)}, since the stations have no coordinates"
            raise SettingError("", problem)
    return {"length_km": cell, **placed, "position_km": along}


def _projected(lat: float, lon: float, stations: pd.DataFrame) -> float:
    """Km along the road of the nearest point on the line through the stations."""
    known = stations.dropna(subset=["lat", "lon"])
    offsets = [(known.lon - lon) * math.cos(math.radians(lat)), known.lat - lat]
    points = np.radians(offsets).T * EARTH_RADIUS_KM
    starts, steps = points[:-1], np.diff(points, axis=0)
    shares = (-np.vecdot(starts, steps) / np.vecdot(steps, steps).clip(1e-12)).clip(0, 1)
    away = np.linalg.norm(starts + shares[:, None] * steps, axis=1)
    if (least := away.min(initial=np.inf)) > _FARTHEST_BRIDGE_KM:
        raise SettingError(
            "", f"is {least:.1f} km from the line of the stations; give its postmile"
        )
    nearest = int(away.argmin())
    return float(np.interp(nearest + shares[nearest], range(len(known)), known.km))
