"""The kinds of detector file, each brought to the columns of the plain format."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import get_args

import numpy as np

from filterbench.errors import InputError, SettingError, unknown
from filterbench.io import limits
from filterbench.io.table import (
    Column,
    HeaderRule,
    Layout,
    Table,
    named_columns,
    note_misfits,
    plain_name,
    read_rows,
    read_table,
    table_text,
)
from filterbench.io.text import decode, read_bytes

from .flags import drop_flagged, with_flags
from .options import MEASURES, POSITIONS, DetectorOptions, PlainColumn, naming_encoding
from .pems import REPORT_HEADERS, STATION_FIELDS, is_pems, sum_raw_lanes
from .pems import matching as matching
from .pems import pems_layout as pems_layout
from .pems import pick_pems_corridor as pick_pems_corridor
from .sumo import sumo_table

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
    """Add those of PeMS's web reports, where no other column has their meaning."""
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
    """PeMS's report of one station has no column for it."""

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


def make_plain(table: Table, options: DetectorOptions, notes: list[str]) -> None:
    """Sum PeMS's raw lanes, and apply the flags. A second time changes nothing."""
    sum_raw_lanes(table)
    # The rows of other freeways are counted as such, so PeMS's share observed waits for the pick.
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
