"""`filterbench [-m] key=value ...`: a single run or a sweep."""

import shlex
from importlib.util import find_spec
from pathlib import Path

from .. import __version__
from .arguments import add_config_flags, composer_for, new_parser
from .hydra_flags import add_hydra_flags, hand_to_hydra, show_configs

_EXAMPLES = """\
examples:
  filterbench
  filterbench -m filter=enkf,open_loop filter.members=20,200 runs=50 out=results/a
  filterbench study=lorenz96
  filterbench --plugin my_filter.py -m scenario=lorenz96 filter=my_filter,enkf,letkf
  filterbench scenario=recorded data.file=readings.csv model=linear

commands, each with a --help of its own:
  filterbench list             what there is, with settings and possible pairs
  filterbench check NAME       test that a filter, model or observation is right
  filterbench tune ...         search settings, then score the best on fresh seeds
  filterbench rerun FILE       run a stored result again, from its own config
  filterbench report DIR ...   build the report again, merging sweeps
{additions}
keys: scenario, filter, study, runs, seed, steps, scores, rank_by, out, workers, max_failures,
and the settings under filter., model., truth., observation. and a scenario's own section
(--cfg job shows them)

exit code: 0 done, 1 some job failed or was refused, 2 bad input
"""


def _additions() -> str:
    """What the built-in models add to the help. It is read as text, since importing is slow."""
    spec = find_spec("filterbench.models")
    folders = (spec and spec.submodule_search_locations) or []
    files = sorted(file for folder in folders for file in Path(folder).glob("*/help.txt"))
    return "".join(f"\n{file.read_text()}" for file in files)


def main(words: list[str]) -> int:
    examples = _EXAMPLES.format(additions=_additions())
    parser = new_parser("", "Compare data-assimilation filters fairly.", examples)
    parser.add_argument(
        "overrides", nargs="*", metavar="key=value", help="settings, in Hydra's grammar"
    )
    parser.add_argument("-m", "--multirun", action="store_true", help="sweep over key=a,b,c")
    add_hydra_flags(parser)
    parser.add_argument("--version", action="version", version=f"filterbench {__version__}")
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)

    from ..sweep.plan import make_plan
    from ..sweep.sweeper import Search

    composer = composer_for(flags)
    if flags.info or flags.shell_completion or flags.hydra_help:
        hand_to_hydra(flags, composer)
        return 0
    if (flags.package or flags.resolve) and not flags.cfg:
        parser.error("--package and --resolve go with --cfg")
    command = shlex.join(["filterbench", *words])
    search = Search(flags.overrides, flags.multirun, composer)
    if search.is_wanted and not flags.cfg:
        from .searching import run_search

        return run_search(search, command)
    plan = make_plan(flags.overrides, flags.multirun, composer)
    if flags.cfg:
        show_configs(plan, flags)
        return 0

    if plan.newcomers is not None:
        from .leaderboard import run_leaderboard

        return run_leaderboard(plan, command)

    from .sweeping import report_run, run_plan

    runner = run_plan(plan, command)
    report_run(runner, rank_by=plan.options.rank_by)
    return int(bool(runner.failed))
