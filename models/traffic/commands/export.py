"""`filterbench export FILE key=value ...`: writes a twin's readings as a detector file."""

import csv
import io
from datetime import UTC, datetime
from pathlib import Path

from filterbench.cli.arguments import add_config_flags, composer_for, new_parser
from filterbench.errors import InputError

_EXAMPLES = """\
A road's readings are densities, speeds and flows, cut off at zero as a detector's are.
Other models' go in a column named value.

examples:
  filterbench export readings.csv scenario=i155_high
  filterbench export agency --example
"""


def main(words: list[str]) -> int:
    parser = new_parser(
        "export", "Write a twin scenario's readings in the plain format.", _EXAMPLES
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="the CSV file to write")
    parser.add_argument(
        "overrides", nargs="*", metavar="key=value", help="the scenario and its settings"
    )
    parser.add_argument("--run", type=int, default=0, help="which run of the seed (default: 0)")
    start = {"type": datetime.fromisoformat, "default": "2026-01-01T08:00:00Z", "metavar": "TIME"}
    parser.add_argument("--start", help="of the first interval (default: %(default)s)", **start)  # type: ignore[arg-type]
    parser.add_argument(
        "--example",
        action="store_true",
        help="FILE is a folder, for an agency's made-up files: readings, stations, a bridge "
        "inventory, an event and a ShakeMap",
    )
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)
    if "=" in flags.file.name or flags.run < 0:
        raise InputError("usage: filterbench export FILE [key=value ...], with a --run from 0")
    if not flags.example:
        _refuse_to_replace([flags.file], flags.force)

    from filterbench.io.storage import write_atomically
    from filterbench.run.job import scenario_class
    from filterbench.run.plan import make_plan
    from filterbench.scenarios.twin import Twin

    from . import example
    from .twin_rows import plain_rows

    overrides = [*example.SCENARIO * flags.example, *flags.overrides]
    job = make_plan(overrides, False, composer_for(flags)).jobs[0]
    if not issubclass(scenario_class(job.config), Twin):
        raise InputError("export needs a twin scenario; recorded readings are a file already")
    seconds = flags.start.replace(tzinfo=flags.start.tzinfo or UTC).timestamp()
    seed = job.settings.seed
    readings = job.scenario.trial(seed, flags.run).readings
    text = io.StringIO()
    rows = list(plain_rows(job.scenario, readings, seconds, flags.start.tzinfo is not None))
    csv.writer(text, lineterminator="\n").writerows(rows)
    if flags.example:
        stations = {row[1]: float(row[2]) for row in rows[1:]}.items()
        files = example.example_files(stations, seconds) | {"readings.csv": text.getvalue()}
        _refuse_to_replace([flags.file / name for name in files], flags.force)
        for name, content in files.items():
            write_atomically(flags.file / name, content)
        print(f"Wrote made-up files to {flags.file}: {', '.join(files)}")
        return 0
    write_atomically(flags.file, text.getvalue())
    print(f"Wrote {len(readings)} intervals of {job.scenario.name} to {flags.file}")
    return 0


def _refuse_to_replace(paths: list[Path], is_forced: bool) -> None:
    for path in paths:
        if path.exists() and not is_forced:
            raise InputError(f"{path} exists; --force replaces it")
