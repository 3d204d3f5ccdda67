"""`filterbench list`."""

import inspect
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..errors import InputError
from .arguments import add_config_flags, composer_for, new_parser

if TYPE_CHECKING:
    from ..run.compose import Composer


def main(words: list[str]) -> int:
    parser = new_parser("list", "Show the scenarios, filters, models, observations and studies.")
    add_config_flags(parser)
    composer = composer_for(parser.parse_args(words))
    sections = {
        "Scenarios (scenario=NAME), and the filters that fit them": _scenarios(composer),
        "Filters (filter=NAME), and their settings (filter.KEY=VALUE)": _classes("filter"),
        "Models (model=NAME), and their settings (model.KEY=VALUE)": _classes("model"),
        "Observations (observation=NAME), and their settings": _classes("observation"),
        "Error laws (observation.error=NAME), and their settings": _classes("error"),
        "Studies (study=NAME)": _studies(composer),
        "Further commands (filterbench NAME)": _commands(),
    }
    for title, entries in sections.items():
        print(title)
        for name, *lines in entries:
            for index, line in enumerate(filter(None, lines)):
                margin = f"  {'' if index else name:<16} "
                print(textwrap.fill(line, 100, initial_indent=margin, subsequent_indent=" " * 19))
        print()
    return 0


def _scenarios(composer: "Composer") -> Iterator[list[str]]:
    from ..plugins.registry import registered
    from ..run.job import fitting_filters, scenario_class

    for name in composer.options("scenario"):
        try:
            config = composer.default_config(name)
            fitting = fitting_filters(scenario_class(config).sketch(config))
        except InputError as error:
            yield [name, f"cannot be built: {error}"]
            continue
        others = sorted(registered("filter").keys() - fitting)
        pairs = "every filter" + (f" but {', '.join(others)}" if others else "")
        yield [name, config["scenario"].get("about", ""), pairs]


def _classes(role: str) -> Iterator[list[str]]:
    from ..plugins.registry import registered
    from ..plugins.settings import settings_of, spelled
    from ..run.compose import defaults_of

    for name, cls in sorted(registered(role).items()):
        defaults = defaults_of(cls)
        shown = {k: spelled(v) for k, v in defaults.items() if not (isinstance(v, dict) and v)}
        settings = " ".join(f"{key}={shown.get(key, '...')}" for key in settings_of(cls))
        summary = _summary(cls)
        # A dataclass with no docstring is given its signature as one.
        yield [name, "" if summary.startswith(f"{cls.__name__}(") else summary, settings or "-"]


def _studies(composer: "Composer") -> Iterator[list[str]]:
    for name in composer.options("study"):
        yield [name, str(composer.entry("study", name).get("title", "-"))]


def _commands() -> Iterator[list[str]]:
    from ..plugins.registry import registered

    for name, command in sorted(registered("command").items()):
        yield [name, _summary(command) or "-"]


def _summary(entry: object) -> str:
    return inspect.cleandoc(entry.__doc__ or "").split("\n\n")[0]
