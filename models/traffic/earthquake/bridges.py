"""A file of bridges as their settings: YAML, a plain table, or an inventory."""

from pathlib import Path
from typing import Any

import pandas as pd

from filterbench.errors import InputError
from filterbench.io.documents import read_yaml, unquoted

from ..io.inventory import NUMBER_SETTINGS, TEXT_SETTINGS, read_inventory
from .hazus import classified


def is_yaml(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def read_bridges(path: Path, notes: list[str]) -> dict[str, Any]:
    """Each bridge's settings, by its name. All are taken to be on the road."""
    if is_yaml(path):
        return _from_yaml(path)
    if (items := read_inventory(path, notes)).attrs["is_nbi"]:
        raise InputError(
            f"{path} is an inventory, so say which of its routes the corridor is, as in "
            "scenario=corridor model.route=I-880"
        )
    return bridge_settings(items)


def bridge_settings(items: pd.DataFrame) -> dict[str, Any]:
    table = classified(items)[[*TEXT_SETTINGS, *NUMBER_SETTINGS, "hazus_factor"]]
    rows = ({key: v for key, v in row.items() if pd.notna(v)} for row in table.to_dict("records"))
    return dict(zip(items.name, rows, strict=True))


def _from_yaml(path: Path) -> dict[str, Any]:
    listed = unquoted(read_yaml(path))
    listed = listed.get("bridges", listed) if isinstance(listed, dict) else listed
    if isinstance(listed, dict):
        return listed
    if not isinstance(listed, list) or not all(isinstance(b, dict) and "name" in b for b in listed):
        raise InputError(f"{path} must hold bridges by name, or a list of them with a name each")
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
