"""Each command and its flags, from the command's own parser."""

import argparse
import os
from contextlib import suppress
from unittest import mock

from filterbench import cli
from filterbench.cli.arguments import add_config_flags

from .markdown import anchor, blocks, fenced, prose, table
from .public import built_in
from .source import required

_SHARED = "Flags that most commands share"


def command_entries() -> list[str]:
    parsers = [parser_of(name) for name in ("", *cli._COMMANDS, *built_in("command"))]
    add_config_flags(shared := argparse.ArgumentParser(add_help=False))
    rows = ([f"[`{p.prog}`](#{anchor(p.prog)})", prose(p.description or "")] for p in parsers)
    return [
        table(["Command", "What it does"], rows),
        *(_entry(parser, {action.dest for action in shared._actions}) for parser in parsers),
        blocks(f"## {_SHARED}", _flags(shared._actions, "filterbench")),
    ]


def parser_of(command: str) -> argparse.ArgumentParser:
    """A command builds its parser only when it runs, so this asks it for its help."""
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help,
        mock.patch.dict(os.environ),
        suppress(SystemExit),
    ):
        cli.main([*command.split(), "--help"])
    parser: argparse.ArgumentParser = print_help.call_args.args[0]
    return parser


def _entry(parser: argparse.ArgumentParser, shared: set[str]) -> str:
    actions = sorted(parser._actions, key=lambda action: bool(action.option_strings))
    own = [action for action in actions if action.dest not in {"help", *shared}]
    words = [_spelled(action) for action in own if not action.option_strings]
    has_shared = any(action.dest in shared for action in actions)
    return blocks(
        f"## `{parser.prog}`",
        fenced(" ".join([parser.prog, *words, "[flags]"])),
        prose(required(parser.description, parser.prog)),
        _flags(own, parser.prog),
        f"It also takes the [shared flags](#{anchor(_SHARED)})." if has_shared else "",
        fenced(parser.epilog or ""),
    )


def _flags(actions: list[argparse.Action], command: str) -> str:
    rows = []
    for action in actions:
        text = required(action.help, f"{command} {action.dest}") % vars(action)
        spelled = f"`{_spelled(action)}`".replace(" | ", "` or `")
        choices = ", ".join(f"`{each}`" for each in action.choices or ())
        rows.append([spelled, prose(text[0].upper() + text[1:]), choices])
    return table(["Argument", "Meaning", "Values"], rows)


def _spelled(action: argparse.Action) -> str:
    """Not by argparse's own formatter, whose layout changes with Python's version."""
    value = str(action.metavar or action.dest.upper())
    forms = {0: "", "?": f"[{value}]", "*": f"[{value} ...]", "+": f"{value} ..."}
    value = forms.get(action.nargs, value)
    return f"{', '.join(action.option_strings)} {value}".strip()
