"""The layouts of Caltrans's PeMS: station_5min, the raw 30 seconds, and the web site's reports."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from filterbench.errors import SettingError, unknown
from filterbench.io.numbers import parse_number
from filterbench.io.table import Column, Layout, Table, split_lines
from filterbench.numerics.arrays import Array

#: The first fields of station_5min, and their plain columns.
STATION_FIELDS = {
    "timestamp": "time",
    "station": "station",
    "district": None,
    "freeway": "freeway",
    "direction_of_travel": "direction",
    "lane_type": "lane_type",
    "station_length": None,
    "samples": None,
    "pct_observed": "observed",
    "total_flow": "count",
    "avg_occupancy": "occupancy",
    "avg_speed": "speed_mph",
}
#: The headers of the web site's reports. Each counts only if no other column has its meaning.
REPORT_HEADERS = {
    **dict.fromkeys(("5_minutes", "15_minutes"), "time"),
    **dict.fromkeys(("vds", "vds_id"), "station"),
    **dict.fromkeys(("postmile_abs", "abs_pm", "abs_postmile"), "postmile"),
    **dict.fromkeys(("route", "fwy"), "freeway"),
    **dict.fromkeys(("aggflow", "agg_flow", "flow_veh_5_minutes", "flow_veh_15_minutes"), "count"),
    "flow_veh_hour": "flow_vph",
    **dict.fromkeys(("aggspeed", "agg_speed"), "speed_mph"),
    **dict.fromkeys(("aggoccupancy", "agg_occupancy"), "occupancy"),
    "occ_pct": "occupancy_pct",
}
_STAMP = re.compile(r"\d[\d/ .:T-]{10,22}([,;\t|])")
# These two match the cells after the time, each with a comma before it.
_STATION_ROW = re.compile(r",\d+,\d+,\d+,[NSEW],[A-Z]{2},.*")
# A station's id has six digits or more. Each lane has a count, a fraction and a speed.
_RAW_ROW = re.compile(
    r",\d{6,9}(?:\.0)?(?:,(?:\d+(?:\.0)?)?,(?:0?\.\d+|[01](?:\.0*)?)?,[\d.]*)+(?:,\d*(?:,[\d.]*)?)?"
)
_JUDGED_LINES = 20
_RAW_FIELDS, _RAW_LANES = ("count", "occupancy", "speed_mph"), 8
_COMPASS = re.compile(r"([NSEW])(?:B|(?:ORTH|OUTH|AST|EST)(?: ?BOUND)?)?", re.I)


def pems_layout(text: str) -> Layout | None:
    """Of PeMS's own files, which have no header: station_5min, or station_raw."""
    rows, titles, delimiter = list[str](), 0, ","
    for line in islice(split_lines(text), _JUDGED_LINES):
        if stamp := _STAMP.match(line := line.replace('"', "").strip(" \n")):
            delimiter = stamp[1]
            cells = line[stamp.end() :].split(delimiter)
            rows.append("".join(f",{cell.strip().replace(',', '.')}" for cell in cells))
        elif not rows:
            if sum(bool(cell.strip()) for cell in re.split(r"[,;\t|]", line)) > 2:
                return None  # A header, and no title.
            titles += 1
    fields = max((row.count(",") + 1 for row in rows), default=0)
    if sum(bool(_STATION_ROW.fullmatch(row)) for row in rows) > len(rows) / 2:
        places = {name: index for index, name in enumerate(STATION_FIELDS.values()) if name}
        return Layout(delimiter, ["?"] * max(fields, 52), places, titles)
    if sum(bool(_RAW_ROW.fullmatch(row)) for row in rows) <= len(rows) / 2:
        return None
    lanes = range(max((fields - 2) // 3, _RAW_LANES))
    names = ["time", "station", *(_of_lane(name, lane) for lane in lanes for name in _RAW_FIELDS)]
    return Layout(delimiter, ["?"] * len(names), {name: k for k, name in enumerate(names)}, titles)


def _of_lane(name: str, lane: int) -> str:
    return f"{name} of raw lane {lane + 1}" if lane else name


def is_native(table: Table) -> bool:
    return table.layout.header[:1] == ["?"]


def sum_raw_lanes(table: Table) -> None:
    """Totals over the lanes that reported, and how many did. Other tables are left as they are."""
    if _of_lane("count", 1) not in table.columns:
        return
    lanes = range((len(table.layout.header) - 2) // 3)
    counts, occupancies, speeds = (
        pd.DataFrame({lane: _values(table.columns.pop(_of_lane(name, lane))) for lane in lanes})
        for name in _RAW_FIELDS
    )
    timed = counts.where(speeds > 0)
    totals = {
        "count": counts.sum(axis=1, min_count=1),
        "occupancy": occupancies.mean(axis=1),
        "speed_mph": (timed * speeds).sum(axis=1, min_count=1) / timed.sum(axis=1),
        "lanes": counts.count(axis=1).where(lambda reported: reported > 0),
    }
    for name, values in totals.items():
        distinct, codes = np.unique(values.to_numpy(float), return_inverse=True)
        # With an exponent, no value can be taken for thousands.
        table.columns[name] = Column([f"{value:.12e}" for value in distinct], codes)
    places = {name: table.layout.places.get(name, 2) for name in table.columns}
    table.layout = replace(table.layout, delimiter=",", places=places)


def _values(column: Column) -> Array:
    """NaN where a lane has no reading."""
    values = np.array([parse_number(t.replace(",", "."), "point") for t in column.texts], float)
    return column.per_row(np.where(values >= 0, values, np.nan))


def has_compass(table: Table) -> bool:
    """Whether the rows name a freeway and a direction such as N."""
    if not {"freeway", "direction"} <= table.columns.keys():
        return False
    return not len(table.lines) or any(map(_COMPASS.fullmatch, table.columns["direction"].texts))


def is_pems(table: Table) -> bool:
    return "lane_type" in table.columns and has_compass(table)


def matching(table: Table, name: str, texts: Sequence[str]) -> Array:
    column = table.columns[name]
    return column.per_row(np.array([text in texts for text in column.texts], bool))


def pick_pems_corridor(table: Table, freeway: str | None, whole: bool) -> None:
    """Keep the rows of one freeway in one direction.

    Unless the table is the `whole` file, it may have none of them.
    """
    headings = [way for way in table.columns["direction"].texts if _COMPASS.fullmatch(way)]
    table.keep(matching(table, "direction", headings), "with no direction")
    roads, ways = table.columns["freeway"], table.columns["direction"]
    roads.texts = [re.sub(r"^\D*(\d+).*", r"\1", road).upper() for road in roads.texts]
    ways.texts = [way[:1].upper() for way in ways.texts]
    pairs = np.divmod(np.unique(roads.codes * len(ways.texts) + ways.codes), len(ways.texts) or 1)
    found = sorted({f"{roads.texts[r]}-{ways.texts[w]}" for r, w in zip(*pairs, strict=True)})
    if freeway is None and len(found) > 1:
        raise SettingError(
            "detectors.freeway", f"is required, since the file has {', '.join(found)}"
        )
    if freeway is not None:
        chosen = re.sub(r"^\D*(\d+)\W*([NSEW]).*", r"\1-\2", freeway.upper())
        if whole and chosen not in found:
            raise SettingError("detectors.freeway", unknown("freeway", freeway, found))
        road, _, way = chosen.partition("-")
        on_it = matching(table, "freeway", [road]) & matching(table, "direction", [way])
        table.keep(on_it, "of other freeways")
    # Absolute postmiles grow northward and eastward.
    ways = table.columns["direction"]
    ways.texts = ["increasing" if way in ("N", "E") else "decreasing" for way in ways.texts]
