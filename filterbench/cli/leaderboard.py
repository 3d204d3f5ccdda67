"""`filterbench study=leaderboard`: tune every filter by one rule, and rank them all."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ..io.storage import write_or_divert
from ..report.ranking import ranked_by
from ..results.result import Result
from ..results.summary import summary_csv
from ..run.job import Job
from ..run.plan import Plan
from ..run.runner import check_jobs
from ..run.tuning import tuned_jobs
from ..run.workspace import Workspace
from .sweeping import new_console, report_run, run_plan


def run_leaderboard(plan: Plan, command: str) -> int:
    refused, wanted = check_jobs(plan.jobs), plan.options.rank_by
    out = Workspace.create(plan.options.out).root
    plan.options.out = str(out)

    tried: dict[Path, Result] = {}

    def search(jobs: list[Job]) -> Mapping[Job, Result]:
        if not jobs:
            return {}
        new_console(stderr=True).print(f"Tuning: {len(jobs)} candidates")
        # Writing a file for each candidate would take longer than running it.
        runner = run_plan(replace(plan, jobs=jobs), command, out / "tuning", True, stores=False)
        tried.update(runner.results)
        return {job: runner.results[runner.workspace.result_path(job)] for job in jobs}

    def cost(result: Result) -> float:
        return ranked_by(wanted, [result]).cost(result)

    fitting = [job for job in plan.jobs if job not in refused]
    jobs = [*tuned_jobs(fitting, plan.composer, search, cost), *refused]
    if tried:
        write_or_divert(out / "tuning" / "summary.csv", summary_csv(list(tried.values())))
    for job in jobs:
        job.context["newcomers"] = plan.newcomers
    runner = run_plan(replace(plan, jobs=jobs), command, quiet=True)
    report_run(runner, rank_by=wanted)
    # Most filters refuse some scenario, and here that is an answer.
    return int(bool(runner.failed - runner.refused))
