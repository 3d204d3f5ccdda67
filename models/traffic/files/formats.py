"""The kinds of detector file, each brought to the columns of the plain format."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import numpy as np

from filterbench.core.errors import InputError, SettingError, unknown
from filterbench.readers import limits
from filterbench.readers.documents import scan_xml
from filterbench.readers.numbers import parse_number
from filterbench.readers.table import (
    Column,
    HeaderRule,
    Layout,
    Table,
    fill,
    named_columns,
    plain_name,
    read_rows,
    read_table,
    split_lines,
)
from filterbench.readers.text import decode, read_bytes, too_large

from .options import MEASURES, DetectorOptions, PlainColumn

_PEMS_NAMES = {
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
_PEMS_ROW = re.compile(r'\s*"?\d[\d/ :-]{10,22}"?([,;\t])\d+\1\d+\1\d+\1[NSEW]\1[A-Z]{2}\1')
ALIASES = {name: name for name in get_args(PlainColumn)}
ALIASES |= {"speed_km_h": "speed_kmh", "speed_kph": "speed_kmh", "flow_veh_h": "flow_vph"}
ALIASES |= {"datetime": "time", "date_time": "time", "density_veh_km": "density_vpkm"}
ALIASES |= {header: name for header, name in _PEMS_NAMES.items() if name}
# Headers that do not say their unit, and the plain columns that they may be.
UNITLESS = {
    "speed": ("speed_mph", "speed_kmh"),
    "flow": ("count", "flow_vph"),
    "volume": ("count", "flow_vph"),
    "position": ("position_km", "postmile"),
    "density": ("density_vpkm",),
}
WANTED = "time and station (map other names with detectors.columns.time=HEADER, and so on)"


def header_rule(options: DetectorOptions, *others: str) -> HeaderRule:
    mapped = {plain_name(str(header)): name for name, header in options.columns.items()}
    aliases = {header: name for header, name in ALIASES.items() if name not in mapped.values()}
    aliases |= {name: name for name in others}
    return named_columns(aliases | mapped, ["time", "date"], ["station"])


def detector_table(
    path: Path,
    options: DetectorOptions,
    notes: list[str],
    content: bytes | None = None,
    rule: HeaderRule | None = None,
) -> Table:
    content = read_bytes(path, limits.TABLE_BYTES) if content is None else content
    head = (
        "" if content[:2] == b"PK" else content[:400].replace(b"\0", b"").decode("ascii", "ignore")
    )
    if head.lstrip().startswith("<"):
        return _sumo_table(decode(content, path, options.encoding, notes), str(path))
    if pems_layout(head):
        text = decode(content, path, options.encoding, notes)
        if layout := pems_layout(text):
            return read_rows(text, str(path), layout)
    table = read_table(content, path, rule or header_rule(options), WANTED, options.encoding, notes)
    check_columns(table.layout, table.name, options)
    return table


def pems_layout(text: str) -> Layout | None:
    """Of PeMS's own station_5min files, which have no header, and 52 fields or more."""
    if not (native := _PEMS_ROW.match(text)):
        return None
    places = {name: index for index, name in enumerate(_PEMS_NAMES.values()) if name}
    width = max(next(split_lines(text)).count(native[1]) + 1, 52)
    return Layout(native[1], ["?"] * width, places, 0)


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


def is_pems(table: Table) -> bool:
    return {"freeway", "direction", "lane_type"} <= table.columns.keys()


def matching(table: Table, name: str, texts: Sequence[str]) -> np.ndarray:
    column = table.columns[name]
    return column.per_row(np.array([text.upper() in texts for text in column.texts], bool))


def pick_pems_corridor(table: Table, freeway: str | None, whole: bool) -> None:
    """Keep the measured mainline rows of one freeway in one direction.

    Unless the table is the `whole` file, it may have none of them.
    """
    table.keep(matching(table, "lane_type", ["ML"]), "that are not mainline")
    roads, ways = table.columns["freeway"], table.columns["direction"]
    pairs = np.unique(roads.codes * len(ways.texts) + ways.codes)
    found = sorted(
        {
            f"{roads.texts[k // len(ways.texts)]}-{ways.texts[k % len(ways.texts)]}".upper()
            for k in pairs
        }
    )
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
    if "observed" in table.columns:
        observed = table.columns["observed"]
        shares = [parse_number(text.replace(",", "."), "point") for text in observed.texts]
        table.keep(
            observed.per_row(np.array(shares, float)) != 0, "that PeMS imputed (0% observed)"
        )
    # Absolute postmiles grow northward and eastward.
    ways = table.columns["direction"]
    ways.texts = ["increasing" if way.upper() in ("N", "E") else "decreasing" for way in ways.texts]


def _sumo_table(text: str, name: str) -> Table:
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
    loops = table.columns["loop"]
    names, codes = np.unique(
        [re.sub(r"_\d+$", "", loop) for loop in loops.texts], return_inverse=True
    )
    table.columns["station"] = Column(names.tolist(), codes[loops.codes])
    return table
