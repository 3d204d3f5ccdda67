"""Files that hold no readings: events, bridges and lists of stations."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from filterbench.errors import InputError
from filterbench.io import limits
from filterbench.io.times import spelled_time

from ..files.bridges import read_bridges
from ..files.events import read_event
from ..files.options import DetectorOptions
from ..files.stations import read_stations
from .header import first_lines

_EVENT = re.compile(r"^\s*\{|<(\w+:)?(quakeml|shakemap_grid)")
_OF_READINGS = re.compile(r"time|date|speed|flow|count\b|occ|volume|density", re.IGNORECASE)
_MOST_NAMED = 10


class Kind(NamedTuple):
    #: The setting that takes such a file.
    key: str
    words: str


def other_kind(path: Path) -> Kind | None:
    """None for what may be a detector file."""
    if not path.is_file():
        return None
    lines = first_lines(path, None)
    if _EVENT.search("\n".join(lines)):
        event = read_event(path)
        depth = "" if event.depth_km is None else f", {event.depth_km:g} km deep"
        return Kind(
            "model.quake.file",
            f"the earthquake {event.id}, of magnitude {event.magnitude:g}, at "
            f"{spelled_time(event.time, True)}; latitude {event.lat:g}, longitude {event.lon:g}"
            f"{depth}; with {'a' if event.shakemap else 'no'} ShakeMap.",
        )
    header = next((line for line in lines if len(re.split("[,;\t|]", line)) > 2), "")
    has_readings = _OF_READINGS.search(header)
    if path.suffix.lower() in (".yaml", ".yml") or (
        re.search(r"\bclass\b", header, re.IGNORECASE) and not has_readings
    ):
        bridges = read_bridges(path, [])
        named = ", ".join(map(str, list(bridges)[:_MOST_NAMED]))
        more = ", ..." * (len(bridges) > _MOST_NAMED)
        return Kind("model.bridges_file", f"{len(bridges)} bridges: {named}{more}.")
    if not has_readings and path.stat().st_size < limits.YAML_BYTES:
        # A list names each station once, so readings under other headers do not pass for one.
        with suppress(InputError):
            stations = read_stations(path, DetectorOptions(), [])
            if len(stations) >= len([line for line in lines if line.strip()]) - 2:
                words = f"a list of {len(stations)} stations, with {', '.join(stations.columns)}."
                return Kind("detectors.stations_file", words)
    return None
