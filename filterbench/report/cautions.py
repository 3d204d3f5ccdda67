"""What a reader has to know to take a ranking rightly."""

import numpy as np

from ..plugins.registry import registered
from ..results.result import Result, differs
from .comparison import Comparison
from .reliability import Calibration
from .tables import number
from .verdict import first_few, listed

ABOUT_MONTE_CARLO = "± is the Monte Carlo error (sd) of the mean log evidence."
_MOST_NAMED = 5
_NO_SPREAD = 1e6  # Beyond this ratio to the error, the spread is rounding.

# Variables whose errors differ by this factor cannot both count in one RMS.
_SCALE_RATIO = 1e4


def cautions(comparison: Comparison) -> list[str]:
    jobs = comparison.scored
    notes = [*_calibration(comparison), *_ailing_members(comparison), *_identical(comparison)]
    notes += _other_truths(comparison)
    notes += [remark for job in jobs for remark in job.context.get("remarks", ())]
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
    if any(job.is_recorded for job in jobs) and comparison.is_judged:
        notes.append("Intervals come from the data: its blocks of time, and any held-out sensors.")
    if jobs and scores_one_variable(jobs[0]):
        notes.append(
            "With one variable, RMSE is the mean absolute error. RMS error is the root of the "
            "mean square."
        )
    if comparison.ranked.name == "log_evidence" and any(j.log_evidence_error > 0 for j in jobs):
        notes.append(ABOUT_MONTE_CARLO)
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


def scores_one_variable(job: Result) -> bool:
    """Whether its `rmse`, a time mean of spatial roots, has a single error under each root."""
    if job.context.get("has_truth", True):
        return job.dataset.sizes.get("cell") == 1
    return job.dataset.sizes.get("sensor") == 1


def _calibration(comparison: Comparison) -> list[str]:
    if not comparison.scored:
        return []
    has_truth, notes = comparison.scored[0].context.get("has_truth", True), []
    measure = "error over spread" if has_truth else "innovations over their predicted sd"
    for word in ("overconfident", "underconfident"):
        named = [
            f"{comparison.labels[job]} ({_evidence(own.calibration)})"
            for job, own in comparison.standings.items()
            if own.calibration.verdict == word
        ]
        if named:
            notes.append(f"{word.title()}, by {measure}: {first_few(named, _MOST_NAMED)}.")
    return notes


def _evidence(found: Calibration) -> str:
    size = "no spread" if found.ratio > _NO_SPREAD else number(found.ratio, digits=2)
    if np.isnan(found.correlation):
        return size
    return f"{size}; not white, with an autocorrelation of {found.correlation:.2f}"


def _ailing_members(comparison: Comparison) -> list[str]:
    ailing = {
        "the weights collapsed in some cycles": [
            job for job in comparison.scored if job.mean("collapsed") > 0
        ],
        "some members failed": [job for job in comparison.scored if "failed_members" in job],
    }
    return [f"For {listed(comparison, jobs)}, {what}." for what, jobs in ailing.items() if jobs]


def _identical(comparison: Comparison) -> list[str]:
    """Those that are identical to the best are in the verdict."""
    copies: dict[Result, list[Result]] = {}
    for job, own in comparison.standings.items():
        if own.identical_to is not None and comparison.standings[own.identical_to].word != "best":
            copies.setdefault(own.identical_to, [own.identical_to]).append(job)
    groups = "; ".join(listed(comparison, jobs) for jobs in list(copies.values())[:_MOST_NAMED])
    return [f"Identical {comparison.ranked.heading} in every run: {groups}."] * bool(copies)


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
