"""The `filterbench` command.

`main` picks a module by the first word: `check`, `fit`, `listing`, `report`, `rerun`, `trials` or
`tune`, a registered command, or else `run`. `leaderboard` runs the studies that tune their filters.
`arguments` has the flags that they share, and `sweeping` runs a plan and reports on it.
"""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ..errors import InputError
from ..numerics.blas import ONE_THREAD

BAD_INPUT, INTERRUPTED = 2, 130
# The frame's own commands, each with its module, which is loaded only when it is called.
_COMMANDS = {
    "report": "report",
    "list": "listing",
    "check": "check",
    "tune": "tune",
    "rerun": "rerun",
    "fit": "fit",
    "trials": "trials",
}
_BEFORE_A_COMMAND = ("--plugin", "--config-dir")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit code."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    os.environ.update(ONE_THREAD)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For names that the terminal lacks.
    try:
        return _dispatch(words) or 0
    except InputError as error:
        print(f"filterbench: {error}", file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"filterbench: {place}{error.strerror or error}", file=sys.stderr)
    except KeyboardInterrupt:
        print("filterbench: interrupted", file=sys.stderr)
        return INTERRUPTED
    return BAD_INPUT


def _dispatch(words: list[str]) -> int | None:
    """Only `--plugin FILE` and `--config-dir DIR` may come before a command's name."""
    at = 0
    while at < len(words) and words[at] in _BEFORE_A_COMMAND:
        at += 2
    name, rest = "".join(words[at : at + 1]), words[:at] + words[at + 1 :]
    if name.isidentifier() and name not in _COMMANDS:
        from .arguments import plugin_command

        if found := plugin_command(name, rest):
            return found()
    module, given = (_COMMANDS[name], rest) if name in _COMMANDS else ("run", words)
    return int(import_module(f".{module}", __name__).main(given))
