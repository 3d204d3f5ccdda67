"""Holds the reference to the public names: each has an entry, and each entry has a text."""

import inspect
import re
from functools import cache
from importlib import import_module
from typing import Any

from docutils.nodes import Element, Node, Text
from sphinx.addnodes import desc_annotation, pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.ext.napoleon import Config, GoogleDocstring
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

MODULES = [
    f"filterbench{part}"
    for part in ("", ".models", ".filters", ".filters.parts", ".protocols", ".testing")
]
_log = logging.getLogger(__name__)


def setup(app: Sphinx) -> None:
    app.add_directive("public-names", PublicNames)
    app.connect("autodoc-process-docstring", _check_class)
    app.connect("autodoc-process-docstring", _read_sections)
    app.connect("autodoc-process-docstring", _name_the_base)
    app.connect("autodoc-process-signature", _hide_unusable_signature)
    app.connect("object-description-transform", _check_text)
    app.connect("object-description-transform", _shorten_arrays)
    app.connect("missing-reference", _link_across_modules)
    app.connect("env-check-consistency", _check_entries)


@cache
def public() -> dict[str, Any]:
    """Each public object by its import path. One that two modules offer goes by the later."""
    modules = {name: module for module in MODULES for name in import_module(module).__all__}
    return {f"{m}.{name}": getattr(import_module(m), name) for name, m in modules.items()}


def path_of(thing: object) -> str | None:
    return next((path for path, each in public().items() if each is thing), None)


def require_text(text: str | None, name: str) -> str:
    """The text. Its absence is a warning, which fails the build."""
    if not text:
        _log.warning("%s has no docstring, `#:` comment or help", name)
    return text or ""


def class_docstring(cls: type) -> str:
    """Its own: not one that is inherited, or the signature that `dataclass` puts in its place."""
    text = inspect.cleandoc(vars(cls).get("__doc__") or "")
    return require_text("" if text.startswith(f"{cls.__name__}(") else text, cls.__name__)


def link_to(path: str) -> str:
    return f"{{py:obj}}`~{path}`"


class PublicNames(SphinxDirective):
    """Lists each module's `__all__`, as links."""

    def run(self) -> list[Node]:
        paths = {path.rpartition(".")[2]: path for path in public()}
        text = ""
        for module in MODULES:
            names = sorted(import_module(module).__all__, key=str.lower)
            text += f"### `{module}`\n\n{', '.join(link_to(paths[name]) for name in names)}\n\n"
        return self.parse_text_to_nodes(text, allow_section_headings=True)


def _check_class(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    if what in ("class", "exception"):
        class_docstring(thing)


def _check_text(app: Sphinx, domain: str, what: str, content: Element) -> None:
    """On the finished entry, since autodoc has no event for an attribute without a comment."""
    if what not in ("class", "exception"):
        signature, text = content.parent[0], content.astext().strip()
        is_made = text.startswith("Alias for field number")  # By NamedTuple.
        require_text("" if is_made else text, f"{signature['module']}.{signature['fullname']}")


def _shorten_arrays(app: Sphinx, domain: str, what: str, content: Element) -> None:
    """Python has expanded the alias `Array` before autodoc sees an attribute's type."""
    for annotation in content.parent[0].findall(desc_annotation):
        text, count = re.subn(r"ndarray\[.*?dtype\[\w+\]\]", "Array", annotation.astext())
        if count:
            annotation[:] = [Text(text)]


def _read_sections(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    """Turn `Args:` and `Attributes:` into lists.

    As an extension, napoleon would also take all before a colon in a `#:` comment for a type.
    """
    lines[:] = GoogleDocstring(lines, Config(napoleon_use_param=False)).lines()


def _name_the_base(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    """The nearest public one. autodoc's own list of bases would show private classes."""
    if what in ("class", "exception"):
        bases = filter(None, map(path_of, thing.__mro__[1:]))
        if base := next(bases, None):
            lines += ["", f"It extends `~{base}`.", ""]


def _hide_unusable_signature(
    app: Sphinx, what: str, name: str, thing: Any, *_: object
) -> tuple[str, None] | None:
    """Nobody calls a protocol or an abstract class."""
    if what == "class" and (inspect.isabstract(thing) or vars(thing).get("_is_protocol")):
        return "", None
    return None


def _link_across_modules(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: Element
) -> Element | None:
    """Sphinx looks for a bare name in the docstring's own module only."""
    path = next((p for p in public() if p.rpartition(".")[2] == node["reftarget"]), None)
    if path is None:
        return None
    page = node.get("refdoc", "")
    return env.domains.python_domain.resolve_xref(env, page, app.builder, "obj", path, node, text)


def _check_entries(app: Sphinx, env: BuildEnvironment) -> None:
    for path in sorted(public().keys() - env.domains.python_domain.objects.keys()):
        _log.warning("%s is public, and has no entry in docs/reference/", path)
