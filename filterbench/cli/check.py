"""`filterbench check NAME`."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ..errors import InputError
from .arguments import add_config_flags, composer_for, new_parser

if TYPE_CHECKING:
    from ..testing.watch import Event

_SECONDS, _MOST_SECONDS = 55.0, 1e6  # The first leaves time to start and to stop within a minute.
# The work is planned for this share of the time. A call that outlasts the rest is a hang.
_PLANNED_SHARE = 0.75
_EXAMPLES = """examples:
  filterbench check my_filter filter.members=50 --plugin mine.py
  filterbench check model=lorenz96 model.size=12
  filterbench check observation=direct model=lorenz96 observation.stride=2
  filterbench check observation=direct scenario=lorenz96_sparse

A bare NAME is looked up among the filters, the models, the observations and the error laws.
The exit code is 1 if a check fails."""


def main(words: list[str]) -> int:
    began = time.monotonic()
    about = "Test that a filter, a model or an observation is right, before it is compared."
    parser = new_parser("check", about, _EXAMPLES)
    parser.add_argument("name", metavar="NAME | key=value", help="what to check")
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="its settings")
    parser.add_argument(
        "--seconds",
        type=float,
        default=_SECONDS,
        help="the time limit; checks that do not fit are skipped (default: %(default)g)",
    )
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)
    if not 0 < flags.seconds <= _MOST_SECONDS:
        raise InputError(f"--seconds must be above 0 and at most {_MOST_SECONDS:.0f}")

    from ..testing.watch import watched

    left = max(flags.seconds - (time.monotonic() - began), flags.seconds / 2)
    outcomes: Counter[str] = Counter()
    for event in watched(partial(_check, flags, left * _PLANNED_SHARE), left):
        if isinstance(event, str):
            _show(f"running: {event}")
        else:
            _show("")
            print(event, flush=True)
            outcomes[event.outcome] += 1
    counts = f"{outcomes['pass']} passed, {outcomes['FAIL']} failed, {outcomes['skip']} skipped"
    print(f"{counts}, in {time.monotonic() - began:.0f} s", file=sys.stderr)
    return int(outcomes["FAIL"] > 0)


def _check(flags: argparse.Namespace, seconds: float, send: Callable[["Event"], None]) -> None:
    from ..testing.choosing import chosen
    from ..testing.harness import Budget
    from ..testing.suites import findings_of

    budget = Budget(seconds)
    words = [flags.name, *flags.overrides]
    for finding in findings_of(chosen(words, composer_for(flags)), budget, send):
        send(finding)


def _show(status: str) -> None:
    """On a terminal, each status takes the place of the last, and leaves the cursor before it."""
    if sys.stderr.isatty():
        print(f"\x1b[K{status}", end="\r", file=sys.stderr, flush=True)
    elif status:
        print(status, file=sys.stderr, flush=True)
