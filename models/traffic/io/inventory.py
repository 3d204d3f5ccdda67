"""A table of bridges: FHWA's National Bridge Inventory (NBI), or a plain one of the same items."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.io import limits
from filterbench.io.delimited import Layout
from filterbench.io.numbers import MISSING, parse_measure
from filterbench.io.table import Table, decimal_mark, named_columns, numbers, plain_name, read_table
from filterbench.io.text import read_bytes
from filterbench.numerics.arrays import Array

from .options import POSITIONS

#: The columns that are a bridge's settings as they stand.
TEXT_SETTINGS = ("class", "link", "site")
NUMBER_SETTINGS = ("lat", "lon", "length_km", "distance_km", *POSITIONS)
_TEXTS = ("name", "carries", "crosses", "route", "direction", "state", "service", *TEXT_SETTINGS)
_ITEMS = (
    "nbi_class",
    "year_built",
    "spans",
    "longest_span_m",
    "length_m",
    "skew_degrees",
    "vehicles_per_day",
    "detour_km",
)
_NBI = {
    "STATE_CODE_001": "state",
    "STRUCTURE_NUMBER_008": "name",
    "RECORD_TYPE_005A": "nbi_record",
    "ROUTE_PREFIX_005B": "nbi_prefix",
    "SERVICE_LEVEL_005C": "service",
    "ROUTE_NUMBER_005D": "route",
    "FEATURES_DESC_006A": "crosses",
    "FACILITY_CARRIED_007": "carries",
    "LAT_016": "nbi_lat",
    "LONG_017": "nbi_lon",
    "DETOUR_KILOS_019": "detour_km",
    "YEAR_BUILT_027": "year_built",
    "ADT_029": "vehicles_per_day",
    "DEGREES_SKEW_034": "skew_degrees",
    "STRUCTURE_KIND_043A": "nbi_kind",
    "STRUCTURE_TYPE_043B": "nbi_type",
    "MAIN_UNIT_SPANS_045": "spans",
    "MAX_SPAN_LEN_MT_048": "longest_span_m",
    "STRUCTURE_LEN_MT_049": "length_m",
    "TRAFFIC_DIRECTION_102": "nbi_ways",
}
_CODES = ("nbi_prefix", "nbi_lat", "nbi_lon", "nbi_kind", "nbi_type", "nbi_ways")
_NUMBERS = (*NUMBER_SETTINGS, *_ITEMS, *_CODES)
_ALIASES = {name: name for name in (*_TEXTS, *NUMBER_SETTINGS, *_ITEMS, "hazus_class")}
_ALIASES |= {"bridge": "name", "latitude": "lat", "longitude": "lon"}
_ALIASES |= {plain_name(header): name for header, name in _NBI.items()}
# Without these, a class or a place would be wrong with no sign of it.
_NEEDED_OF_NBI = ("001", "016", "017", "027", "034", "043A", "043B", "045", "048", "049")
_CULVERT = 19
# By FIPS code or name. Older files add FHWA's region, 9.
_STATES = dict.fromkeys(("6", "6_0", "69", "ca", "calif", "california"), "california")
_SERVICES = {"1": "mainline", "7": "ramp", "0": None}
_PREFIXES = {1: "I", 2: "US", 3: "SR", 4: "CR"}
# By FIPS code, the signs of the coordinates in Samoa, Guam and the Marianas.
_PACIFIC = {60: (-1, -1), 66: (1, 1), 69: (1, 1)}
_US_LATITUDES, _US_LONGITUDES = (13, 72), (64, 180)
_MOST_NAMED = 5


def _is_nbi(layout: Layout) -> bool:
    return "structure_number_008" in map(plain_name, layout.header)


def read_inventory(path: Path, notes: list[str]) -> pd.DataFrame:
    """A row for each bridge, with NaN for what the file does not give.

    `notes` get what is left out. `attrs["is_nbi"]` says whether the file is FHWA's.
    """
    rule = named_columns(_ALIASES, ["name"], ["class", "hazus_class", "nbi_class", "nbi_kind"])
    wanted = "name and class, or the items of a National Bridge Inventory"
    table = read_table(
        read_bytes(path, limits.TABLE_BYTES), path, rule, wanted, None, notes, _is_nbi
    )
    is_nbi = _is_nbi(table.layout)
    if table.misfits and not is_nbi:
        raise InputError(
            f"{path}, line {table.misfits[0]}: a row {next(iter(table.dropped))}; "
            "quote any commas, and give every cell"
        )
    items = _cells(table, notes)
    if is_nbi:
        _check_nbi(table, notes)
        items = _decoded(items)
    elif len(
        lacking := items.index[items.name.isna() | (items["class"].isna() & items.nbi_class.isna())]
    ):
        raise InputError(f"{path}, line {lacking[0]}: a bridge needs a name and a class")
    items["state"] = _mapped(
        items.state, lambda text: _STATES.get(plain_name(text).lstrip("0"), text.lower())
    )
    items["service"] = _mapped(items.service, lambda text: _SERVICES.get(text, text.lower()))
    items["length_m"] = items.length_m.fillna(1000 * items.length_km)
    items = _only_bridges(items, table, is_nbi, notes)[[*_TEXTS, *NUMBER_SETTINGS, *_ITEMS]]
    items.attrs["is_nbi"] = is_nbi
    return items


def _mapped(texts: pd.Series, function: Callable[[str], Any]) -> pd.Series:
    return texts.map({text: function(text) for text in texts.dropna().unique()}).astype(object)


def _cells(table: Table, notes: list[str]) -> pd.DataFrame:
    """By line. An item that is no number is only noted, so that it does not cost the list."""
    numeric = [name for name in table.columns if name in _NUMBERS]
    decimal = decimal_mark(table, numeric, "write it with four decimals")
    found: dict[str, Any] = dict.fromkeys(_NUMBERS, np.nan)
    found |= dict.fromkeys((*_TEXTS, "hazus_class", "nbi_record"))
    for name, column in table.columns.items():
        if name in NUMBER_SETTINGS:
            found[name] = numbers(table, name, decimal)
        elif name in numeric:
            values = [parse_measure(text, decimal) for text in column.texts]
            if None in values:
                notes.append(
                    f"Warning: {table.where(name, values.index(None))}, and counts as unknown."
                )
            found[name] = column.per_row(np.array(values, float))
        else:
            found[name] = np.array([text or None for text in column.names()], object)
    items = pd.DataFrame(
        {k: pd.Series(v, table.lines, float if k in _NUMBERS else object) for k, v in found.items()}
    )
    classes = items["class"].where(items["class"].notna(), items.hazus_class)
    return items.assign(
        **{"class": _mapped(classes, lambda t: None if t.lower() in MISSING else t)}
    )


def _check_nbi(table: Table, notes: list[str]) -> None:
    needed = [header for header in _NBI if header.rpartition("_")[2] in _NEEDED_OF_NBI]
    if lacking := [header for header in needed if _NBI[header] not in table.columns]:
        raise InputError(f"{table.name} lacks the inventory's {', '.join(lacking)}")
    for name in ("name", "nbi_lat", "nbi_lon"):
        for index, text in enumerate(table.columns[name].texts):
            if re.fullmatch(r"\d([.,]\d{1,5})?[Ee]\+\d+", text):
                raise InputError(
                    f"{table.where(name, index)}: a spreadsheet has rounded it to scientific "
                    "notation. Use the file as FHWA publishes it, or import its columns as text"
                )
    routes = table.columns["route"].texts if "route" in table.columns else []
    if (
        routes
        and all(text[:1] != "0" or text == "0" for text in routes)
        and min(map(len, routes)) < 5
    ):
        notes.append(
            f"Assumed: a spreadsheet has dropped the leading zeros of {table.name}, so structure "
            "numbers may lack theirs too. They are matched without them."
        )


def _decoded(items: pd.DataFrame) -> pd.DataFrame:
    """The inventory's codes as a plain table's items."""
    for name in ("carries", "crosses"):
        items[name] = _mapped(items[name], lambda text: text.removesuffix("'").strip() or None)
    numbers = _mapped(items.route, lambda text: text.lstrip("0") or None)
    prefixes = items.nbi_prefix.map(_PREFIXES).fillna("Road")
    items["route"] = (prefixes + "-" + numbers.fillna("")).where(numbers.notna())
    items["direction"] = items.direction.where(
        items.direction.notna() | (items.nbi_ways != 1), "one-way"
    )
    items["nbi_class"] = 100 * items.nbi_kind.fillna(0) + items.nbi_type
    lat, lon = (_degrees(items[name].to_numpy()) for name in ("nbi_lat", "nbi_lon"))
    is_swapped = ~_is_in_the_us(lat, lon) & _is_in_the_us(lon, lat)
    lat, lon = np.where(is_swapped, [lon, lat], [lat, lon])
    signs = np.array([_PACIFIC.get(code, (1, -1)) for code in pd.to_numeric(items.state, "coerce")])
    places = np.where(_is_in_the_us(lat, lon), [lat, lon], np.nan) * signs.reshape(-1, 2).T
    # Columns that a user has added correct the inventory's own.
    return items.assign(
        lat=np.where(items.lat.isna(), places[0], items.lat),
        lon=np.where(items.lon.isna(), places[1], items.lon),
    )


def _degrees(packed: Array) -> Array:
    """From DDMMSSss, or from degrees as some exports have them. Sixty seconds and more do occur."""
    degrees, rest = np.divmod(abs(packed), 1e6)
    minutes, hundredths = np.divmod(rest, 1e4)
    unpacked = np.where(minutes <= 60, degrees + minutes / 60 + hundredths / 360_000, np.nan)
    return np.where(abs(packed) <= 180, abs(packed), unpacked)


def _is_in_the_us(lat: Array, lon: Array) -> Array:
    """Of sizes, with no signs."""
    return np.asarray((lat == lat.clip(*_US_LATITUDES)) & (lon == lon.clip(*_US_LONGITUDES)))


def _only_bridges(
    items: pd.DataFrame, table: Table, is_nbi: bool, notes: list[str]
) -> pd.DataFrame:
    left_out = {"row(s) with too many or too few fields": len(table.misfits)}
    for why, is_out in {
        "row(s) with no structure number": items.name.isna(),
        "record(s) of a route under a structure": items.nbi_record.notna()
        & (items.nbi_record != "1"),
        "culvert(s), which Hazus does not class": (items.nbi_class % 100 == _CULVERT)
        & items["class"].isna(),
        "repeated row(s)": items.duplicated(),
    }.items():
        left_out[why], items = is_out[items.index].sum(), items[~is_out[items.index]]
    if items.empty:
        raise InputError(f"{table.name} lists no bridge")
    if len(twice := items.name[items.name.duplicated()].unique()):
        if not is_nbi:
            raise InputError(
                f"{table.name} lists the bridge {twice[0]} twice, with different values"
            )
        notes.append(f"Warning: different bridges share a structure number: {some(twice)}.")
    said = "; ".join(
        f"{count:,} {why.replace('(s)', 's' * int(count > 1))}"
        for why, count in left_out.items()
        if count
    )
    if is_nbi or said:
        notes.append(f"Read {table.name}: {len(items):,} bridges. Left out: {said or 'none'}.")
    return items


def some(names: Any) -> str:
    """The first few, for a message."""
    more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
    return ", ".join(list(names)[:_MOST_NAMED]) + more
