"""One place and one standing for each job: first by its lost runs, and then by its score."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import SettingError, unknown
from ..numerics.arrays import Array
from ..results.result import Estimate, Result
from ..scores.statistics import Mean, Sample, behind_the_best, mean_of
from .reliability import Calibration, calibration

#: Two scores are equal if the interval of their ratio lies within this factor of 1.
EQUAL_WITHIN = 1.05
_ROUNDING = 1e-7  # Scores whose ratio is nearer to 1 than this are identical.
_NAMES = {"beeq": "BEEQ", "rmse": "RMSE", "spread": "spread", "crps": "CRPS"}
_MORE_IS_BETTER = ("log_evidence", "ess", "p_true_")
_UNKNOWN, _NO_GAP = Estimate(np.nan, np.nan, np.nan), Mean(np.nan, np.nan, np.nan)


class Ranked(NamedTuple):
    """The score that ranks. `sign` is 1 if lower is better, and else -1."""

    name: str
    heading: str
    sign: int

    def cost(self, job: Result) -> float:
        """Lower is better; NaN if the job has no such score."""
        return self.sign * job.estimate(self.name).value


BY_BEEQ = Ranked("beeq", _NAMES["beeq"], 1)


@dataclass(frozen=True)
class Standing:
    """How one job stands among those that ran on the same trials."""

    #: Which of its runs (runs,) it lost.
    lost: Array
    calibration: Calibration
    #: Its ranked score over all its runs.
    score: Estimate
    #: From 1. It is None for a job with no such score, and where no job can be called better.
    rank: int | None = None
    #: "best", "equal", "undecided", "behind" or "unreliable"; empty with no rank.
    word: str = ""
    #: Its score over the first job's. It is NaN for a score that has no ratios, as a log density.
    ratio: Estimate = _UNKNOWN
    #: Its score less the first job's, run by run; of the logarithms, for BEEQ.
    gap: Mean = _NO_GAP
    #: The first job before it that has the same score in every run.
    identical_to: Result | None = None

    @property
    def lost_count(self) -> int:
        return int(self.lost.sum())

    @property
    def is_contender(self) -> bool:
        """Whether it has the ranked score, or would have had it but for its lost runs."""
        return not np.isnan(self.score.value) or bool(self.lost.any())


def rank(
    jobs: Sequence[Result], score: Ranked, lost: Mapping[Result, Array]
) -> dict[Result, Standing]:
    """The standings, best first, of jobs that did not fail. `lost` has each one's lost runs."""
    found = {}
    for job in jobs:
        # The density of the readings that a lost run assigns says nothing of the model.
        has_none = score.name == "log_evidence" and lost[job].any()
        estimate = _UNKNOWN if has_none else job.estimate(score.name)
        found[job] = Standing(lost[job], calibration(job, lost[job]), estimate)
    order = _in_order({job: each for job, each in found.items() if each.is_contender}, score)
    if order and can_be_judged(jobs, score):
        order = _with_standings(order, score)
    return order | {job: each for job, each in found.items() if job not in order}


def can_be_judged(jobs: Sequence[Result], score: Ranked) -> bool:
    """Not so if filters were scored on their own readings; an older file may not say whether."""
    return not any(
        job.context.get("scores_given_readings", job.is_recorded)
        and score.name not in job.context.get("independent_scores", ())
        for job in jobs
    )


def _in_order(standings: Mapping[Result, Standing], score: Ranked) -> dict[Result, Standing]:
    def merit(job: Result) -> tuple[float, float, float]:
        """Where lost runs leave two jobs with no finite score, their other runs decide."""
        own, runs = standings[job], job.sample(score.name).runs
        kept = runs[~own.lost] if len(runs) == len(own.lost) else runs[:0]
        costs = score.sign * np.array([own.score.value, kept.mean() if len(kept) else np.nan])
        whole, of_kept = np.where(np.isfinite(costs), costs, np.inf)
        return float(own.lost.mean()), whole, of_kept

    groups: list[list[Result]] = []
    for job in sorted(standings, key=merit):
        last = groups[-1][0] if groups else None
        if last and merit(last)[0] == merit(job)[0] and _are_identical(last, job, score):
            groups[-1].append(job)
        else:
            groups.append([job])
    # Rounding must not order identical jobs. An honest spread comes first, then the order given.
    given, found = {job: place for place, job in enumerate(standings)}, {}
    for group in groups:
        first, *rest = sorted(
            group, key=lambda job: (standings[job].calibration.verdict != "ok", given[job])
        )
        found[first] = standings[first]
        found |= {job: replace(standings[job], identical_to=first) for job in rest}
    return found


