"""Each filter over all the simulated cases of a report."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from filterbench.report.comparison import Comparison
from filterbench.report.tables import Table, number
from filterbench.results.result import Result

_SHARES = {
    "right": ("right_minutes", "loss_minutes"),
    "and capacity close": ("right_and_close_minutes", "loss_minutes"),
    "false": ("false_minutes", "other_minutes"),
    "wrong when sure": ("sure_and_wrong_minutes", "sure_minutes"),
    "90% covers": ("covered_minutes", "measured_minutes"),
}
_NOTE = (
    "Density: the RMSE against SUMO's over interpolation's, as a geometric mean over the cases "
    "with a loss. Right: the share of a loss's minutes, from the 10th (the 15th with five-minute "
    "readings), with the right verdict; close is within 15% or 300 veh/h of what crosses. False: "
    "other bridges' minutes that are restricted or closed. Sure: restricted or closed, with a "
    "probability of 0.9 or more. Delay is the median over the cases."
)


def closure_overview(comparisons: Sequence[Comparison]) -> Table | None:
    jobs: dict[str, list[Result]] = defaultdict(list)
    ratios: dict[str, list[float]] = defaultdict(list)
    for comparison in comparisons:
        own = [job for job in comparison.scored if "closure" in job.config]
        lines = [job.mean("field_density_rmse") for job in own if job.filter == "interpolation"]
        has_loss = any(job.mean("loss_minutes") > 0 for job in own)
        for job in own:
            jobs[comparison.labels[job]].append(job)
            if has_loss and lines:
                ratios[comparison.labels[job]].append(job.mean("field_density_rmse") / lines[0])
    rows = [[label, str(len(own)), *_cells(own, ratios[label])] for label, own in jobs.items()]
    header = ["filter", "cases", "density", *_SHARES, "delay (min)", "capacity error (veh/h)"]
    title = "Over all the simulated cases"
    return Table(title, header, sorted(rows), (0,), [_NOTE], "") if rows else None


def _cells(jobs: Sequence[Result], ratios: Sequence[float]) -> list[str]:
    def known(name: str) -> list[float]:
        return [value for job in jobs if np.isfinite(value := job.mean(name))]

    cells = [number(float(np.exp(np.mean(np.log(ratios))))) if ratios else ""]
    for part, whole in _SHARES.values():
        cells.append(f"{sum(known(part)) / total:.1%}" if (total := sum(known(whole))) else "")
    delays, errors = known("verdict_delay"), known("capacity_error")
    cells.append(f"{np.median(delays):.1f}" if delays else "")
    return [*cells, f"{np.mean(errors):.0f}" if errors else ""]
