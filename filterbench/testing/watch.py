"""Checks in a process of their own, since nothing else can end a hang in compiled code."""

import faulthandler
import multiprocessing
import re
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from ..errors import InputError, where_raised
from ..run.pool import forks
from .harness import Finding

#: A finding, or the name of the check that begins.
Event = Finding | str
Work = Callable[[Callable[[Event], None]], None]

_FIRST_STAGE = "building it"
_GRACE_SECONDS = 2.0  # For the process to end itself, which tells where it was.
_FRAME = re.compile(r'File "(.+)", line (\d+) in (.+)')


def watched(work: Work, seconds: float) -> Iterator[Event]:
    """The events that `work(send)` sends, and a FAIL if it crashes or outlasts `seconds`."""
    context: Any = multiprocessing.get_context("fork" if forks() else "spawn")
    ours, theirs = context.Pipe(duplex=False)
    deadline, running = time.monotonic() + seconds, _FIRST_STAGE
    with tempfile.TemporaryDirectory() as folder:
        stack = Path(folder, "stack")
        stack.touch()
        process = context.Process(target=_serve, args=(work, theirs, seconds, stack))
        process.start()
        theirs.close()
        try:
            yield running
            while ours.poll(max(deadline + _GRACE_SECONDS - time.monotonic(), 0)):
                try:
                    event = ours.recv()
                except EOFError:
                    break
                if event is None:
                    return
                if isinstance(event, Exception):
                    raise event
                running = event if isinstance(event, str) else running
                yield event
        finally:
            process.kill()
            process.join()
            ours.close()
        place = _place(stack.read_text(errors="replace"))
    if time.monotonic() >= deadline:
        cause = f"it hangs{place}; if it is only slow, give more time with --seconds"
    else:
        cause = f"the process ended with the code {process.exitcode}{place}"
    yield Finding(running, "FAIL", f"{cause}. No later check was made")


def _serve(work: Work, pipe: Connection, seconds: float, stack: Path) -> None:
    def send(event: Event | Exception | None) -> None:
        sys.stdout.flush()  # What a plugin has printed would be lost when this process is ended.
        pipe.send(event)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The command ends this process.
    with stack.open("w") as file:
        faulthandler.enable(file)
        # This timer needs no Python to run, and it works even if the command has been killed.
        faulthandler.dump_traceback_later(seconds, exit=True, file=file)
        try:
            work(send)
        except InputError as error:
            send(InputError(str(error)))
        except OSError as error:
            send(error)
        except Exception as error:
            send(Finding(_FIRST_STAGE, "FAIL", where_raised(error)))
        send(None)


def _place(stack: str) -> str:
    """The innermost call outside Python's own and installed libraries."""
    main_thread = stack.rpartition("(most recent call first)")[2]
    for file, line, function in _FRAME.findall(main_thread):
        if "site-packages" not in file and Path(file).parent != Path(tempfile.__file__).parent:
            return f" in {function} ({Path(file).name}, line {line})"
    return ""
