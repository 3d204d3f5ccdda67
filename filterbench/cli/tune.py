"""`filterbench tune key=value ...`."""

import argparse
import shlex
from dataclasses import replace
from typing import TYPE_CHECKING

from ..errors import InputError, SettingError
from .arguments import add_config_flags, composer_for, new_parser

if TYPE_CHECKING:
    from ..run.plan import Plan

_EXAMPLES = """\
Every filter gets the same number of candidates. Swept filter.* values are tried first, and the
search then moves all the settings that a filter declares, such as inflation, half_width and
rotate. A setting that is given one value stays at it, and each value of filter.members is tuned on
its own. Recorded readings tune on their first half, and score on their second. The search is kept
in OUT/tuning.

examples:
  filterbench tune scenario=lorenz96 filter=enkf,letkf filter.members=20 out=results/t
  filterbench tune study=leaderboard --save
"""


def main(words: list[str]) -> int:
    parser = new_parser("tune", "Tune each filter, then score its best on fresh seeds.", _EXAMPLES)
    add = parser.add_argument
    add("overrides", nargs="*", metavar="key=value", help="as for a sweep")
    add("-m", "--multirun", action="store_true", help="changes nothing: it is always on")
    add("--candidates", type=int, help="how many each filter may try (default: 24)")
    add("--tuning-seed", type=int, help="the search's seed (default: seed + 1000000)")
    add("--tuning-runs", type=int, help="runs of each candidate (default: runs)")
    add(
        "--save",
        action="store_true",
        help="with study=leaderboard: remake the built-in filters' saved settings",
    )
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)

    from ..run.plan import make_plan
    from ..run.sweeper import Search

    for name, least in (("candidates", 1), ("tuning_runs", 1), ("tuning_seed", 0)):
        if (value := getattr(flags, name)) is not None and value < least:
            raise SettingError(f"--{name.replace('_', '-')}", f"must be at least {least}")
    composer = composer_for(flags)
    if Search(flags.overrides, True, composer).is_wanted:
        raise SettingError("hydra/sweeper", "`tune` has its own search; use -m with a sweeper")
    plan = make_plan(flags.overrides, True, composer, with_saved=False)
    command = shlex.join(["filterbench", "tune", *words])
    if not flags.save:
        return _tune(plan, flags, command)
    if plan.board is None:
        raise SettingError("--save", "needs study=leaderboard")
    if (flags.candidates, flags.tuning_seed, flags.tuning_runs) != (None, None, None):
        raise InputError("--save takes no other flag of the search, which a newcomer must repeat")

    from .leaderboard import save_settings

    return save_settings(plan, plan.board, command)


def _tune(plan: "Plan", flags: argparse.Namespace, command: str) -> int:
    from ..run import tuning
    from ..run.workspace import Workspace
    from .sweeping import checked_jobs, report_run, run_plan, run_tuning

    refused, sampling = checked_jobs(plan), tuning.Sampling(flags.tuning_seed, flags.tuning_runs)
    entries = tuning.entries_of(
        [job for job in plan.jobs if job not in refused], lambda _: sampling
    )
    tuning.check_entries(entries, "--tuning-seed")
    plan.options.out = str(Workspace.create(plan.options.out).root)
    if searched := [entry for entry in entries if entry.axes]:
        search = run_tuning(plan, searched, tuning.budget_for(searched, flags.candidates), command)
        report_run(search, quiet=True, rank_by=plan.options.rank_by)
    jobs = [*(entry.tuned_job() for entry in entries), *tuning.untunable(refused, entries)]
    for job in jobs:
        job.context["title"] = tuning.title(entries[0])
    scoring = run_plan(replace(plan, jobs=jobs), command)
    report_run(scoring, rank_by=plan.options.rank_by)
    return int(bool(scoring.failed) or any(entry.grid_failed for entry in entries))
