"""`filterbench calibrate HISTORY...`."""

from pathlib import Path

from filterbench.cli.arguments import add_config_flags, composer_for, new_parser
from filterbench.errors import InputError

_EXAMPLES = """\
It prints what was learnt of each station, and where queues recur. A saved calibration stands
wherever history does, and this command shows it again.

examples:
  filterbench calibrate 'archive/2024-06-*.csv' --output june.nc
  filterbench scenario=corridor detectors.file=today.csv detectors.history=june.nc
  filterbench live today.csv detectors.history=june.nc
"""


def main(words: list[str]) -> int:
    parser = new_parser("calibrate", "Learn a corridor from past days of its stations.", _EXAMPLES)
    add = parser.add_argument
    add("words", nargs="+", metavar="HISTORY", help="files, folders or patterns; and key=value")
    add("--output", type=Path, metavar="FILE", help="save the calibration here, as netCDF")
    add("--force", action="store_true", help="overwrite that file")
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)
    overrides = [word for word in flags.words if "=" in word and not Path(word).exists()]
    if not (names := [word for word in flags.words if word not in overrides]):
        raise InputError("name the history: files, a folder or a pattern")
    if flags.output and flags.output.exists() and not flags.force:
        raise InputError(f"{flags.output} exists; give --force to overwrite it")

    from filterbench.cli.sweeping import new_console
    from filterbench.run.plan import make_plan

    from ..corridor import Corridor
    from ..history.stored import write_calibration
    from .findings import described, findings

    config = make_plan(["scenario=corridor", *overrides], False, composer_for(flags)).jobs[0].config
    corridor = Corridor.of_history(config, names)
    learnt, console = findings(corridor), new_console()
    for line in [*corridor.assumptions(), *described(learnt)]:
        console.print(line)
    if flags.output and (past := corridor.past):
        past.direction = str(learnt.attrs["direction"])
        write_calibration(flags.output, past, learnt)
        console.print(f"Saved: {flags.output}")
    return 0
