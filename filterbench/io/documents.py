"""YAML, JSON and XML as plain data: no entities are expanded, and no code is run."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import yaml

from ..errors import InputError
from . import limits
from .text import decode, read_bytes, too_large

_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NUMBER = r"^[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$"
_NAME_KEY = re.compile(r"name|from|to|link|class|site|(.*_)?(id|file)")


class _Loader(_SafeLoader):  # type: ignore[misc]
    """Keys are text and numbers are decimal: `no` and `1:30` stay text, and `010` is ten."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[str, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key.value, str) or key.value in seen:
                problem = "repeats the key" if isinstance(key.value, str) else "has a list as a key"
                raise yaml.MarkedYAMLError(
                    None, None, f"{problem} {key.value!r:.40}", key.start_mark
                )
            seen.add(key.value)
        self.flatten_mapping(node)
        return {key.value.strip(): self.construct_object(value, deep) for key, value in node.value}

    def construct_number(self, node: Any) -> Any:
        text = node.value
        if not re.match(_NUMBER, text) or "_" in text:
            return text
        return int(text) if re.fullmatch(r"[-+]?\d+", text) else float(text)

    def construct_boolean(self, node: Any) -> Any:
        return {"true": True, "false": False}.get(node.value.lower(), node.value)


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(_NUMBER), list("-+.0123456789"))
_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_number)
_Loader.add_constructor("tag:yaml.org,2002:float", _Loader.construct_number)
_Loader.add_constructor("tag:yaml.org,2002:bool", _Loader.construct_boolean)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", _Loader.construct_scalar)


def read_yaml(path: Path) -> Any:
    text = decode(read_bytes(path, limits.YAML_BYTES), path)
    try:
        _check_yaml_size(text, path)
        return yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        line = f", line {mark.line + 1}" if mark else ""
        hint = "; indent with spaces, not tabs" * bool(re.search(r"^[ ]*[\t\xa0]", text, re.M))
        raise InputError(f"{path}{line} is not plain YAML: {problem}{hint}") from None


def unquoted(content: Any) -> Any:
    """A data file's YAML with "1.5" as 1.5. Names stay text, so that "1.50" still finds its key."""
    names: set[str] = set()

    def gather(value: Any) -> None:
        if isinstance(value, dict):
            names.update(value)
        if isinstance(value, dict | list):
            for item in value.values() if isinstance(value, dict) else value:
                gather(item)

    def convert(value: Any) -> Any:
        if isinstance(value, dict):
            return {
                k: v if isinstance(v, str) and _NAME_KEY.fullmatch(k) else convert(v)
                for k, v in value.items()
            }
        if isinstance(value, list):
            return list(map(convert, value))
        if not isinstance(value, str) or "_" in value or not re.match(_NUMBER, value.strip()):
            return value
        number = int(value) if re.fullmatch(r"[-+]?\d{1,18}", value.strip()) else float(value)
        # A setting that wants text gets it back from a number that is spelled the same.
        return value if value in names and str(number) != value else number

    gather(content)
    return convert(content)


def _check_yaml_size(text: str, path: Path) -> None:
    """Count the values as if aliases were written out, without writing them out."""
    total, sizes = 0, dict[str, int]()
    opened: list[tuple[str, int]] = []
    for event in yaml.parse(text, _SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor or "", total))
            sizes[event.anchor or ""] = limits.YAML_VALUES  # An alias inside its anchor is endless.
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = total - before
        total += sizes.get(event.anchor or "", 1) if isinstance(event, yaml.AliasEvent) else 1
        if total > limits.YAML_VALUES:
            raise too_large(path, limits.YAML_VALUES, "values, with aliases written out")
        if len(opened) > limits.NESTING:
            raise too_large(path, limits.NESTING, "levels of nesting")


def parse_json(text: str, name: object) -> Any:
    depth = 0
    for token in re.finditer(r'"[^"\\]*+(?:\\.?[^"\\]*+)*+"?|[\[\]{}]', text):
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if depth > limits.NESTING:
            raise too_large(name, limits.NESTING, "levels of nesting")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None


def scan_xml(
    text: str,
    name: object,
    start: Callable[[str, dict[str, str]], object],
    end: Callable[[str], object] = lambda tag: None,
    data: Callable[[str], object] = lambda text: None,
) -> None:
    """Call back for each element, by its name without a namespace. Entities are refused."""
    parser, depth = expat.ParserCreate(), 0

    def opened(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > limits.NESTING:
            raise too_large(name, limits.NESTING, "levels of nesting")
        start(tag.rpartition(":")[2], attributes)

    def closed(tag: str) -> None:
        nonlocal depth
        depth -= 1
        end(tag.rpartition(":")[2])

    def refuse(*_: object) -> None:
        raise InputError(f"{name} declares an XML entity, and those are never expanded")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.CharacterDataHandler, parser.EntityDeclHandler = data, refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{name} is not valid XML: {error}") from None


def parse_xml(text: str, name: object) -> Element:
    builder = TreeBuilder()
    scan_xml(text, name, builder.start, builder.end, builder.data)
    return builder.close()
