"""The entry of a public function or class."""

import dataclasses
import inspect
import json
import re
from typing import Any

from .markdown import blocks, fenced, linked, prose, rendered, table
from .public import homes, public_members
from .source import Member, alias_comment, docstring, own_bases, required

_WIDTH = 80
_ALIASES = {"Array": "filterbench.numerics.arrays"}


def entry(name: str, thing: Any, level: int) -> str:
    heading = f"{'#' * level} `{name}`"
    if name in _ALIASES:
        return blocks(heading, prose(alias_comment(_ALIASES[name], name), name))
    text = rendered(docstring(thing), name)
    if not inspect.isclass(thing):
        return blocks(heading, _call(name, thing), text)
    call = _call(name, thing) if _is_called_by_users(thing) else ""
    return blocks(heading, call, text, _bases(thing), *_members(thing, level + 1))


def _is_called_by_users(cls: type) -> bool:
    """Others are extended, or are made by the frame."""
    if cls.__name__ in ("Comparison", "Run", "Prior", "Finding") or inspect.isabstract(cls):
        return False
    return not _is_protocol(cls) and bool({"__init__", "_fields"} & vars(cls).keys())


def _is_protocol(cls: type) -> bool:
    return bool(vars(cls).get("_is_protocol"))


def _call(name: str, thing: Any) -> str:
    parameters = _parameters(thing)
    line = f"{name}({', '.join(parameters)})"
    if len(line) > _WIDTH:
        line = "".join([f"{name}(\n", *(f"    {each},\n" for each in parameters), ")"])
    return fenced(line, "python")


def _parameters(thing: Any) -> list[str]:
    """With their defaults. The docstring gives types and shapes, which say more than `Array`."""
    found: list[str] = []
    fields = getattr(thing, "__dataclass_fields__", {})
    for name, each in inspect.signature(thing).parameters.items():
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in found):
            found.append("*")
        default = each.default
        if name in fields and fields[name].default_factory is not dataclasses.MISSING:
            default = fields[name].default_factory()
        if name != "self":
            bare = str(each.replace(annotation=each.empty, default=each.empty))
            found.append(bare if default is each.empty else f"{bare}={_literal(default)}")
    return found


def _literal(value: object) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)


def _bases(cls: type) -> str:
    base = next((each.__name__ for each in own_bases(cls)[1:] if each.__name__ in homes()), None)
    return f"It extends {linked(base)}." if base else ""


def _members(cls: type, level: int) -> list[str]:
    found = public_members(cls)
    attributes = [_attribute(cls, name, each) for name, each in found.items() if not each.is_method]
    methods = [_method(cls, name, each, level) for name, each in found.items() if each.is_method]
    return [table(["Attribute", "Type", "Meaning"], attributes), *methods]


def _attribute(cls: type, name: str, member: Member) -> list[str]:
    options = filter(None, re.split(r" \| (?![^\[]*\])", member.annotation))  # Not within brackets.
    kinds = [
        linked(each) if each in homes() else f"`{each}`".replace(" | ", " or ") for each in options
    ]
    text = required(member.text, f"{cls.__name__}.{name}")
    return [f"`{name}`", " or ".join(kinds), prose(text, cls.__name__)]


def _method(cls: type, name: str, member: Member, level: int) -> str:
    function, whole = getattr(cls, name), f"{cls.__name__}.{name}"
    notes = ["A class method."] * inspect.ismethod(function)
    notes += ["A subclass must write this."] * getattr(function, "__isabstractmethod__", False)
    return blocks(
        f"{'#' * level} `{whole}({', '.join(_parameters(function))})`",
        rendered(required(member.text, whole), cls.__name__),
        f"*{' '.join(notes)}*" if notes else "",
    )
