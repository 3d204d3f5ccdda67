"""The `key=value` words of a command, in Hydra's grammar."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ..core.errors import InputError, SettingError

GROUPS = ("scenario", "model", "observation", "filter")
MISSING: Any = object()
_PATH_KEY = re.compile(r"out|.*[._]file")


def parse(words: Iterable[str], loader: Any) -> dict[str, list[Any]]:
    """Each key's values: several where it is swept. A later word replaces an earlier one."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    parser = OverridesParser.create(loader)
    values: dict[str, list[Any]] = {}
    for word in words:
        key, equals, text = word.lstrip("+").partition("=")
        if not equals or not re.fullmatch(r"\w[\w.\-]*", key):
            raise InputError(f"cannot read {word!r}: settings are written key=value")
        is_path, is_quoted = _PATH_KEY.fullmatch(key), text[:1] in ("'", '"')
        if is_path and not is_quoted and text != "null":
            values[key] = [text]  # Paths hold spaces, commas and brackets, and are never swept.
            continue
        try:
            override = parser.parse_override(f"{key if key in GROUPS else 'key'}={text}")
            swept = override.is_sweep_override()
            values[key] = list(override.sweep_iterator()) if swept else [override.value()]
        except (HydraException, ValueError):
            raise SettingError(
                key,
                f"cannot read the value {text!r}; put quotes around text, as in {key}=\"'...'\"",
            ) from None
        if not values[key]:
            raise SettingError(key, f"{text} holds no value")
        values[key] = [_unquoted(value) for value in values[key]]
    return values


def _unquoted(value: Any) -> Any:
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, dict):
        return {key: _unquoted(item) for key, item in value.items()}
    return getattr(value, "text", value)


def assign(config: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. Whether it exists is for the typed settings to say."""
    *path, last = key.split(".")
    section: Any = config
    try:
        for part in path:
            if isinstance(section, dict) and section.get(part) is None:
                section[part] = {}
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
