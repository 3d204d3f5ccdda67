"""The formats of detector files: our plain one, those of Caltrans's PeMS, and SUMO's loops.

`detector_table` recognises a file's format, and gives its columns the plain format's names.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from filterbench.errors import InputError, SettingError, unknown
from filterbench.io import limits
from filterbench.io.delimited import HeaderRule, Layout, split_lines, table_text
from filterbench.io.documents import scan_xml
from filterbench.io.numbers import parse_measure
from filterbench.io.table import (
    Column,
    Table,
    fill,
    named_columns,
    note_misfits,
    plain_name,
    read_rows,
    read_table,
)
from filterbench.io.text import decode, read_bytes, too_large
from filterbench.numerics.arrays import Array

from .flags import drop_flagged, with_flags
from .options import MEASURES, POSITIONS, DetectorOptions, PlainColumn, naming_encoding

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
DETECTOR_HEADERS = ("detector", "detector_id", "detectorid", "det_id", "loop_id", "sensor_id")
_ENDS = (
    "period_ending",
    "time_period_ending",
    "time_ending",
    "interval_ending",
    "end_time",
    "endtime",
    "time_end",
    "interval_end",
    "period_end",
)
#: The headers of the web site's reports, and of other agencies. Each counts only if no other column
#: has its meaning.
REPORT_HEADERS = {
    **dict.fromkeys(("5_minutes", "15_minutes"), "time"),
    **dict.fromkeys(("vds", "vds_id", *DETECTOR_HEADERS), "station"),
    **dict.fromkeys(_ENDS, "time"),
    "hour_ending": "hour",
    **dict.fromkeys(("postmile_abs", "abs_pm", "abs_postmile"), "postmile"),
    **dict.fromkeys(("route", "fwy"), "freeway"),
    **dict.fromkeys(("aggflow", "agg_flow", "flow_veh_5_minutes", "flow_veh_15_minutes"), "count"),
    "flow_veh_hour": "flow_vph",
    **dict.fromkeys(("aggspeed", "agg_speed"), "speed_mph"),
    **dict.fromkeys(("aggoccupancy", "agg_occupancy"), "occupancy"),
    "occ_pct": "occupancy_pct",
}


ALIASES = {name: name for name in get_args(PlainColumn)}
ALIASES |= {"speed_km_h": "speed_kmh", "speed_kph": "speed_kmh", "flow_veh_h": "flow_vph"}
ALIASES |= {"datetime": "time", "date_time": "time", "density_veh_km": "density_vpkm"}
ALIASES |= {header: name for header, name in STATION_FIELDS.items() if name}
# Headers that do not say their unit, and the plain columns that they may be.
UNITLESS = {
    "speed": ("speed_mph", "speed_kmh"),
    "flow": ("count", "flow_vph"),
    "volume": ("count", "flow_vph"),
    "position": ("position_km", "postmile"),
    "density": ("density_vpkm",),
}
_SERIES = re.compile(r"lane_points|flow_veh_(5_minutes|15_minutes|hour)")
WANTED = "time and station (map other names with detectors.columns.time=HEADER, and so on)"


def make_plain(table: Table, options: DetectorOptions, notes: list[str]) -> None:
    """Sum PeMS's raw lanes, and apply the flags. Calling it again changes nothing."""
    sum_raw_lanes(table)
    # PeMS's % observed is applied after the freeway is picked, so that it counts only its rows.
    drop_flagged(table, options.only, notes, waiting=["observed"] * is_pems(table))


def detector_table(
    path: Path,
    options: DetectorOptions,
    notes: list[str],
    content: bytes | None = None,
    rule: HeaderRule | None = None,
) -> Table:
    content = read_bytes(path, limits.TABLE_BYTES) if content is None else content
    with naming_encoding():
        table = _table(content, path, options, notes, rule or header_rule(options))
    make_plain(table, options, notes)
    return table


