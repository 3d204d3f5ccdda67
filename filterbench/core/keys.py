"""Dotted keys into a config, and values as the command line spells them."""

from collections.abc import Mapping
from typing import Any

from .errors import SettingError

GROUPS = ("scenario", "model", "observation", "filter")
MISSING: Any = object()


def assign(config: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. Whether it exists is for the typed settings to say."""
    *path, last = key.split(".")
    section: Any = config
    try:
        for part in path:
            if isinstance(section, dict) and section.get(part) is None:
                section[part] = {}
            elif key.startswith("observation.error.") and part == "error":
                law = section[part]  # A law's name is short for a section that holds only that.
                section[part] = {"name": law} if isinstance(law, str) else law
            section = section[int(part) if isinstance(section, list) else part]
        section[int(last) if isinstance(section, list) else last] = value
    except (TypeError, ValueError, IndexError):
        raise SettingError(key, f"{'.'.join(path)} has no part {last!r}") from None


def select(config: Mapping[str, Any], key: str) -> Any:
    """The value of a dotted key, or `MISSING`. A group's value is its name."""
    value: Any = config
    for part in f"{key}.name".split(".") if key in GROUPS else key.split("."):
        if isinstance(value, list) and part.isdigit() and int(part) < len(value):
            value = value[int(part)]
        elif isinstance(value, Mapping) and part in value:
            value = value[part]
        else:
            return MISSING
    return value


def spelled(value: Any) -> str:
    """A value as it is written on the command line."""
    if isinstance(value, bool) or value is None:
        return {True: "true", False: "false", None: "null"}[value]
    if isinstance(value, list):
        return f"[{','.join(map(spelled, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{spelled(item)}" for key, item in value.items()) + "}"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
