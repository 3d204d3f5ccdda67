"""Which differences in a ranking are real."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Array
from ..plugins.registry import registered
from ..plugins.settings import MISSING, spelled
from ..results.result import Result, differs
from ..scores.statistics import FEWEST_SENSORS, Mean, holm, mean_of, real_differences
from .comparison import Comparison

_MOST_RUNS = 10_000  # A difference that needs more is as good as none.
_ROUNDING = 1e-7


def can_be_judged(comparison: Comparison) -> bool:
    """Not so if filters were scored on their own readings; an older file may not say whether."""
    return not any(
        job.context.get("scores_given_readings", job.is_recorded)
        and comparison.ranked.name not in job.context.get("independent_scores", ())
        for job in comparison.scored
    )


def ties(comparison: Comparison) -> Array:
    """(contenders, contenders), best first: whether two different ones cannot be told apart."""
    name, jobs = comparison.ranked.name, comparison.contenders
    samples = [job.sample(name) for job in jobs]
    values = np.full((len(jobs), max((len(each.runs) for each in samples), default=0)), np.nan)
    for row, sample in zip(values, samples, strict=True):
        row[: len(sample.runs)] = sample.runs
    size = 1.0 if name == "beeq" else np.abs(values[np.isfinite(values)]).min(initial=np.inf) or 1.0
    if not any(job.is_recorded for job in jobs):
        real = real_differences(values / min(size, 1e300))
    else:
        gaps = (mean_of(a.minus(b)) for a, b in itertools.combinations(samples, 2))
        p = [
            0 if np.isinf(g.value) else g.p_value if abs(g.value) > _ROUNDING * size else 1
            for g in gaps
        ]
        real = holm(np.array(p, float), len(jobs)) & can_be_judged(comparison)
    tied: Array = ~real & ~np.eye(len(jobs), dtype=bool)
    return tied


def rank_ranges(tied: Array) -> str:
    """The ranks that one row of `ties` marks, as in "2, 4–7"."""
    ranks = enumerate(np.flatnonzero(tied) + 1)
    runs = [
        [r for _, r in run] for _, run in itertools.groupby(ranks, lambda pair: pair[1] - pair[0])
    ]
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def verdict(comparison: Comparison, tied: Array) -> str:
    """The ranking's answer, in a sentence."""
    jobs, score = comparison.contenders, comparison.ranked
    if len(jobs) < 2:
        return ""
    if not can_be_judged(comparison):
        if "scores_given_readings" not in jobs[0].context:
            return "No winner is named: these results do not say which readings were held out."
        return (
            "No winner is named: the filters are scored on the readings that they were given, "
            "where copying them would be perfect."
        )
    if not np.isfinite(score.cost(jobs[0])):
        return "Every job blew up in some run, so none is best."
    rivals = [job for job, tie in zip(jobs, tied[0], strict=True) if tie]
    best, other = jobs[0], rivals[0] if rivals else jobs[1]
    gap = mean_of(best.sample(score.name).minus(other.sample(score.name)))
    if np.isfinite(gap.value) and np.isnan(gap.error):
        if best.is_recorded:
            return f"No winner is named: these data give no interval for {score.heading}."
        return "One run cannot tell filters apart: set runs to 10 or more."
    label, size = comparison.labels[best], _size(comparison, other, gap)
    terms = unequal_terms(comparison, best, [other, *(job for job in jobs[1:] if job is not other)])
    cost = unequal_cost(comparison, best, other)
    if not rivals and not terms:
        though = f", though {cost}" if cost else ""
        return f"{label} is best, by a real difference: {size}{though}.{_scope(best, score.name)}"
    terms = "; ".join(filter(None, [terms, cost]))
    if not rivals:
        lead = f"{label} is ahead by a real difference, but not on equal terms"
        return f"{lead}: {size}, and {terms}."
    extreme, names = "lowest" if score.sign > 0 else "highest", map(comparison.labels.get, rivals)
    tie = (
        f"{label} has the {extreme} {score.heading}, but ties with {_listed(list(map(str, names)))}"
    )
    unequal = f"; and the terms were unequal, as {terms}" if terms else ""
    return f"{tie}: {size}{unequal}. {_to_settle(best, other, gap, len(jobs))}".strip()


def _size(comparison: Comparison, other: Result, gap: Mean) -> str:
    """The best job's lead over another, with its interval."""
    score, label = comparison.ranked, comparison.labels[other]
    if not np.isfinite(gap.value):
        return f"{label} blew up in some runs"
    levels, base = np.array([gap.value, *gap.interval]), other.estimate(score.name).value
    if is_relative := base > 0 and score.name != "log_evidence":
        levels = np.expm1(levels) if score.name == "beeq" else levels / base
    lead, *ends = -score.sign * levels + 0.0
    low, high = (f"{end:.1%}" if is_relative else f"{end:.3g}" for end in sorted(ends))
    by, side = (
        f"{lead:.1%}" if is_relative else f"{lead:.3g}",
        "below" if score.sign > 0 else "above",
    )
    return f"its {score.heading} is {by} {side} that of {label} (95% interval {low} to {high})"


