"""The `filterbench` command."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ..core.errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130
# Each command's module, which is loaded only when it is called.
_COMMANDS = {
    "report": "report",
    "list": "listing",
    "check": "check",
    "tune": "tune",
    "live": ".models.traffic.live.command",
    "export": "export",
}
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit code."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    # Each core has a worker of its own, so threads inside BLAS would only fight over them.
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For names that the terminal lacks.
    name = next((w for i, w in enumerate(words) if w in _COMMANDS and _is_first(words[:i])), "run")
    if name != "run":
        words.remove(name)
    try:
        return int(import_module(f".{_COMMANDS.get(name, name)}", __name__).main(words))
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


def _is_first(before: list[str]) -> bool:
    """Only `--plugin FILE` and `--config-dir DIR` may come before a command's name."""
    return len(before) % 2 == 0 and set(before[::2]) <= {"--plugin", "--config-dir"}
