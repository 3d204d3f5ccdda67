"""Which differences in a ranking are real."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Array
from ..plugins.settings import MISSING, spelled
from ..results.result import Result, differs
from ..scores.statistics import FEWEST_SENSORS, Mean, holm, mean_of, real_differences
from .comparison import Comparison, can_be_judged

_MOST_RUNS = 10_000  # A difference that needs more is as good as none.
_ROUNDING = 1e-7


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
