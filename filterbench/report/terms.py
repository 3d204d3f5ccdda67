"""What else differed between the best job and its rivals: members, information and cost."""

from collections.abc import Sequence

from ..core.keys import MISSING, spelled
from ..results.result import Result, differs
from .comparison import Comparison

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
