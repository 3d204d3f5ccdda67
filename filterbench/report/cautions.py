"""What a reader has to know to take a ranking rightly."""

import numpy as np

from ..plugins.registry import registered
from ..results.result import differs
from .comparison import Comparison, can_be_judged

# Variables whose errors differ by this factor cannot both count in one RMS.
_SCALE_RATIO = 1e4


def cautions(comparison: Comparison) -> list[str]:
    jobs, notes = comparison.scored, _other_truths(comparison)
    if jobs and not jobs[0].context.get("has_truth", True):
        notes.append(
            "There is no truth: BEEQ, RMSE, spread and CRPS are of each filter's forecast of the "
            "next reading, made before it saw that reading."
        )
    if any(job.filter == "open_loop" for job in jobs):
        notes.append(
            "BEEQ is 1 for the blind forecast, which has no readings and no news of any event. The "
            "filter open_loop has no readings either, but is told all that the other filters are."
        )
    if any(job.is_recorded for job in jobs) and can_be_judged(comparison):
        notes.append(
            "Intervals and ties come from the data: its blocks of time, and any held-out sensors."
        )
    if lacking_score := [job.filter for job in jobs[len(comparison.contenders) :]]:
        names = ", ".join(dict.fromkeys(lacking_score))
        notes.append(f"Not ranked, having no {comparison.ranked.heading}: {names}.")
    saying: dict[str, list[str]] = {}
    for job in jobs:
        lacking = "spread and CRPS ignore correlations, since its beliefs give no `prediction`"
        for caveat in job.context.get("caveats", []) + [lacking] * ("lacked_correlations" in job):
            saying.setdefault(caveat, []).append(job.filter)
    notes += [f"For {', '.join(dict.fromkeys(who))}, {what}." for what, who in saying.items()]
    return notes + _later_readings(comparison) + _unequal_scales(comparison)


def _other_truths(comparison: Comparison) -> list[str]:
    if not (others := comparison.separated):
        return []
    cause = (
        "They were run with different code or library versions."
        if differs([*comparison.scored, *others], "code")
        else "They may have run on processors that round differently, which chaos magnifies; or "
        "the model or the sensors draw random numbers that do not come from the seed."
    )
    names = ", ".join(dict.fromkeys(job.filter for job in others))
    return [
        "The same settings and seed gave different truths, readings or blind forecasts here and "
        f"for {names} in another table, so the tables cannot be compared. {cause} For one table, "
        "run them all on one kind of machine, into a new folder."
    ]


def _later_readings(comparison: Comparison) -> list[str]:
    saying: dict[str, list[str]] = {}
    for job in comparison.scored:
        if any(str(name).endswith("_smoothed") for name in job.dataset.variables):
            usual = getattr(registered("filter").get(job.filter), "lag", None)
            lag = job.config["filter"].get("lag", usual)
            reach = f": those of up to {lag} later times" if isinstance(lag, int) and lag else ""
            saying.setdefault(reach, []).append(job.filter)
    return [
        f"For {', '.join(dict.fromkeys(who))}, the smoothed scores use readings from after the "
        f"time that they estimate{reach}. No other score does."
        for reach, who in saying.items()
    ]


def _unequal_scales(comparison: Comparison) -> list[str]:
    job = next((job for job in comparison.scored if "truth" in job), None)
    if job is None:
        return []
    misfit = np.ma.masked_invalid(job["reference"][0] - job["truth"][0]).astype(float)
    sizes = np.sqrt((misfit**2).mean(axis=0)).compressed()
    if not len(sizes := sizes[sizes > 0]) or sizes.max() < _SCALE_RATIO * np.quantile(sizes, 0.25):
        return []
    return [
        f"The scored variables' errors range from {sizes.min():.1g} to {sizes.max():.1g}, so the "
        "scores speak of the largest alone. To score the others, make them fields of their own."
    ]
