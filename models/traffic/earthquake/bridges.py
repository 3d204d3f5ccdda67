"""A list of bridges, as a table or as YAML."""

from pathlib import Path
from typing import Any

import numpy as np

from filterbench.errors import InputError
from filterbench.io import limits
from filterbench.io.documents import read_yaml, unquoted
from filterbench.io.table import decimal_mark, named_columns, numbers, read_table
from filterbench.io.text import read_bytes

from ..io.options import POSITIONS

_NUMBERS = ("lat", "lon", "length_km", "distance_km", *POSITIONS)
_ALIASES = {name: name for name in ("name", "class", "link", "site", *_NUMBERS)}
_ALIASES |= {"bridge": "name", "latitude": "lat", "longitude": "lon"}


def read_bridges(path: Path, notes: list[str]) -> dict[str, Any]:
    """Each bridge's settings, by its name."""
    if path.suffix.lower() in (".yaml", ".yml"):
        listed = unquoted(read_yaml(path))
        listed = listed.get("bridges", listed) if isinstance(listed, dict) else listed
        if isinstance(listed, dict):
            return listed
        if not isinstance(listed, list) or not all(
            isinstance(b, dict) and "name" in b for b in listed
        ):
            raise InputError(
                f"{path} must hold bridges by name, or a list of them with a name each"
            )
    else:
        listed = _rows(path, notes)
    bridges: dict[str, Any] = {}
    for bridge in listed:
        settings = {key: value for key, value in bridge.items() if key != "name"}
        if bridges.setdefault(str(bridge["name"]), settings) != settings:
            raise InputError(
                f"{path} lists the bridge {bridge['name']} twice, with different values"
            )
    if not bridges:
        raise InputError(f"{path} lists no bridge")
    return bridges


def _rows(path: Path, notes: list[str]) -> list[dict[str, Any]]:
    rule, content = (
        named_columns(_ALIASES, ["name"], ["class"]),
        read_bytes(path, limits.YAML_BYTES),
    )
    table = read_table(content, path, rule, "name and class", None, notes)
    if table.misfits:
        raise InputError(
            f"{path}, line {table.misfits[0]}: a row {next(iter(table.dropped))}; "
            "quote any commas, and give every cell"
        )
    numeric = [name for name in table.columns if name in _NUMBERS]
    decimal = decimal_mark(table, numeric, "write it with four decimals")
    columns = {name: column.names() for name, column in table.columns.items()}
    columns |= {name: numbers(table, name, decimal) for name in numeric}
    rows = [
        dict(zip(columns, row, strict=True))
        for row in zip(*map(np.ndarray.tolist, columns.values()), strict=True)
    ]
    for line, row in zip(table.lines, rows, strict=True):
        if not row["name"] or not row["class"]:
            raise InputError(f"{path}, line {line}: a bridge needs a name and a class")
    return [
        {key: value for key, value in row.items() if value == value and value != ""} for row in rows
    ]
