"""`filterbench live SOURCE`."""

import argparse
import math
import sys
from collections.abc import Iterable
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filterbench.cli.arguments import add_config_flags, composer_for, new_parser
from filterbench.errors import DamagedFile, InputError, SettingError

if TYPE_CHECKING:
    from filterbench.io.lines import Lines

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

    others = (Path(flags.source), flags.output, flags.checkpoint, *flags.event)
    if flags.page and flags.page.resolve() in {path.resolve() for path in others if path}:
        raise SettingError("--page", f"{flags.page} is in use as another of this command's files")

    from .status import StatusPage

    with StatusPage(flags.page, _source_name(flags), _say) as page:
        _follow(flags, page)
    return 0


def _source_name(flags: argparse.Namespace) -> str:
    return "standard input" if flags.source == "-" else str(flags.source)


def _follow(flags: argparse.Namespace, page: "StatusPage") -> None:
    from filterbench.io.text import decode

    follower, lines, stored = _begin(flags, page)
    with (
        closing(lines),
        flags.output.open("ab") if flags.output else nullcontext(sys.stdout.buffer) as output,
    ):
        # What was written after the last checkpoint is about to be written again.
        if flags.output and stored.get("written") is not None and stored["written"] < output.tell():
            output.seek(output.truncate(stored["written"]))

        def write(records: Iterable[str], unread: str = "") -> None:
            for record in records:
                output.write(record.encode())
                output.flush()
                page.tick()
            if flags.checkpoint:
                place = {
                    "offset": lines.offset,
                    "fingerprint": lines.fingerprint(),
                    "written": output.tell() if flags.output else None,
                }
                follower.save(
                    flags.checkpoint, place | {"unread": unread, "overrides": flags.overrides}
                )

        write([], stored["unread"])
        write(follower.take(stored["unread"]))
        while (more := lines.read()) is not None:
            page.tick(is_idle=not more)
            if more:
                encoding = follower.setup.options["encoding"]
                write(follower.take(decode(more, flags.source, encoding, is_piece=True)))
        if lines.unfinished:
            _say(
                "The last line has no end, so it may be half written: it is left for the next run."
            )
        # With a checkpoint, a later run may still bring the rest of the open intervals.
        if not flags.checkpoint:
            write(follower.finish())


def _begin(
    flags: argparse.Namespace, page: "StatusPage"
) -> "tuple[Follower, Lines, dict[str, Any]]":
    """The follower and its source, new or as the checkpoint left them."""
    from filterbench.io import storage
    from filterbench.io.lines import Lines
    from filterbench.plugins.registry import named_by
    from filterbench.run.plan import make_plan

    from .follower import Follower
    from .setup import Setup, settle

    composer = composer_for(flags)
    resumes = flags.checkpoint is not None and flags.checkpoint.exists()
    if resumes:
        stored = storage.load(flags.checkpoint)[0].get("extra", {})
        if "setup" not in stored:
            raise DamagedFile(f"{flags.checkpoint} is not a checkpoint of filterbench live")
        if sorted(stored["overrides"]) != sorted(flags.overrides):
            began = " ".join(stored["overrides"]) or "no settings"
            raise InputError(f"{flags.checkpoint} began with {began}; give the same, or a new file")
        setup, lines = (
            Setup(**stored["setup"]),
            Lines(flags.source, not flags.once, stored["offset"]),
        )
        if flags.source != "-" and lines.fingerprint() != stored["fingerprint"]:
            lines.close()
            lines = Lines(flags.source, not flags.once)
            _say(
                f"{flags.source} is not the file that was being read, so it is read from its start."
            )
    else:
        job = make_plan(
            ["scenario=corridor", "filter=mm_enkf", *flags.overrides], False, composer
        ).jobs[0]
        lines = Lines(flags.source, not flags.once)
        setup, text = settle(job, lines, _source_name(flags), _say, page.tick)
        stored = {"unread": text}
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
    return follower, lines, stored
