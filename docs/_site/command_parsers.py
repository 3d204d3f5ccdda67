"""Gathers the commands' own parsers into one, for sphinx-argparse-cli."""

import os
from argparse import ArgumentParser
from contextlib import suppress
from unittest import mock

from internals import FRAME_COMMANDS, main, shipped
from public_names import require_text


def whole_parser() -> ArgumentParser:
    """That of `filterbench`, with each other command as a sub-command."""
    whole = _parser_of()
    # Fixed now, or it would show a command's name after the key=value words.
    whole.usage = "%(prog)s [options] [key=value ...]"
    # The examples would otherwise come after the last sub-command.
    whole.description, whole.epilog = f"{whole.description}\n\n{whole.epilog}", None
    commands = whole.add_subparsers()
    for name in (*FRAME_COMMANDS, *sorted(shipped("command"))):
        own = _parser_of(name)
        commands.add_parser(
            name,
            prog=own.prog,
            description=own.description,
            epilog=own.epilog,
            formatter_class=own.formatter_class,
            parents=[own],
            add_help=False,
        )
    return whole


def _parser_of(*command: str) -> ArgumentParser:
    """A command builds its parser only when it runs, so this asks it for its help."""
    with (
        mock.patch.object(ArgumentParser, "print_help", autospec=True) as print_help,
        mock.patch.dict(os.environ),
        suppress(SystemExit),
    ):
        main([*command, "--help"])
    parser: ArgumentParser = print_help.call_args.args[0]
    require_text(parser.description, parser.prog)
    for action in parser._actions:
        require_text(action.help, f"{parser.prog} {action.dest}")
    return parser
