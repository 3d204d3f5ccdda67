"""What the source says of a name: its docstring, or the `#:` comment above it."""

import ast
import inspect
import re
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

_GAP = "UNDOCUMENTED"


class Member(NamedTuple):
    """Something that a class's own source defines. A property counts as an attribute."""

    text: str
    #: An attribute's type, as it is written.
    annotation: str = ""
    is_method: bool = False


def required(text: str | None, name: str) -> str:
    """The text, or else a mark that `undocumented` finds."""
    return text or f"{_GAP}(`{name}`)"


def undocumented(pages: Mapping[str, str]) -> list[str]:
    return sorted(
        {name for page in pages.values() for name in re.findall(_GAP + r"\(`(.*?)`", page)}
    )


def docstring(thing: Any) -> str:
    """That of a class or a function: not one that is inherited, or that `dataclass` has made."""
    text = ast.get_docstring(_definition(thing.__module__, thing.__name__))
    return required(text, thing.__name__)


def alias_comment(module: str, name: str) -> str:
    lines, tree = _parsed(module)
    node = next(each for each in tree.body if name in _assigned(each))
    return required(_comment_above(node, lines), name)


@cache
def members(cls: type) -> dict[str, Member]:
    """In the order of the source. What `__init__` sets counts only if it has a comment."""
    lines, found = _parsed(cls.__module__)[0], dict[str, Member]()
    for node in _definition(cls.__module__, cls.__name__).body:
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            for each in node.body:
                if text := _comment_above(each, lines):
                    found |= dict.fromkeys(_assigned(each), Member(text, _annotation(each)))
        elif isinstance(node, ast.FunctionDef):
            is_property = any("property" in ast.unparse(each) for each in node.decorator_list)
            text = ast.get_docstring(node) or ""
            found[node.name] = Member(text, _annotation(node), not is_property)
        else:
            member = Member(_comment_above(node, lines), _annotation(node))
            found |= dict.fromkeys(_assigned(node), member)
    return found


def own_bases(cls: type) -> list[type]:
    """The class and those of its bases that are ours, nearest first."""
    return [base for base in cls.__mro__ if base.__module__.startswith("filterbench")]


@cache
def _parsed(module: str) -> tuple[list[str], ast.Module]:
    text = inspect.getsource(sys.modules[module])
    return text.splitlines(), ast.parse(text)


def _definition(module: str, name: str) -> ast.ClassDef | ast.FunctionDef:
    nodes = (n for n in _parsed(module)[1].body if isinstance(n, ast.ClassDef | ast.FunctionDef))
    return next(node for node in nodes if node.name == name)


def _assigned(node: ast.stmt) -> list[str]:
    if not isinstance(node, ast.Assign | ast.AnnAssign):
        return []
    target = node.target if isinstance(node, ast.AnnAssign) else node.targets[0]
    targets = target.elts if isinstance(target, ast.Tuple) else [target]
    return [ast.unparse(each).removeprefix("self.") for each in targets]


def _annotation(node: ast.stmt) -> str:
    written = getattr(node, "annotation", None) or getattr(node, "returns", None)
    return re.sub(r"^ClassVar\[(.*)\]$", r"\1", ast.unparse(written)).strip("'") if written else ""


def _comment_above(node: ast.stmt, lines: list[str]) -> str:
    found: list[str] = []
    for line in map(str.strip, reversed(lines[: node.lineno - 1])):
        if not line.startswith("#:"):
            break
        found.insert(0, line.removeprefix("#:").strip())
    return " ".join(found)
