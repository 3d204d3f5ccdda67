"""`filterbench tune key=value ...`."""

import shlex
from dataclasses import replace

from ..errors import SettingError
from .arguments import add_config_flags, composer_for, new_parser

_EXAMPLES = """\
Swept filter.* keys make the grid, but each value of filter.members is tuned on its own. A filter
with no grid tries inflations from 1 to 1.12, and half and twice the scenario's own half_width,
block_size, jitter, regularisation, extra_noise and xB. Recorded readings tune on their first half,
and score on their second. The search is kept in OUT/tuning.

example:
  filterbench tune scenario=lorenz96 filter=enkf,letkf filter.inflation=1.02,1.05,1.1 out=results/t
"""


def main(words: list[str]) -> int:
    parser = new_parser("tune", "Tune each filter, then score its best on fresh seeds.", _EXAMPLES)
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="as for a sweep")
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="changes nothing: it is always on"
    )
    parser.add_argument(
        "--tuning-seed", type=int, help="the search's seed (default: seed + 1000000)"
    )
    parser.add_argument("--tuning-runs", type=int, help="runs of each candidate (default: runs)")
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)

    from ..report.ranking import ranked_by
    from ..run import tuning
    from ..run.plan import expand, make_plan
    from ..run.runner import check_jobs
    from ..run.sweeper import Search
    from ..run.workspace import Workspace
    from .sweeping import report_run, run_plan

    if flags.tuning_runs is not None and flags.tuning_runs < 1:
        raise SettingError("--tuning-runs", "must be at least 1")
    composer = composer_for(flags)
    if Search(flags.overrides, True, composer).is_wanted:
        raise SettingError("hydra/sweeper", "`tune` has its own search; use -m with a sweeper")
    plan = make_plan(flags.overrides, True, composer)
    check_jobs(plan.jobs)
    contests = tuning.contests(plan.jobs, composer, flags.tuning_seed, flags.tuning_runs)
    candidates = list(dict.fromkeys(job for contest in contests for job in contest))
    check_jobs(candidates)
    seeds = {job.config["seed"] for job in candidates}
    seeded = [job for job in candidates if not job.scenario.is_recorded]
    if {job.config["seed"] for job in seeded} & {job.config["seed"] for job in plan.jobs}:
        raise SettingError("--tuning-seed", "must differ from the seed that is scored")

    command = shlex.join(["filterbench", "tune", *words])
    out = Workspace.create(plan.options.out).root
    plan.options.out = str(out)
    search = run_plan(replace(plan, jobs=candidates), command, out / "tuning")
    report_run(search, quiet=True, rank_by=plan.options.rank_by)
    results = {job: search.results[search.workspace.result_path(job)] for job in candidates}
    score = ranked_by(plan.options.rank_by, list(results.values()))
    best = [tuning.winner(contest, results, score.cost) for contest in contests]
    jobs = expand([{key: [value] for key, value in each.items()} for each in best], composer)
    for job in jobs:
        job.context["title"] = f"Filters tuned on seed {min(seeds)}, and scored on fresh runs"
        if job.scenario.is_recorded:
            job.context["title"] = "Filters tuned on the first half, and scored on the second"
    scoring = run_plan(replace(plan, jobs=jobs), command)
    report_run(scoring, rank_by=plan.options.rank_by)
    return int(bool(search.failed or scoring.failed))
