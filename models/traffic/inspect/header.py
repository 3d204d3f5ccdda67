"""A file's header and how each column is taken, even if the file cannot be read whole."""

import csv
import itertools
from contextlib import suppress
from pathlib import Path

from filterbench.errors import InputError
from filterbench.io import limits
from filterbench.io.table import (
    HEADER_WITHIN_LINES,
    Layout,
    find_header,
    plain_name,
    split_lines,
    table_text,
)
from filterbench.io.text import read_bytes

from ..files.formats import ALIASES, pems_layout
from ..files.naming import Names
from ..files.options import DetectorOptions
from ..files.shapes import Shape
from ..files.stations import read_stations

_UNITS = {
    "count": "vehicles in an interval, over all lanes",
    "flow_vph": "veh/h, over all lanes",
    "speed_kmh": "km/h",
    "speed_mph": "mph",
    "occupancy": "0 to 1",
    "occupancy_pct": "percent",
    "density_vpkm": "veh/km, over all lanes",
    "position_km": "km",
    "postmile": "miles",
    "milepost": "miles",
}
_MOST_COLUMNS, _WIDEST = 24, 28


def first_lines(path: Path, encoding: str | None) -> list[str]:
    """Nothing for a file that is not text or a workbook: its reader says why."""
    with suppress(InputError):
        for text in table_text(read_bytes(path, limits.TABLE_BYTES), path, encoding, []):
            lines = itertools.islice(split_lines(text), HEADER_WITHIN_LINES)
            return [line.rstrip("\n")[:10_000] for line in lines]
    return []


def column_lines(path: Path, options: DetectorOptions) -> list[str]:
    """Each column's header, its first value and its role."""
    lines = first_lines(path, options.encoding)
    text = "\n".join(lines) + "\n"
    if text.lstrip().startswith("<"):
        return [f"{path} is XML, and is taken for SUMO's loops: veh/h, percent and m/s."]
    layout = None
    with suppress(InputError):
        file = options.stations_file
        names = Names(
            options, list(read_stations(Path(file).expanduser(), options, []).index) if file else ()
        )
        layout = pems_layout(text) or find_header(text, Shape(path, options, names, several=False))
    if not (layout := layout or _widest(lines, options)):
        return []
    below = [line for line in lines[layout.header_lines :] if line.strip()]
    first = next(csv.reader(below, delimiter=layout.delimiter), [])
    rows = [("header", "first value", "taken as")]
    for index, header in enumerate(layout.header[:_MOST_COLUMNS]):
        roles = [_role(name, options) for name, place in layout.places.items() if place == index]
        roles = [role for role in roles if " of " in role] or roles  # Such as "count of 2", a lane.
        value = "".join(first[index : index + 1]).strip()
        rows.append((header[:_WIDEST], value[:_WIDEST], " and ".join(roles) or "-"))
    widths = [max(len(row[k]) for row in rows) for k in (0, 1)]
    table = [f"  {a:{widths[0]}}  {b:{widths[1]}}  {role}" for a, b, role in rows]
    more = len(layout.header) - _MOST_COLUMNS
    return [f"Columns of {path}:", *table, *[f"  and {more} more"] * (more > 0)]


def _role(name: str, options: DetectorOptions) -> str:
    scale = "".join(f" × {factor:g}" for own, factor in options.scale.items() if own == name)
    return name + scale + (f" ({_UNITS[name]})" if name in _UNITS else "")


def _widest(lines: list[str], options: DetectorOptions) -> Layout | None:
    """With no header that is understood, the first line of the most fields stands for it."""
    splits = [
        (next(csv.reader([line], delimiter=delimiter), []), delimiter, number)
        for number, line in enumerate(lines[:5], 1)
        for delimiter in ",;\t|"
    ]
    if not splits:
        return None
    cells, delimiter, number = max(splits, key=lambda split: len(split[0]))
    known = ALIASES | {
        plain_name(header): name
        for name, given in options.columns.items()
        for header in ([given] if isinstance(given, str) else given)
    }
    places = {known[own]: k for k, own in enumerate(map(plain_name, cells)) if own in known}
    return Layout(delimiter, [cell.strip() for cell in cells], places, number)
