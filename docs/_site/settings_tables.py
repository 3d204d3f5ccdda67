"""Directives for what autodoc cannot know: config keys, and the names that the registry gives.

A setting's meaning is the `#:` comment above it, which Sphinx's own analyser reads.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml
from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.docutils import SphinxDirective

from allowed_values import allowed, sections_in, shown
from filterbench import protocols
from internals import Composer, JobSettings, Options, Study, TwinSettings, settings_of, shipped
from public_names import class_docstring, link_to, path_of, public, require_text


def setup(app: Sphinx) -> None:
    app.add_directive("built-in", BuiltIn)
    app.add_directive("job-settings", JobKeys)
    app.add_directive("run-options", RunOptions)
    app.add_directive("scenarios", Scenarios)
    app.add_directive("scenario-settings", ScenarioKeys)
    app.add_directive("studies", Studies)


class Tables(SphinxDirective):
    """Writes Markdown, and then a table for each nested section that its settings hold.

    MyST puts a directive's sub-sections before the rest of its output. So where there are both,
    the page gives the heading above them as the directive's content.
    """

    has_content = True

    def blocks(self) -> Iterable[str]:
        raise NotImplementedError

    def run(self) -> list[Node]:
        # Where each nested class stands in a config. Its table goes under the first place.
        self._places: dict[type, list[str]] = {}
        blocks, nested = list(self.blocks()), dict[str, str]()
        while waiting := {keys[0]: c for c, keys in self._places.items() if keys[0] not in nested}:
            nested |= {key: self.section(cls, key) for key, cls in waiting.items()}
        sections = (nested[key] for key in sorted(nested))
        text = "\n\n".join(["\n".join(self.content), *blocks, *sections])
        return self.parse_text_to_nodes(text, allow_section_headings=True)

    def section(self, cls: type, key: str) -> str:
        others = ", ".join(f"`{each}`" for each in self._places.get(cls, [])[1:])
        also = f"The same keys stand under {others}." if others else ""
        text = _prose(class_docstring(cls))
        return "\n\n".join([f"### `{key}`", text, also, self.settings(cls, key)])

    def settings(self, cls: type, prefix: str, defaults: Mapping[str, Any] | None = None) -> str:
        """`prefix` is the class's place in a config, and `defaults` replace the class's own."""
        rows = []
        for key, setting in settings_of(cls).items():
            for section, place in sections_in(setting.hint, f"{prefix}.{key}".lstrip(".")):
                if place not in self._places.setdefault(section, []):
                    self._places[section].append(place)
            links = {c: "#" + keys[0].replace(".", "").lower() for c, keys in self._places.items()}
            meaning = require_text(_comment(cls, setting.parameter), f"{cls.__name__}.{key}")
            default = shown((defaults or {}).get(key, setting.default))
            rows.append([f"`{key}`", _prose(meaning), allowed(setting.hint, links), default])
        return _table(["Setting", "Meaning", "Values", "Default"], rows)


class BuiltIn(Tables):
    """The classes that we ship for one role. Its arguments are the role and its config key."""

    required_arguments = 2

    def blocks(self) -> Iterable[str]:
        role, key = self.arguments
        classes = dict(sorted(shipped(role).items()))
        rows = []
        for name, cls in classes.items():
            summary = _prose(class_docstring(cls).split("\n\n")[0])
            rows.append([f"[`{name}`](#{name})", f"`{cls.__name__}`" * bool(path_of(cls)), summary])
        yield _table(["Name", "Class", "What it is"], rows)
        for name, cls in classes.items():
            yield f"### `{name}`"
            if path := path_of(cls):
                yield f"```{{py:class}} {path}\n:no-typesetting:\n:no-contents-entry:\n```"
            yield f"`{key}={name}`" + (f", or `{path}` in Python." if path else ".")
            if abilities := _protocols_of(cls):
                yield f"It has the methods of {', '.join(map(link_to, abilities))}."
            yield _prose(class_docstring(cls))
            yield self.settings(cls, key)


class JobKeys(Tables):
    """These keys have their defaults in the primary config, and not on their class."""

    def blocks(self) -> Iterable[str]:
        config = yaml.safe_load((_folder("conf") / "config.yaml").read_text(encoding="utf-8"))
        config["keep"] = settings_of(JobSettings)["keep"].hint(**config["keep"])
        for choice in (each for each in config["defaults"] if isinstance(each, dict)):
            config |= {group: name for group, name in choice.items() if name}
        yield self.settings(JobSettings, "", config)


class RunOptions(Tables):
    def blocks(self) -> Iterable[str]:
        yield self.settings(Options, "")


class Scenarios(Tables):
    def blocks(self) -> Iterable[str]:
        composer, rows = Composer(), []
        for name in _config_names("scenario"):
            config = composer.default_config(name)
            model, sensors = (config[role]["name"] for role in ("model", "observation"))
            parts = f"[`{model}`](models.md#{model})", f"[`{sensors}`](observations.md#{sensors})"
            sizes = str(config["steps"] or "all"), str(config["runs"])
            rows.append([f"`{name}`", _prose(config["scenario"]["about"]), *parts, *sizes])
        yield _table(["Name", "What it is", "Model", "Observation", "Steps", "Runs"], rows)


class ScenarioKeys(Tables):
    def blocks(self) -> Iterable[str]:
        sections: dict[str, type] = {"scenario": TwinSettings}
        for _, kind in sorted(shipped("scenario").items()):
            sections |= kind.sections
        return [self.section(cls, key) for key, cls in sections.items()]


class Studies(Tables):
    def blocks(self) -> Iterable[str]:
        composer = Composer()
        titles = {name: composer.entry("study", name)["title"] for name in _config_names("study")}
        yield _table(["Name", "Its title"], [[f"`{n}`", _prose(t)] for n, t in titles.items()])
        yield self.section(Study, "study")


def _comment(cls: type, attribute: str) -> str:
    """That of the nearest class which has one."""
    for base in cls.__mro__[:-1]:
        comments = ModuleAnalyzer.for_module(base.__module__).find_attr_docs()
        if lines := comments.get((base.__qualname__, attribute)):
            return " ".join(lines).strip()
    return ""


def _protocols_of(cls: type) -> list[str]:
    """The paths of those whose methods the class has."""
    found = []
    for name in protocols.__all__:
        members = vars(getattr(protocols, name)).items()
        methods = [key for key, member in members if callable(member) and key[0] != "_"]
        if methods and all(callable(getattr(cls, each, None)) for each in methods):
            found.append(f"filterbench.protocols.{name}")
    return found


def _folder(package: str) -> Path:
    return Path(import_module(f"filterbench.{package}").__path__[0])


def _config_names(group: str) -> list[str]:
    """Those of our own files, whatever plugins are installed."""
    folders = [_folder("conf"), *_folder("models").rglob("conf")]
    return sorted(file.stem for folder in folders for file in folder.glob(f"{group}/*.yaml"))


def _prose(text: str) -> str:
    """Text of the source as Markdown, with a link on each public name."""
    links = {f"`{path.rpartition('.')[2]}`": link_to(path) for path in public()}
    return re.sub(r"`[^`]*`|<", lambda found: (links | {"<": "&lt;"}).get(found[0], found[0]), text)


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Nothing, if there are no rows."""
    cells = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows]
    lines = (f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *cells))
    return "\n".join(lines) if rows else ""
