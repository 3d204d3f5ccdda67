"""The pages of docs/reference/: what fills each one's template."""

from pathlib import Path

import yaml
from jinja2 import StrictUndefined, Template

from filterbench.plugins.settings import settings_of
from filterbench.run.compose import Composer
from filterbench.run.job import JobSettings
from filterbench.run.plan import Options, Study
from filterbench.scenarios.twin import TwinSettings
from filterbench.scores.panel import Keep

from .api import entry
from .commands import command_entries
from .markdown import blocks, linked, prose, table
from .public import MODULES, TOPICS, built_in, homes, names_of
from .settings import Tables, components

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "docs" / "reference"
_NOTICE = "<!-- `make reference` writes this page from the source, and from manual/templates/. -->"


def all_pages() -> dict[str, str]:
    """Each page's text, by its file's name."""
    links = {m: [linked(name) for name in sorted(names_of(m), key=str.lower)] for m in MODULES}
    contents: dict[str, dict[str, object]] = {
        "index.md": {"modules": links},
        "commands.md": {"entries": blocks(*command_entries())},
        "settings.md": _settings(),
        "scenarios.md": _scenarios(),
        "filters.md": _filters(),
        "models.md": _role("model"),
        "observations.md": _role("observation")
        | {"laws": components("error", "observation.error", Tables())["each"]},
        "python.md": _python(),
        "protocols.md": _module("filterbench.protocols"),
        "testing.md": _module("filterbench.testing"),
    }
    return {name: _filled(name, content) for name, content in contents.items()}


def stale(pages: dict[str, str]) -> list[str]:
    """The files that are missing, out of date, or no longer among the pages."""
    stored = {path.name: path.read_text(encoding="utf-8") for path in FOLDER.glob("*.md")}
    return sorted(name for name in {*pages, *stored} if pages.get(name) != stored.get(name))


def _filled(name: str, content: dict[str, object]) -> str:
    template = (ROOT / "manual" / "templates" / f"{name}.jinja").read_text(encoding="utf-8")
    title, _, rest = Template(template, undefined=StrictUndefined).render(content).partition("\n")
    return blocks(title, _NOTICE, rest.strip()).replace(f"]({name}#", "](#") + "\n"


def _settings() -> dict[str, object]:
    """These keys have their defaults in the primary config, and not on their class."""
    tables, config = Tables(), yaml.safe_load((ROOT / "conf" / "config.yaml").read_text())
    defaults = {key: config[key] for key in settings_of(JobSettings) if key in config}
    defaults["keep"] = Keep(**config["keep"])
    for choice in (each for each in config["defaults"] if isinstance(each, dict)):
        defaults |= {group: name for group, name in choice.items() if name}
    return {
        "job": tables.of(JobSettings, "", defaults=defaults),
        "nested": tables.nested(),
        "options": tables.of(Options, ""),
    }


def _scenarios() -> dict[str, object]:
    tables, composer, rows = Tables(), Composer(), []
    for name in _shipped("scenario"):
        config = composer.default_config(name)
        model, sensors = (config[role]["name"] for role in ("model", "observation"))
        parts = f"[`{model}`](models.md#{model})", f"[`{sensors}`](observations.md#{sensors})"
        sizes = str(config["steps"] or "all"), str(config["runs"])
        rows.append([f"`{name}`", prose(config["scenario"]["about"]), *parts, *sizes])
    sections: dict[str, type] = {"scenario": TwinSettings}
    for kind in built_in("scenario").values():
        sections |= kind.sections
    titles = [[f"`{n}`", prose(composer.entry("study", n)["title"])] for n in _shipped("study")]
    return {
        "scenarios": table(["Name", "What it is", "Model", "Observation", "Steps", "Runs"], rows),
        "sections": blocks(*(tables.section(cls, key) for key, cls in sections.items())),
        "studies": table(["Name", "Its title"], titles),
        "study_keys": blocks(tables.section(Study, "study"), tables.nested()),
    }


def _shipped(group: str) -> list[str]:
    """The names of our own config files, whatever plugins are installed."""
    files = [*ROOT.glob(f"conf/{group}/*.yaml"), *ROOT.glob(f"models/*/conf/{group}/*.yaml")]
    return sorted(file.stem for file in files)


def _role(role: str) -> dict[str, object]:
    tables = Tables()
    return {**components(role, role, tables), "nested": tables.nested()}


def _filters() -> dict[str, object]:
    names = names_of("filterbench.filters.parts")
    bases = [entry(name, cls, 3) for name, cls in names.items() if homes()[name][1] == name]
    return _role("filter") | {"bases": blocks(*bases)}


def _python() -> dict[str, object]:
    names, topics = names_of("filterbench"), {key: each.split() for key, each in TOPICS.items()}
    if unplaced := names.keys() - {name for listed in topics.values() for name in listed}:
        raise SystemExit(f"give these a topic in manual/public.py: {', '.join(sorted(unplaced))}")
    rows = [[topic, ", ".join(map(linked, listed))] for topic, listed in topics.items()]
    entries = [
        blocks(f"## {topic}", *(entry(name, names[name], 3) for name in listed))
        for topic, listed in topics.items()
    ]
    return {"topics": table(["Topic", "Names"], rows), "entries": blocks(*entries)}


def _module(module: str) -> dict[str, object]:
    names = names_of(module)
    return {"entries": blocks(*(entry(n, names[n], 2) for n in sorted(names, key=str.lower)))}