def _are_identical(one: Result, other: Result, score: Ranked) -> bool:
    if score.name not in one or score.name not in other:
        return False
    a, b = one[score.name], other[score.name]
    return bool(a.shape == b.shape and np.isfinite(a).all() and np.allclose(a, b, _ROUNDING, 0))


def _with_standings(order: Mapping[Result, Standing], score: Ranked) -> dict[Result, Standing]:
    first = next(iter(order))
    best, found = first.sample(score.name), {}
    has_ratios = score.name != "log_evidence" and 0 < order[first].score.value < np.inf
    for place, (job, own) in enumerate(order.items(), 1):
        sample, ratio, gap = job.sample(score.name), _UNKNOWN, _NO_GAP
        if np.isfinite(order[first].score.value) and not np.isnan(own.score.value):
            gap = mean_of(sample.minus(best))
        if has_ratios:
            is_first = first in (job, own.identical_to)
            ratio = Estimate(1.0, 1.0, 1.0) if is_first else _ratio(sample, best, score)
        found[job] = replace(own, rank=place, ratio=ratio, gap=gap)

    # Identical jobs are tested once, so that a copy does not weaken the test of the others.
    rivals = [
        job
        for job, own in found.items()
        if job is not first and not own.lost.any() and own.identical_to is None
    ]
    is_behind = dict(zip(rivals, behind_the_best([found[job].gap for job in rivals]), strict=True))
    for job, own in found.items():
        if own.lost.any():
            word = "unreliable"
        elif job is first:
            word = "best"
        elif own.identical_to is first or _is_equal(own.ratio):
            word = "equal"
        else:
            word = "behind" if is_behind[own.identical_to or job] else "undecided"
        found[job] = replace(own, word=word)
    return found


def _is_equal(ratio: Estimate) -> bool:
    return ratio.low >= 1 / EQUAL_WITHIN and ratio.high <= EQUAL_WITHIN


def _ratio(sample: Sample, best: Sample, score: Ranked) -> Estimate:
    """The ratio of two scores over the runs that both have, with its paired interval."""
    with np.errstate(all="ignore"):
        if score.name == "beeq":
            gap = mean_of(sample.minus(best))
            return Estimate(*np.exp([gap.value, *gap.interval]).tolist())
        shared = min(len(sample.runs), len(best.runs))
        base = best.runs[:shared].mean()
        ratio = float(sample.runs[:shared].mean() / base)
        # The delta method: the ratio errs as the mean of (sample - ratio × best) / base does.
        low, high = ratio + np.array(mean_of(sample.minus(best.times(ratio))).interval) / base
    return Estimate(ratio, float(low if ratio < 0 else np.maximum(low, 0)), float(high))


# Which score ranks.


def headings_of(job: Result) -> dict[str, str]:
    """Each score that can be shown, with its heading; that is empty for the lesser ones."""
    return _NAMES | job.headings | {"cpu_seconds": "CPU time"}


def ranked_by(wanted: str | None, jobs: Sequence[Result]) -> Ranked:
    """`wanted`, or what their command or scenario asked for. `-NAME` ranks the highest first."""
    asked = [job.context.get(key) for key in ("rank_by", "usual_rank_by") for job in jobs]
    for text in filter(None, [wanted, *asked]):
        name = text.removeprefix("-")
        if having := [job for job in jobs if name in _single_numbers(job)]:
            is_turned = text != name or name.startswith(_MORE_IS_BETTER)
            heading = headings_of(having[0]).get(name) or name
            return Ranked(name, heading, -1 if is_turned else 1)
    return BY_BEEQ


def check_rank_by(wanted: str | None, jobs: Sequence[Result]) -> None:
    names = dict.fromkeys(name for job in jobs for name in _single_numbers(job))
    if wanted and names and (name := wanted.removeprefix("-")) not in names:
        raise SettingError("rank_by", unknown("score", name, names))


def _single_numbers(job: Result) -> list[str]:
    return [
        str(name)
        for name, each in job.dataset.variables.items()
        if each.dims == ("run",) and np.issubdtype(each.dtype, np.floating)
    ]
