"""The output of SUMO's induction loops."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from filterbench.errors import InputError
from filterbench.io import limits
from filterbench.io.documents import scan_xml
from filterbench.io.table import Column, Layout, Table, fill
from filterbench.io.text import too_large

# With --human-readable-time, SUMO writes [days:]hours:minutes:seconds since the start.
_ELAPSED = re.compile(r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:\.\d+)?)", re.ASCII)
_UNIT_SECONDS = (86_400, 3600, 60, 1)


def sumo_table(text: str, name: str) -> Table:
    """A row for each loop and interval. SUMO writes m/s, and -1 where no vehicle passed."""
    keys = {"time": "begin", "loop": "id", "flow_vph": "flow", "occupancy_pct": "occupancy"}
    keys["speed_kmh"] = "speed"
    rows: list[tuple[int, Sequence[str]]] = []

    def take(tag: str, attributes: dict[str, str]) -> None:
        if tag == "interval" and "nVehContrib" in attributes:
            rows.append((len(rows) + 1, [attributes.get(key, "") for key in keys.values()]))
            if len(rows) > limits.TABLE_ROWS:
                raise too_large(name, limits.TABLE_ROWS, "intervals")

    scan_xml(text, name, take)
    if not rows:
        raise InputError(f"{name} is XML, but holds no intervals of SUMO's induction loops")
    layout = Layout(",", list(keys), {key: index for index, key in enumerate(keys)}, 0)
    table = fill(Table(name, layout, {}, np.empty(0, int)), rows)
    table.columns["time"].texts = list(map(_in_seconds, table.columns["time"].texts))
    name_stations(table, ())
    return table


def _in_seconds(time: str) -> str:
    if not (clock := _ELAPSED.fullmatch(time)):
        return time
    parts = zip(clock.groups("0"), _UNIT_SECONDS, strict=True)
    return f"{sum(float(part) * seconds for part, seconds in parts):.3f}"


def name_stations(table: Table, listed: Collection[str]) -> None:
    """A loop that is listed is a station. Any other `NAME_2` is a lane of the station `NAME`."""

    def station(loop: str) -> str:
        stem = re.sub(r"_\d+$", "", loop)
        return loop if listed and (loop in listed or stem not in listed) else stem

    loops = table.columns["loop"]
    names, codes = np.unique(list(map(station, loops.texts)), return_inverse=True)
    table.columns["station"] = Column(names.tolist(), codes[loops.codes])
