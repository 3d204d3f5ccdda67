"""The values that a setting takes, in words."""

import dataclasses
import re
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from filterbench import ErrorLaw, Range
from internals import REQUIRED, plain

_WORDS = {
    int: "integer",
    float: "number",
    bool: "`true` or `false`",
    str: "string",
    Path: "path",
    type(None): "`null`",
    ErrorLaw: "`ErrorLaw` object",
}


def allowed(hint: Any, links: Mapping[type, str]) -> str:
    """`links` has the address of each nested section's own table."""
    origin, arguments = get_origin(hint), get_args(hint)

    def inner(each: Any) -> str:
        words = allowed(each, links)
        return f"({words})" if " or " in words else words

    def several(each: Any) -> str:
        return re.sub(r"^(integer|number|string|list|\[section)\b", r"\1s", inner(each))

    if origin is Annotated:
        ranges = tuple(each for each in arguments if isinstance(each, Range))
        return f"{allowed(arguments[0], links)} {_limits(ranges) if ranges else ''}".strip()
    if origin in (Union, types.UnionType):
        # Sorted, since `typing` may reuse an equal union that was written in another order.
        options = sorted(allowed(each, links) for each in arguments)
        return ", or ".join(sorted(options, key=lambda each: (each == "`null`", each[0] == "`")))
    if origin is Literal:
        *others, last = (f"`{each}`" for each in arguments)
        return f"{', '.join(others)} or {last}" if others else last
    if origin is list or (origin is tuple and arguments[-1] is Ellipsis):
        return f"list of {several(arguments[0])}"
    if origin is tuple and len(set(arguments)) == 1:
        return f"list of {len(arguments)} {several(arguments[0])}"
    if origin is tuple:
        return f"[{', '.join(map(inner, arguments))}]"
    if origin is dict and arguments[1] is Any:
        return "section"
    if origin is dict:
        keys = "name" if arguments[0] is str else inner(arguments[0])
        return f"map from {keys} to {inner(arguments[1])}"
    return f"[section]({links[hint]})" if hint in links else _WORDS[hint]


def _limits(ranges: tuple[Range, ...]) -> str:
    low, high = max(each.low for each in ranges), min(each.high for each in ranges)
    is_open = any(each.exclude_low for each in ranges)
    if low > Range.low and high < Range.high and not is_open:
        return f"from {_limit(low)} to {_limit(high)}"
    words = [f"{'>' if is_open else '≥'} {_limit(low)}"] * (low > Range.low)
    words += [f"≤ {_limit(high)}"] * (high < Range.high)
    return " and ".join(words) + ", or `inf`" * all(each.infinite for each in ranges)


def _limit(value: float) -> str:
    return "2⁶³ − 1" if value == 2**63 - 1 else f"{value:,}"


def sections_in(hint: Any, key: str) -> Iterator[tuple[type, str]]:
    """The classes of the sections that a setting holds, each with its dotted key."""
    if isinstance(hint, type) and dataclasses.is_dataclass(hint) and hint not in _WORDS:
        yield hint, key
    suffix = {dict: ".NAME", list: ".N"}.get(get_origin(hint), "")
    for argument in get_args(hint):
        yield from sections_in(argument, key + suffix)


def shown(default: Any) -> str:
    if default is REQUIRED:
        return "required"
    if dataclasses.is_dataclass(default):
        return "see its keys"
    is_rounded = isinstance(default, float) and float(_typed(default)) != default
    return "about " * is_rounded + f"`{_typed(plain(default))}`"


def _typed(value: Any) -> str:
    """As it is typed in a command."""
    if isinstance(value, list):
        return f"[{', '.join(map(_typed, value))}]"
    if isinstance(value, float):
        return f"{value:.6g}"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value) or '""'
