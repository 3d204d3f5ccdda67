"""The `key=value` words of a command, in Hydra's grammar."""

import os
import re
from collections.abc import Iterable
from typing import Any

from ..core.errors import InputError, SettingError
from ..core.keys import GROUPS as GROUPS
from ..core.keys import spelled

_PATH_KEY = re.compile(r"out|.*[._]file")
_LISTED_PATH = re.compile(r"""\s*(?:"([^"]*)"\s*|'([^']*)'\s*|([^,]+))(?:,|$)""")


def parse(words: Iterable[str], loader: Any) -> dict[str, list[Any]]:
    """Each key's values: several where it is swept. A later word replaces an earlier one."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    parser = OverridesParser.create(loader)
    values: dict[str, list[Any]] = {}
    for word in words:
        key, equals, text = word.lstrip("+").partition("=")
        if not re.fullmatch(r"~?\w[\w.\-/@]*", key) or not (equals or key[0] == "~"):
            raise InputError(f"cannot read {word!r}: settings are written key=value")
        if not equals:
            values[key] = [None]
            continue
        is_path, is_quoted = _PATH_KEY.fullmatch(key), text[:1] in ("'", '"')
        if is_path and not is_quoted and text != "null":
            # Paths hold spaces, commas and brackets, and are never swept.
            values[key] = [text if key == "out" else _path_or_paths(text)]
            continue
        try:
            # Only glob() needs the key, and Hydra's grammar has no keys such as links.0.
            (override,) = parser.parse_overrides([f"{key if 'glob(' in text else 'key'}={text}"])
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


def as_word(key: str, value: Any) -> str:
    """The override that `parse` reads as this."""
    if key.startswith("~") and value is None:
        return key
    return f"{key}={_quoted(value)}"


def _quoted(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_quoted, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_quoted(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str) and not re.fullmatch(r"[A-Za-z_/][\w./\-]*", value):
        return "'" + value.replace("'", "\\'") + "'"
    return repr(value) if isinstance(value, float) else spelled(value)


def _path_or_paths(text: str) -> str | list[str]:
    """[a.csv,b.csv] is a list, unless a file has that very name. Quotes keep a comma in a name."""
    if text[:1] + text[-1:] != "[]" or os.path.lexists(text):
        return text
    return [found[found.lastindex or 0].strip() for found in _LISTED_PATH.finditer(text[1:-1])]


def _unquoted(value: Any) -> Any:
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, dict):
        return {key: _unquoted(item) for key, item in value.items()}
    return getattr(value, "text", value)