def _scope(job: Result, name: str) -> str:
    """What recorded data leave open."""
    if (shares := job.sample(name).shares) is None or shares.shape[1] >= FEWEST_SENSORS:
        return ""
    return " That holds for these sensors, at other times like these."


def _to_settle(best: Result, other: Result, gap: Mean, jobs: int) -> str:
    if not np.isfinite(gap.value):
        return "More runs would tell how often each blows up."
    runs = min(len(best["beeq"]), len(other["beeq"]))
    times = gap.times_as_much(jobs * (jobs - 1) // 2) if abs(gap.value) > 0 else np.inf
    if not times * runs < _MOST_RUNS:
        most = "any likely amount of data" if best.is_recorded else f"{_MOST_RUNS:,} runs"
        return f"So small a difference would not be settled by {most}."
    if best.is_recorded:
        more = f"{max(math.ceil(times), 2):,} times as much data"
        return f"About {more} would settle a difference of this size; more runs would not."
    # With few runs, Student's t needs a few more than the normal law does.
    needed = max(math.ceil(times * runs) + 2, runs + 2)
    return f"About {needed:,} runs would settle a difference of this size."


def _listed(labels: Sequence[str]) -> str:
    return "; ".join(labels[:3]) + (f"; and {len(labels) - 3} more" if len(labels) > 3 else "")


# What else differed between the best job and its rivals: members, information and cost.

_MOST_NAMED = 3
# CPU times vary by themselves, so only this ratio, of at least this many seconds, is a difference.
_COST_RATIO, _LEAST_SECONDS = 1.5, 0.02
_SECTIONS = ("model", "observation")


def unequal_terms(comparison: Comparison, best: Result, rivals: Sequence[Result]) -> str:
    """Clauses about `best`, or nothing if members and information were equal."""
    clauses = [
        _members(comparison, best, rivals),
        *_information(comparison, best, rivals),
    ]
    return "; ".join(filter(None, clauses))


def _members(comparison: Comparison, best: Result, rivals: Sequence[Result]) -> str:
    if (own := best.value("filter.members")) is MISSING:
        return ""
    others = [
        f"{members} for {comparison.labels[job].replace(f' members={members}', '')}"
        for job in rivals[:_MOST_NAMED]
        if (members := job.value("filter.members")) not in (own, MISSING)
    ]
    if not others:
        return ""
    listed = " and ".join(filter(None, [", ".join(others[:-1]), others[-1]]))
    return f"it had {own} members against {listed}"


def _information(comparison: Comparison, best: Result, rivals: Sequence[Result]) -> list[str]:
    rival, label, clauses = rivals[0], comparison.labels[rivals[0]], []
    own, other = (job.config["filter"] for job in (best, rival))
    for who, has, lacks, whom in (("it", own, other, label), (label, other, own, "it")):
        more = [name for name in _estimated(has) if name not in _estimated(lacks)]
        gifts = [f"estimated {', '.join(more)}"] if more else []
        if has.get("quality_check") and not lacks.get("quality_check"):
            gifts.append("checked the readings' quality")
        if gifts:
            clauses.append(f"{who} {' and '.join(gifts)}, which {whom} did not")
    given = dict.fromkeys([*best.overrides, *rival.overrides])
    keys = [key for key in given if key.partition(".")[0] in _SECTIONS]
    keys += ["filter.lag"] * comparison.ranked.name.endswith("_smoothed")
    for key in (key for key in keys if differs([best, rival], key)):
        values = [spelled(job.value(key)) for job in (best, rival)]
        clauses.append(f"it had {key}={values[0]} against {values[1]} for {label}")
    return clauses


def _estimated(settings: dict[str, object]) -> list[str]:
    names = settings.get("estimate")
    return list(map(str, names)) if isinstance(names, list) else []


def unequal_cost(comparison: Comparison, best: Result, rival: Result) -> str:
    own, other = best.mean("cpu_seconds"), rival.mean("cpu_seconds")
    if not own > max(_COST_RATIO * other, _LEAST_SECONDS) or other <= 0:
        return ""
    ratio = f"{own / other:.1f}" if own < 10 * other else f"{own / other:,.0f}"
    return f"it took {ratio} times the CPU time of {comparison.labels[rival]}"


# Which jobs a figure shows, so that none suggests a winner where the verdict names none.


def may_compare_errors(comparison: Comparison) -> bool:
    """Errors side by side read as a ranking, whatever their caption says."""
    return len(comparison.scored) < 2 or can_be_judged(comparison)


def shown_jobs(comparison: Comparison, most: int) -> list[Result]:
    """The highlights; in the order of their names, if the ranking's order means nothing."""
    jobs = comparison.highlights(most)
    return jobs if can_be_judged(comparison) else sorted(jobs, key=comparison.labels.__getitem__)


def shown_note(comparison: Comparison, shown: int) -> str:
    if can_be_judged(comparison):
        return comparison.selection_note(shown)
    return f" Shown: {shown} of {len(comparison.scored)} jobs." * (shown < len(comparison.scored))


def fit_note(job: Result) -> str:
    """A warning for a figure of errors, if they are errors at the filter's own readings."""
    warning = " These errors are at readings that the filters were given: smaller is not better."
    return warning * bool(job.context.get("scores_given_readings"))


# What a reader has to know to take a ranking rightly.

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
