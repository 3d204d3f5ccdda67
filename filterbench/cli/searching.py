"""`filterbench -m hydra/sweeper=NAME ...`: a sweep whose jobs a Hydra plugin chooses."""

import math

from ..report.ranked import check_rank_by, ranked_by
from ..sweep.plan import Plan
from ..sweep.runner import Runner
from ..sweep.sweeper import Search
from ..sweep.workspace import Workspace
from .sweeping import report_run, run_plan


def run_search(search: Search, command: str) -> int:
    options = search.options()
    out = Workspace.create(options.out).root
    runners: list[Runner] = []

    def cost(plan: Plan) -> float:
        """The ranked score, turned so that less is better. A job with none costs infinity."""
        runners.append(runner := run_plan(plan, command))
        result = runner.results[runner.workspace.result_path(plan.jobs[0])]
        check_rank_by(options.rank_by, [result])
        found = ranked_by(options.rank_by, [result]).cost(result)
        return math.inf if math.isnan(found) else found

    search.run(out, cost)
    if runners:
        report_run(runners[-1], rank_by=options.rank_by)
    return int(any(runner.failed for runner in runners))
