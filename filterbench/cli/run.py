"""`filterbench [-m] key=value ...`: a single run or a sweep."""

import argparse
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import __version__
from ..errors import SettingError
from .arguments import add_config_flags, composer_for, new_parser

if TYPE_CHECKING:
    from ..run.compose import Composer
    from ..run.plan import Plan

_EXAMPLES = """\
examples:
  filterbench
  filterbench -m filter=enkf,open_loop filter.members=20,200 runs=50 out=results/a
  filterbench study=lorenz96
  filterbench study=leaderboard --plugin my_filter.py filter=my_filter
  filterbench --plugin my_filter.py -m scenario=lorenz96 filter=my_filter,enkf,letkf
  filterbench scenario=recorded data.file=readings.csv model=linear

commands, each with a --help of its own:
  filterbench list             what there is, with settings and possible pairs
  filterbench check NAME       test that a filter, model or observation is right
  filterbench tune ...         search settings, then score the best on fresh seeds
  filterbench fit ...          fit a model's parameters to readings
  filterbench trials ...       write a scenario's readings, for a filter in another program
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
    return "".join(f"\n{file.read_text('utf-8')}" for file in files)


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

    from ..run.plan import make_plan
    from ..run.sweeper import Search

    composer = composer_for(flags)
    if flags.info or flags.shell_completion or flags.hydra_help:
        hand_to_hydra(flags, composer)
        return 0
    if (flags.package or flags.resolve) and not flags.cfg:
        parser.error("--package and --resolve go with --cfg")
    command = shlex.join(["filterbench", *words])
    search = Search(flags.overrides, flags.multirun, composer)
    if search.is_wanted and not flags.cfg:
        from .sweeping import run_search

        return run_search(search, command)
    plan = make_plan(flags.overrides, flags.multirun, composer)
    if flags.cfg:
        show_configs(plan, flags)
        return 0

    if plan.board is not None:
        from .leaderboard import run_board

        return run_board(plan, plan.board, command)

    from .sweeping import report_run, run_plan

    runner = run_plan(plan, command)
    report_run(runner, rank_by=plan.options.rank_by)
    return int(bool(runner.failed))


# The flags that only show something: `--cfg`, and those that Hydra answers by itself.

_INFO = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]


def add_hydra_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-c", "--cfg", choices=["job", "hydra", "all"], help="print the config, and run nothing")
    add("-p", "--package", metavar="KEY", help="with --cfg: only this part of it")
    add("--resolve", action="store_true", help="with --cfg: expand ${...} in Hydra's section too")
    add("-i", "--info", nargs="?", const="all", choices=_INFO, help="print what Hydra sees")
    add("-sc", "--shell-completion", action="store_true", help="tab completion: -sc install=bash")
    add("--hydra-help", action="store_true", help="print Hydra's own help")


def hand_to_hydra(flags: argparse.Namespace, composer: "Composer") -> None:
    """Run a plain Hydra program on the same configs, for a flag with which it runs no job."""
    from unittest.mock import patch

    import hydra

    from ..run.search_path import APP, PACKAGE, VERSION_BASE

    if flags.shell_completion:
        words = ["--shell-completion", *flags.overrides]
    else:
        # Hydra knows only the settings that some file gives, so the others have to be added.
        keys = {word: word.partition("=")[0] for word in flags.overrides}
        words = [w if w[0] in "+~" or composer.is_group(k) else f"++{w}" for w, k in keys.items()]
        words += ["--info", flags.info] if flags.info else ["--hydra-help"]
    main = hydra.main(f"pkg://{PACKAGE}", composer.config_name, VERSION_BASE)(lambda config: None)
    given, sys.argv = sys.argv, [APP, *words]
    # From Python 3.14 argparse checks that each help is a string, and one of Hydra's is not.
    unchecked = patch.object(argparse.ArgumentParser, "_check_help", create=True)
    try:
        with composer.search_path.installed(), unchecked:
            main()
    finally:
        sys.argv = given


def show_configs(plan: "Plan", flags: argparse.Namespace) -> None:
    import yaml
    from omegaconf import OmegaConf

    from ..plugins.settings import MISSING, select

    shown = []
    for number, job in enumerate(plan.jobs):
        config: Any = {} if flags.cfg == "hydra" else dict(job.config)
        if flags.cfg != "job":
            own = OmegaConf.to_container(
                plan.composer.with_hydra(job.overrides, number).hydra, enum_to_str=True
            )
            assert isinstance(own, dict)
            own = {key: value for key, value in own.items() if key not in ("help", "hydra_help")}
            whole = job.config | {"hydra": own}
            config["hydra"] = (
                plan.composer.resolved(whole, job.overrides, number)["hydra"]
                if flags.resolve
                else own
            )
        if flags.package not in (None, "_global_"):
            config = (
                config[flags.package] if flags.package in config else select(config, flags.package)
            )
            if config is MISSING:
                raise SettingError("--package", f"the config has no {flags.package}")
        shown.append(config)
    if flags.package:
        print(f"# @package {flags.package}")
    print(yaml.safe_dump_all(shown, sort_keys=False), end="")
