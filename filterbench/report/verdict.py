"""A ranking's answer, in words."""

import math
from collections.abc import Sequence

import numpy as np

from ..plugins.settings import MISSING, spelled
from ..results.result import Result, differs
from ..scores.statistics import FEWEST_SENSORS, mean_of
from .comparison import Comparison
from .ranking import EQUAL_WITHIN

_MOST_RUNS = 10_000  # A difference that needs more is as good as none.
_MOST_NAMED = 3


def verdict(comparison: Comparison) -> str:
    """Who leads, by how much and on what terms. It is empty where there is nothing to rank."""
    if len(jobs := comparison.contenders) < 2:
        return ""
    if not comparison.is_judged:
        if "scores_given_readings" not in jobs[0].context:
            return "No winner is named: these results do not say which readings were held out."
        return (
            "No winner is named: the filters are scored on the readings that they were given, "
            "where copying them would be perfect."
        )
    standings, label = comparison.standings, comparison.labels[jobs[0]]
    if (first := standings[jobs[0]]).lost_count:
        return (
            "Every filter lost runs, so none is best, and they are ranked by how many. "
            f"{label} is first, having lost {first.lost_count} of {len(first.lost)}."
        )
    unreliable = [job for job in jobs if standings[job].lost_count]
    rivals = [job for job in jobs[1:] if not standings[job].lost_count]
    if not rivals:
        terms = unequal_terms(comparison, jobs[0], unreliable)
        if terms:
            return f"{label} alone lost no run, but not on equal terms: {terms}."
        return f"{label} is best: it alone lost no run."
    close = [job for job in rivals if standings[job].word != "behind"]
    lead = _close_lead(comparison, close) if close else _clear_lead(comparison, rivals)
    if unreliable:
        lead += f" Last, for losing runs: {listed(comparison, unreliable)}."
    return lead


def _clear_lead(comparison: Comparison, rivals: Sequence[Result]) -> str:
    best, second = comparison.contenders[0], rivals[0]
    label, size = comparison.labels[best], _size(comparison, second)
    terms, cost = unequal_terms(comparison, best, rivals), unequal_cost(comparison, best, second)
    if terms:
        lead = f"{label} is ahead by a real difference, but not on equal terms"
        return f"{lead}: {size}, and {'; '.join(filter(None, [terms, cost]))}."
    though, scope = f", though {cost}" * bool(cost), _scope(best, comparison.ranked.name)
    return f"{label} is best, by a real difference: {size}{though}.{scope}"


def _close_lead(comparison: Comparison, close: Sequence[Result]) -> str:
    """The verdict where some rivals are identical to the best, equal to it, or undecided."""
    best, score, standings = comparison.contenders[0], comparison.ranked, comparison.standings
    identical = [job for job in close if standings[job].identical_to is best]
    equal = [job for job in close if standings[job].word == "equal" and job not in identical]
    undecided = [job for job in close if standings[job].word == "undecided"]
    extreme = "lowest" if score.sign > 0 else "highest"
    sentences = [f"{comparison.labels[best]} has the {extreme} {score.heading}."]
    if identical:
        sentences.append(f"Identical to it in every run: {listed(comparison, identical)}.")
    if equal:
        within = f"within {EQUAL_WITHIN - 1:.0%}"
        sentences.append(f"Shown to be equal to it, {within}: {listed(comparison, equal)}.")
    if undecided:
        sentences.append(_undecided(comparison, undecided))
    terms = unequal_terms(comparison, best, close), unequal_cost(comparison, best, close[0])
    if any(terms):
        sentences.append(f"The terms were unequal: {'; '.join(filter(None, terms))}.")
    return " ".join(sentences)


def _undecided(comparison: Comparison, jobs: Sequence[Result]) -> str:
    best, score = comparison.contenders[0], comparison.ranked
    if np.isnan(comparison.standings[jobs[0]].gap.error):
        if best.is_recorded:
            return f"No winner is named: these data give no interval for {score.heading}."
        return "One run cannot tell filters apart: set runs to 10 or more."
    lead = f"Its lead over {listed(comparison, jobs)} is undecided"
    return f"{lead}: {_size(comparison, jobs[0])}. {_to_settle(comparison, jobs[0])}"


def _size(comparison: Comparison, other: Result) -> str:
    """The best job's lead over another, with its interval."""
    score, label = comparison.ranked, comparison.labels[other]
    own, side = comparison.standings[other], "below" if score.sign > 0 else "above"
    if np.isinf(own.gap.value):
        return f"the {score.heading} of {label} is infinite"
    if own.ratio.low > 0:
        levels, form = score.sign * (1 - 1 / np.array(own.ratio)), ".1%"
    else:
        levels, form = score.sign * np.array([own.gap.value, *own.gap.interval]), ".3g"
    by, low, high = (format(level + 0.0, form) for level in (levels[0], *sorted(levels[1:])))
    return f"its {score.heading} is {by} {side} that of {label} (95% interval {low} to {high})"


def _scope(job: Result, name: str) -> str:
    """What recorded data leave open."""
    if (shares := job.sample(name).shares) is None or shares.shape[1] >= FEWEST_SENSORS:
        return ""
    return " That holds for these sensors, at other times like these."


def _to_settle(comparison: Comparison, other: Result) -> str:
    """How much more would show `other` to be behind the best, or equal to it."""
    best, name, own = comparison.contenders[0], comparison.ranked.name, comparison.standings[other]
    distance = abs(own.gap.value)
    if not np.isnan(own.ratio.value):
        level = mean_of(best.sample(name)).value
        margin = np.log(EQUAL_WITHIN) if name == "beeq" else (EQUAL_WITHIN - 1) * level
        distance = max(distance, margin - distance)
    times = own.gap.times_as_much(distance, len(comparison.contenders))
    runs = min(len(best["beeq"]), len(other["beeq"]))
    if not times * runs < _MOST_RUNS:
        most = "any likely amount of data" if best.is_recorded else f"{_MOST_RUNS:,} runs"
        return f"It would not be settled by {most}."
    if best.is_recorded:
        more = f"{max(math.ceil(times), 2):,} times as much data"
        return f"About {more} would settle it; more runs would not."
    # With few runs, Student's t needs a few more than the normal law does.
    return f"About {max(math.ceil(times * runs) + 2, runs + 2):,} runs would settle it."


def listed(comparison: Comparison, jobs: Sequence[Result]) -> str:
    """The labels of the first few jobs, and how many more there are."""
    return first_few([comparison.labels[job] for job in jobs], _MOST_NAMED)


def first_few(words: Sequence[str], most: int) -> str:
    """Such as "a, b and 3 more"."""
    return joined([*words[:most], f"{len(words) - most} more"] if len(words) > most else words)


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


# What else differed between the best job and its rivals: members, information and cost.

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
    return f"it had {own} members against {joined(others)}" if others else ""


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
