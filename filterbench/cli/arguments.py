"""Flags that several commands share."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..run.compose import Composer


def new_parser(command: str, description: str, epilog: str = "") -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        prog=f"filterbench {command}".strip(),
        description=description,
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def add_config_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plugin",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a Python file that registers filters, models, scores or the like",
    )
    parser.add_argument(
        "-cd",
        "--config-dir",
        action="append",
        default=[],
        type=Path,
        metavar="DIR",
        help="a folder of your own scenario/, model/ or study/ YAML files",
    )
    parser.add_argument(
        "-cn", "--config-name", default="config", metavar="NAME", help="the primary config"
    )


def composer_for(flags: argparse.Namespace) -> "Composer":
    from ..plugins.registry import load_file
    from ..run.compose import Composer

    for path in flags.plugin:
        load_file(path)
    return Composer(flags.config_dir, flags.config_name)


def plugin_command(name: str, words: list[str]) -> Callable[[], int | None] | None:
    """The registered command of that name, ready to run on the words; None if there is none."""
    from ..plugins.registry import load_file, registered

    parser = argparse.ArgumentParser(f"filterbench {name}", add_help=False, allow_abbrev=False)
    parser.add_argument("--plugin", action="append", default=[], type=Path)
    flags, own = parser.parse_known_args(words)
    for path in flags.plugin:
        load_file(path)
    if (command := registered("command").get(name)) is None:
        return None
    return partial(command, own)
