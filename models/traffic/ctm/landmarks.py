"""What pictures of a road mark."""

import math
from collections.abc import Sequence
from typing import Any

from ..earthquake.hazard import EARTH_RADIUS_KM, Place, Quake
from ..road import Road
from .grid import Grid


def landmarks(road: Road, grid: Grid, quakes: Sequence[Quake]) -> dict[str, Any]:
    """Bridges and earthquakes; and where all nodes have coordinates, a map in km east and north."""
    spans = zip(road.bridges, map(grid.span_km, grid.bridge_links), strict=True)
    marks: dict[str, Any] = {
        "spans": [(name, *span) for name, span in spans],
        "events": [("earthquake", quake.minute) for quake in quakes],
    }
    sentences = {
        "Dotted lines bound a bridge.": road.bridges,
        "A dashed line marks an earthquake.": quakes,
        "The links are laid end to end.": not grid.is_one_line,
    }
    marks["caption"] = " ".join(text for text, applies in sentences.items() if applies)
    ends = [road.ends(name) for name in road.links]
    if all(ends):
        origin = ends[0][0]
        marks["links"] = [
            (name, *grid.span_km(index), *(_offset_km(origin, end) for end in ends[index]))
            for index, name in enumerate(road.links)
        ]
        marks["epicentres"] = [_offset_km(origin, quake.place) for quake in quakes if quake.place]
    return marks


def _offset_km(origin: Place, place: Place) -> tuple[float, float]:
    north, east = (
        math.radians(b - a) * EARTH_RADIUS_KM for a, b in zip(origin, place, strict=True)
    )
    return east * math.cos(math.radians(origin[0])), north
