"""`filterbench live SOURCE`."""

import argparse
import math
import sys
from collections.abc import Iterable
from contextlib import ExitStack, closing, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from filterbench.cli.arguments import add_config_flags, composer_for, new_parser
from filterbench.errors import DamagedFile, InputError, SettingError

if TYPE_CHECKING:
    from filterbench.io.lines import Lines

    from .files import Output
    from .follower import Follower
    from .status import StatusPage

MOST_MINUTES_AHEAD = 30
_EXAMPLES = """\
The defaults are scenario=corridor and filter=mm_enkf. detectors.history names past days of the
same stations, or their saved calibration, from which it learns the usual day. detectors.file names
readings to fit only the road and the noise to. With neither, the source's first 30 intervals serve.

example:
  filterbench live today.csv detectors.history=june.nc --checkpoint state.npz --output out.jsonl
"""


def _parser() -> argparse.ArgumentParser:
    parser = new_parser(
        "live", "Follow detector readings, and write estimates as JSON Lines.", _EXAMPLES
    )
    add = parser.add_argument
    add("source", metavar="SOURCE", help="a growing file, or - for standard input")
    add("overrides", nargs="*", metavar="key=value", help="settings, as for a run")
    add("--output", type=Path, metavar="FILE", help="append here, not to standard output")
    add("--page", type=Path, metavar="FILE", help="keep a self-refreshing HTML page current here")
    add("--checkpoint", type=Path, metavar="FILE", help="keep the state here, and resume from it")
    add(
        "--event",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="an earthquake's file, which may appear later",
    )
    add("--event-id", metavar="ID", help="the event to take from a file of several")
    add(
        "--forecast",
        type=float,
        default=30,
        metavar="MINUTES",
        help="how far ahead to forecast, 0 to 30 (default: 30)",
    )
    add(
        "--patience",
        type=int,
        default=2,
        metavar="N",
        help="intervals to wait for a row (default: 2)",
    )
    add("--once", action="store_true", help="stop at the end of the file")
    add_config_flags(parser)
    return parser


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def main(words: list[str]) -> int:
    flags = _parser().parse_intermixed_args(words)
    if not 0 <= flags.forecast <= MOST_MINUTES_AHEAD:
        raise SettingError("--forecast", f"must be from 0 to {MOST_MINUTES_AHEAD} minutes")
    if not 0 <= flags.patience <= 1000:
        raise SettingError("--patience", "must be from 0 to 1000 intervals")

    from .files import Output, claimed
    from .status import StatusPage

    written = {"--output": flags.output, "--checkpoint": flags.checkpoint, "--page": flags.page}
    with (
        claimed(flags.source, flags.event, written),
        closing(Output(flags.output, _say)) as output,
        StatusPage(flags.page, _source_name(flags), _say) as page,
        ExitStack() as opened,
    ):
        _follow(flags, *_begin(flags, output, page, opened), output, page)
    return 0


def _source_name(flags: argparse.Namespace) -> str:
    return "standard input" if flags.source == "-" else str(flags.source)


def _follow(
    flags: argparse.Namespace,
    follower: "Follower",
    lines: "Lines",
    unread: str,
    output: "Output",
    page: "StatusPage",
) -> None:
    """`unread` is the text that was read for the set-up, and is yet to be assimilated."""
    from filterbench.io.text import decode

    is_failing = False

    def save(unread: str = "", must: bool = False) -> None:
        """A failure costs only a longer replay, so the run goes on unless it `must` be saved."""
        nonlocal is_failing
        if not flags.checkpoint:
            return
        extra = {"place": asdict(lines.place), "unread": unread, "overrides": flags.overrides}
        try:
            follower.save(flags.checkpoint.resolve(), extra | output.plain())
            is_failing = False
        except OSError as error:
            problem = f"cannot write {flags.checkpoint}: {error.strerror}"
            if must:
                raise SettingError("--checkpoint", problem) from None
            if not is_failing:
                _say(f"Warning: {problem}. The run goes on, and tries again.")
            is_failing = True

    def write(records: Iterable[str]) -> None:
        output.write(records, page.tick)
        save()

    output.prepare()
    save(unread, must=True)
    write(follower.take(unread))
    encoding = follower.setup.options["encoding"]
    while (more := lines.read()) is not None:
        page.tick(is_idle=not more)
        if more:
            text = decode(more, flags.source, encoding, is_piece=True)
            write(follower.take(text, lines.begins_file))
        elif is_failing:
            save()
    if lines.unfinished:
        _say("The last line has no end, so it may be half written: it is left for the next run.")
    # With a checkpoint, a later run may still bring the rest of the open intervals.
    if not flags.checkpoint:
        write(follower.finish())
    elif is_failing:
        save(must=True)
    if counts := [f"{name} {count:,}" for name, count in follower.left_out().items() if count]:
        _say(f"Left out so far: {', '.join(counts)}.")


def _begin(
    flags: argparse.Namespace, output: "Output", page: "StatusPage", opened: ExitStack
) -> "tuple[Follower, Lines, str]":
    """The follower, its source and the text read ahead: new, or as the checkpoint left them."""
    from filterbench.io import storage
    from filterbench.io.lines import Lines, Place
    from filterbench.plugins.registry import named_by
    from filterbench.run.plan import make_plan

    from .follower import Follower, in_present_version
    from .setup import Setup, settle

    composer = composer_for(flags)
    resumes = flags.checkpoint is not None and flags.checkpoint.exists()
    if resumes:
        header = storage.load(flags.checkpoint)[0]
        if "setup" not in header.get("extra", {}):
            raise DamagedFile(f"{flags.checkpoint} is not a checkpoint of filterbench live")
        stored = in_present_version(header["extra"], flags.checkpoint)
        if sorted(stored["overrides"]) != sorted(flags.overrides):
            began = " ".join(stored["overrides"]) or "no settings"
            raise InputError(f"{flags.checkpoint} began with {began}; give the same, or a new file")
        output.resume(stored, header["step"])
        setup, unread = Setup(**stored["setup"]), stored["unread"]
        lines = Lines(flags.source, not flags.once, _say, Place(**stored["place"]))
        opened.callback(lines.close)
    else:
        output.begin()
        job = make_plan(
            ["scenario=corridor", "filter=mm_enkf", *flags.overrides], False, composer
        ).jobs[0]
        lines = Lines(flags.source, not flags.once, _say)
        opened.callback(lines.close)
        setup, unread = settle(job, lines, _source_name(flags), _say, page.tick)
    horizons = [*range(10, math.ceil(flags.forecast), 10), *[flags.forecast] * (flags.forecast > 0)]
    events = [(path, flags.event_id) for path in flags.event]
    with named_by(flags.checkpoint) if resumes else nullcontext():
        follower = Follower(setup, flags.patience, horizons, events, _say)
    page.watch(follower, flags.forecast, flags.patience)
    if resumes:
        follower.restore(flags.checkpoint)
        _say(
            f"Resuming after {follower.live.step} intervals, with the road and calibration it had."
        )
    return follower, lines, unread
