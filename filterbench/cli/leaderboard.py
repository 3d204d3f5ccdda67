"""Studies on a board, such as `study=leaderboard`, in which every filter is tuned by one search."""

from collections.abc import Sequence
from dataclasses import replace

from ..io.storage import write_or_divert
from ..report.ranking import ranked_by
from ..results.summary import summary_csv
from ..run import tuning
from ..run.board import CANDIDATES, Board
from ..run.plan import Plan
from ..run.workspace import Workspace
from .sweeping import checked_jobs, new_console, report_run, run_plan, run_tuning


def run_board(plan: Plan, board: Board, command: str) -> int:
    """Search the filters that have no saved settings, and then score them all."""
    scenarios = dict.fromkeys(job.overrides["scenario"] for job in plan.jobs)
    new_console(stderr=True).print(f"{len(plan.jobs)} jobs on {', '.join(scenarios)}")
    refused = checked_jobs(plan)
    ready = [job for job in plan.jobs if job not in refused and board.saved(job)]
    others = [job for job in plan.jobs if job not in refused and job not in ready]
    entries = tuning.entries_of(others, board.sampling)
    tuning.check_entries(entries, "seed")
    plan.options.out = str(Workspace.create(plan.options.out).root)
    if entries:
        rank_by = _search(plan, entries, command)
        for entry in entries:
            for remark in board.place_remarks(entry, rank_by):
                entry.remarks.append(remark)
                new_console(stderr=True).print(f"{entry.job.scenario.name}: {remark}")
    jobs = [*(entry.tuned_job() for entry in entries), *map(tuning.without_searched_keys, ready)]
    jobs += tuning.untunable(refused, entries)
    for job in jobs if board.is_leaderboard else ():
        job.context["newcomers"] = board.asked
    runner = run_plan(replace(plan, jobs=jobs), command, quiet=True)
    report_run(runner, rank_by=plan.options.rank_by)
    # Most filters refuse some scenario, and here that is an answer.
    return int(bool(runner.failed - runner.refused))


def save_settings(plan: Plan, board: Board, command: str) -> int:
    """Search the built-in filters, and save each scenario's outcome as soon as it is there."""
    jobs = [j for j in plan.jobs if not board.asked or j.config["filter"]["name"] in board.asked]
    board.check_saving(jobs)
    refused = checked_jobs(replace(plan, jobs=jobs))
    entries = tuning.entries_of([job for job in jobs if job not in refused], board.sampling)
    plan.options.out = str(Workspace.create(plan.options.out).root)
    for scenario in dict.fromkeys(entry.job.overrides["scenario"] for entry in entries):
        own = [entry for entry in entries if entry.job.overrides["scenario"] == scenario]
        path = board.save(scenario, own, _search(plan, own, command, entries))
        new_console().print(f"Saved: {path}")
    return int(any(entry.search.cost.failed for entry in entries))


def _search(
    plan: Plan, entries: Sequence[tuning.Entry], command: str, listed: Sequence[tuning.Entry] = ()
) -> str:
    """Search, and list the candidates of these entries or of the `listed`. Gives the score."""
    budget = tuning.budget_for(entries, None, CANDIDATES)
    # Writing a file for each candidate would take longer than running it.
    runner = run_tuning(plan, entries, budget, command, stores=False)
    results = [result for entry in listed or entries for result in entry.results.values()]
    write_or_divert(runner.workspace.root / "summary.csv", summary_csv(results))
    ranked = ranked_by(plan.options.rank_by, list(runner.results.values()))
    return plan.options.rank_by or ranked.name
