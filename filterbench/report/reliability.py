"""Whether a filter can be trusted: which runs it lost, and whether its spread is honest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from ..plugins.registry import registered
from ..results.result import Result
from ..scores.run import LOST, TRACKING
from ..scores.statistics import Mean

#: A run is lost if its error stays above this many times its spread, and the best filter's error.
TIMES_ITS_SPREAD, TIMES_THE_BEST = 3.0, 2.0
# "Stays" is for a quarter of the blocks in a row, or for the last eighth, after which no recovery
# can be seen.
_LOSS_BLOCKS, _SHORTEST_BLOCK = 16, 5
_AS_GOOD = 1.1  # Times the least error of the filters that did not diverge in that run.

#: An error within this factor of the spread is calibrated. Four members alone account for 1.12.
CALIBRATED_WITHIN = 1.25
_FEWEST_RUNS, _TIME_BLOCKS = 4, 8
# Innovations count as correlated only if the test rejects whiteness and the correlation matters.
_WHITENESS_LEVEL, _LEAST_CORRELATION = 0.01, 0.1


def lost_runs(jobs: Sequence[Result]) -> dict[Result, Array]:
    """Which runs (runs,) each job lost. The jobs ran on the same trials, and none failed."""
    lost = {job: job["diverged"] != TRACKING for job in jobs}
    judged = [job for job in jobs if not _is_baseline(job)]
    if not judged or any(job.context.get("scores_given_readings") for job in jobs):
        return lost
    steps = _scored_steps(jobs[0])
    blocks = min(_LOSS_BLOCKS, len(steps) // _SHORTEST_BLOCK)
    if blocks < 2:
        return lost
    errors = {job: _mean_squares(job["error_series"], steps, blocks) for job in jobs}
    best = _least_of_each_run(list(errors.values()))
    tracking = [np.where(lost[job][:, None], np.inf, errors[job]) for job in judged]
    best_tracking = _least_of_each_run(tracking).mean(axis=1)
    # A lull in the best filter's error is no mark against the others.
    best = np.maximum(best, best.mean(axis=1, keepdims=True))
    for job in judged:
        error, variance = errors[job], _mean_squares(job["spread_series"], steps, blocks)
        is_astray = error > TIMES_ITS_SPREAD**2 * variance
        is_astray &= error > TIMES_THE_BEST**2 * best[: len(error)]
        # Where readings hardly help, an overconfident filter can diverge and still be the best.
        bound = _AS_GOOD**2 * best_tracking[: len(error)]
        is_excused = (job["diverged"] == LOST) & np.isfinite(bound) & (error.mean(axis=1) <= bound)
        lost[job] = (lost[job] & ~is_excused) | _lasts(is_astray)
    return lost


def _is_baseline(job: Result) -> bool:
    """A baseline does not claim to follow the truth, so it cannot lose it."""
    usual = getattr(registered("filter").get(job.filter), "baseline", False)
    return bool(job.context.get("baseline", usual))


def _scored_steps(job: Result) -> Array:
    is_scored = np.asarray(np.isfinite(job["reference_error_series"]).any(axis=0))
    is_scored[: max(job.context["burn_in"], 1)] = False
    return np.flatnonzero(is_scored)


def _mean_squares(series: Array, steps: Array, blocks: int) -> Array:
    """(runs, blocks), of a series (runs, all steps). It is NaN where a run has no value."""
    with np.errstate(over="ignore", invalid="ignore"):
        squares = series[:, steps].astype(float) ** 2
        starts = np.arange(blocks) * len(steps) // blocks
        known = np.add.reduceat(~np.isnan(squares), starts, axis=1, dtype=float)
        return np.asarray(np.add.reduceat(np.nan_to_num(squares), starts, axis=1) / known)


def _least_of_each_run(errors: Sequence[Array]) -> Array:
    """(runs, blocks): in each run, the errors of the job whose mean error was least."""
    best = np.full((max(map(len, errors)), errors[0].shape[1]), np.inf)
    for each in errors:
        so_far = best[: len(each)]
        with np.errstate(over="ignore"):
            is_better = np.flatnonzero(each.mean(axis=1) < so_far.mean(axis=1))
        so_far[is_better] = each[is_better]
    return best


def _lasts(is_astray: Array) -> Array:
    """Which runs (runs,) stay astray, from which of their blocks (runs, blocks) are."""
    blocks = is_astray.shape[1]
    windows = np.lib.stride_tricks.sliding_window_view(is_astray, max(2, blocks // 4), axis=1)
    return np.asarray(np.any(windows.all(axis=2), axis=1) | is_astray[:, -2:].all(axis=1))


class Calibration(NamedTuple):
    """`verdict` is "ok", "overconfident" or "underconfident"; or empty, where nothing is known."""

    verdict: str = ""
    #: The RMS error over the RMS spread. With no truth, these are of the predicted readings.
    ratio: float = np.nan
    #: The innovations' lag-one autocorrelation, if they failed the test of whiteness.
    correlation: float = np.nan


def calibration(job: Result, lost: Array) -> Calibration:
    """The verdict on the runs that the job kept, or on all if it kept none."""
    kept, steps = lost if lost.all() else ~lost, _scored_steps(job)
    if not len(steps) or "lacked_correlations" in job:
        return Calibration()
    series = job["error_series"][kept], job["spread_series"][kept]
    if not job.context.get("has_truth", True) and "nees_series" in job:
        # Each innovation is divided by its own sd, so that no sensor's units outweigh another's.
        series = np.sqrt(job["nees_series"][kept]), np.ones_like(series[1])
    by_run = kept.sum() >= _FEWEST_RUNS and not job.is_recorded
    blocks = 1 if by_run else min(_TIME_BLOCKS, len(steps))
    error, variance = (
        _mean_squares(each, steps, blocks).mean(axis=1 if by_run else 0) for each in series
    )
    excess = _log_ratio(error, variance)
    if np.isnan(excess.value):
        return Calibration()
    ratio, correlation = float(np.exp(excess.value / 2)), _correlation_if_real(job, kept)
    is_real = np.isinf(excess.value) or excess.p_value < 0.05
    if is_real and not 1 / CALIBRATED_WITHIN <= ratio <= CALIBRATED_WITHIN:
        is_too_sure = ratio > 1
    elif not np.isnan(correlation):
        # A filter that trusts its forecast too much corrects too little, so its innovations last.
        is_too_sure = correlation > 0
    else:
        return Calibration("ok", ratio)
    return Calibration("overconfident" if is_too_sure else "underconfident", ratio, correlation)


def _log_ratio(top: Array, bottom: Array) -> Mean:
    """The logarithm of the ratio of two paired means, with its error by the delta method."""
    known = np.isfinite(top) & np.isfinite(bottom)
    if (count := int(known.sum())) < 2:
        return Mean(np.nan, np.nan, np.nan)
    top, bottom = top[known], bottom[known]
    with np.errstate(all="ignore"):
        scatter = np.std(top / top.mean() - bottom / bottom.mean(), ddof=1)
        return Mean(float(np.log(top.mean() / bottom.mean())), scatter / np.sqrt(count), count - 1)


def _correlation_if_real(job: Result, kept: Array) -> float:
    if "innovation_whiteness_p" not in job or job.context.get("has_truth", True):
        return np.nan
    p, correlation = (
        float(np.median(job[f"innovation_{name}"][kept]))
        for name in ("whiteness_p", "autocorrelation")
    )
    return correlation if p < _WHITENESS_LEVEL and abs(correlation) > _LEAST_CORRELATION else np.nan