def _table(
    content: bytes, path: Path, options: DetectorOptions, notes: list[str], rule: HeaderRule
) -> Table:
    head = (
        "" if content[:2] == b"PK" else content[:4000].replace(b"\0", b"").decode("ascii", "ignore")
    )
    if head.lstrip().startswith("<"):
        return sumo_table(decode(content, path, options.encoding, notes), str(path))
    if pems_layout("\n".join(head.splitlines())):
        text = decode(content, path, options.encoding, notes)
        if layout := pems_layout(text):
            table = read_rows(text, str(path), layout)
            note_misfits(table, notes)
            return table
    rule = _or_time_series(rule)
    table = read_table(content, path, rule, WANTED, options.encoding, notes)
    check_columns(table.layout, table.name, options)
    is_series = "station" not in table.columns and _is_series(table.layout.header)
    if is_series and (station := _series_station(content, path, options)):
        table.columns["station"] = Column([station], np.zeros(len(table.lines), int))
        notes.append(f"Assumed: {path} is PeMS's report of the station {station}.")
    return table


def check_columns(layout: Layout, name: str, options: DetectorOptions) -> None:
    """Refuse a header that leaves a unit open, or that has nothing measured."""
    for column in options.columns.keys() - layout.places.keys():
        problem = unknown("header", options.columns[column], layout.header)
        raise SettingError(f"detectors.columns.{column}", problem)
    for index, header in enumerate(layout.header):
        choices = UNITLESS.get(plain_name(header), ())
        if (
            choices
            and index not in layout.places.values()
            and not layout.places.keys() & {*choices, *["milepost"] * ("postmile" in choices)}
        ):
            fixes = " or ".join(f"detectors.columns.{choice}={header}" for choice in choices)
            raise InputError(f"{name}: the column {header!r} does not say its unit: set {fixes}")
    if not layout.places.keys() & set(MEASURES):
        raise InputError(
            f"{name} has none of {', '.join(MEASURES)}; map one with detectors.columns"
        )


def header_rule(options: DetectorOptions, *others: str) -> HeaderRule:
    mapped = {plain_name(str(header)): name for name, header in options.columns.items()}
    aliases = {header: name for header, name in ALIASES.items() if name not in mapped.values()}
    aliases |= {name: name for name in others}
    aliases |= mapped

    def rule(cells: Sequence[str]) -> Mapping[str, int] | None:
        known = _with_report_headers(aliases, cells)
        places = named_columns(known, ["time", "date"], ["station"])(cells)
        return places and with_flags(places, cells, options.only)

    return rule


def _with_report_headers(aliases: Mapping[str, str], cells: Sequence[str]) -> dict[str, str]:
    """Add the headers of PeMS's web reports, where no other column has their meaning."""
    headers, known = list(map(plain_name, cells)), dict(aliases)
    found = {known[header] for header in headers if header in known}
    found |= {"postmile"} if found & set(POSITIONS) else set()
    spare = REPORT_HEADERS | ({"hour": "time"} if "lane_points" in headers else {})
    for header in headers:
        if header not in known and header in spare and spare[header] not in found:
            known[header] = spare[header]
            found.add(spare[header])
    return known


def _is_series(cells: Sequence[str]) -> bool:
    return any(map(_SERIES.fullmatch, map(plain_name, cells)))


def _or_time_series(rule: HeaderRule) -> HeaderRule:
    """Extend a rule to PeMS's report of one station, which has no station column."""

    def either(cells: Sequence[str]) -> Mapping[str, int] | None:
        if (places := rule(cells)) or not _is_series(cells):
            return places
        places = rule([*cells, "station"])
        return places and {name: k for name, k in places.items() if name != "station"}

    return either


def _series_station(content: bytes, path: Path, options: DetectorOptions) -> str | None:
    """The id in the report's description or title, or in the file's name."""
    texts = table_text(content, path, options.encoding, [])
    ids = {found for text in texts for found in re.findall(r"VDS\W{0,3}(\d{6,9})", text[:5000])}
    ids = ids or set(re.findall(r"(?<!\d)\d{6,7}(?!\d)", path.name))
    return ids.pop() if len(ids) == 1 else None


# The layouts of Caltrans's PeMS: station_5min, the raw 30 seconds, and the web site's reports.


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
    """The layout of PeMS's station_5min or station_raw, which have no header; else None."""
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


def is_headerless(table: Table) -> bool:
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
    values = np.array([parse_measure(text) for text in column.texts], float)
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

    It is an error if the `whole` file has none, but not if a piece of a live source has none.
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


# The output of SUMO's induction loops.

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
