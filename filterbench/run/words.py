"""The `key=value` words of a command, in Hydra's grammar."""

import itertools
import os
import re
from collections.abc import Iterable
from typing import Any

from hydra.core.override_parser.types import Glob, Sweep

from ..errors import InputError, SettingError
from ..io import limits
from ..io.paths import matching
from ..plugins.settings import spelled

_PATH_KEY = re.compile(r"out|.*[._]file")
# These take paths too, but may be swept, or be other things.
_SWEPT_PATH_KEY = re.compile(r".*\.(history|times|inputs)")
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
        is_path = _PATH_KEY.fullmatch(key) and text[:1] not in ("'", '"') and text != "null"
        if is_path or _names_files(key, text):
            # Paths hold spaces, commas and brackets, and are never swept.
            values[key] = [_literal(text) if key == "out" else _path_or_paths(text)]
            continue
        try:
            # Only glob() needs the key, and Hydra's grammar has no keys such as links.0.
            (override,) = parser.parse_overrides([f"{key if 'glob(' in text else 'key'}={text}"])
            values[key] = [_unquoted(value, key) for value in _values_of(override, key)]
        except SettingError:
            raise
        except (HydraException, ValueError, ArithmeticError, RecursionError):
            if _PATH_KEY.fullmatch(key) or _SWEPT_PATH_KEY.fullmatch(key):
                values[key] = [_path_or_paths(text)]
                continue
            raise SettingError(
                key,
                f"cannot read the value {text!r}; put quotes around text, as in {key}=\"'...'\"",
            ) from None
        if not values[key]:
            raise SettingError(key, f"{text} holds no value")
    return values


def _values_of(override: Any, key: str) -> list[Any]:
    """A range is measured before it is written out."""
    if not override.is_sweep_override():
        return [override.value()]
    if override.is_range_sweep():
        beyond = itertools.islice(override.value().range(), limits.JOBS, None)
        if next(beyond, None) is not None:
            problem = f"has too many values: a sweep holds at most {limits.JOBS} jobs"
            raise SettingError(key, problem)
    return list(override.sweep_iterator())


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
        return _literal(text)
    return [_literal(m[m.lastindex or 0].strip()) for m in _LISTED_PATH.finditer(text[1:-1])]


def _names_files(key: str, text: str) -> bool:
    """Whether a value that Hydra would take apart is, as it stands, the name of what exists."""
    if not re.search(r"""[^\w\s./~*-]""", text):
        return False
    if _SWEPT_PATH_KEY.fullmatch(key) and text[0] != "[" and matching(text):
        return True
    is_like_a_path = _PATH_KEY.fullmatch(key) or re.search(r"[/\\]|\.[A-Za-z]", text)
    return bool(is_like_a_path and os.path.lexists(os.path.expanduser(text)))


def _literal(path: str) -> str:
    """With `${` escaped where it is in the name of what exists, or can be no interpolation."""
    if "${" not in path:
        return path
    ends = [*(match.start() for match in re.finditer(r"[/\\]", path)), len(path)]
    exists = (end for end in ends if os.path.lexists(os.path.expanduser(path[:end])))
    end = len(path) if re.search(r"\$\{[^}]*$", path) or matching(path) else max(exists, default=0)
    return f"{escaped(path[:end])}{path[end:]}"


def escaped(value: Any) -> Any:
    """Plain data whose texts OmegaConf takes as they are, and not for interpolations."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(escaped, value))
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _unquoted(value: Any, key: str) -> Any:
    if isinstance(value, Sweep | Glob):
        raise SettingError(
            key, "range(), choice() and their like cannot stand in a list; write the values out"
        )
    if isinstance(value, list):
        return [_unquoted(item, key) for item in value]
    if isinstance(value, dict):
        return {name: _unquoted(item, key) for name, item in value.items()}
    return getattr(value, "text", value)
