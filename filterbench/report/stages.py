"""The scores of each stage, and the statistics of the innovations."""

from collections.abc import Iterator

from .comparison import Comparison
from .tables import Table, number

_MOST_ROWS = 30
_COLUMNS = {
    "rmse_forecast": "forecast RMSE",
    "spread_forecast": "forecast spread",
    "rmse_analysis": "analysis RMSE",
    "spread_analysis": "analysis spread",
    "rmse_smoothed": "smoothed RMSE",
    "spread_smoothed": "smoothed spread",
    "innovation_mean": "innovation mean",
    "innovation_variance_ratio": "variance ratio",
    "log_evidence": "log evidence",
}
_ABOUT_INNOVATIONS = (
    "Innovations are the readings less their forecast, in predicted sds: a sound Kalman filter's "
    "have a mean near 0, and a variance ratio near 1. Above 1 it is too sure."
)


def stage_tables(comparison: Comparison) -> Iterator[Table]:
    jobs = comparison.highlights(_MOST_ROWS)
    if not (names := [name for name in _COLUMNS if any(name in job for job in jobs)]):
        return
    rows = [[comparison.labels[job], *(number(job.mean(name)) for name in names)] for job in jobs]
    notes = ["At the times of readings." + comparison.selection_note(len(jobs))]
    notes += [_ABOUT_INNOVATIONS] * ("innovation_mean" in names)
    yield Table(
        "Stages and innovations",
        ["filter", *map(_COLUMNS.__getitem__, names)],
        rows,
        (0,),
        notes,
        "",
    )
