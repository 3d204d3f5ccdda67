"""From the scores of runs to statements about filters."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array

CONFIDENCE = 0.95
_ROUNDING = 1e-7  # Two ways to the same answer are not a difference.


class GeometricMean(NamedTuple):
    """A geometric mean, its confidence interval, and the geometric sd of the values."""

    value: float
    low: float
    high: float
    gsd: float


def geometric_mean(ratios: Array) -> GeometricMean:
    """Equation 20 of Otsuka, Work and Song (2015), with Student's interval on the logarithms.

    One run has no interval. A run that blew up makes the mean infinite.
    """
    from scipy.special import stdtrit

    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(ratios)
        centre = logs.mean()
    if len(logs) < 2 or not np.isfinite(centre):
        return GeometricMean(float(np.exp(centre)), np.nan, np.nan, np.nan)
    sd = logs.std(ddof=1)
    margin = stdtrit(len(logs) - 1, (1 + CONFIDENCE) / 2) * sd / np.sqrt(len(logs))
    return GeometricMean(*map(float, np.exp([centre, centre - margin, centre + margin, sd])))


def real_differences(logs: Array) -> Array:
    """Which pairs of jobs differ, (jobs, jobs), from scores near 1, or their logs (jobs, runs).

    Each pair gets a paired t-test over the runs that both have (NaN marks the others), or a sign
    test where one of them blew up. Holm's method holds the chance of any false difference to 5%.
    """
    p = np.concatenate([[], *(_p_values(logs[i], logs[i + 1 :]) for i in range(len(logs)))])
    return holm(p, len(logs))


def holm(p: Array, jobs: int) -> Array:
    """Which pairs differ, (jobs, jobs), from their p-values in the order of the upper triangle."""
    pairs, order = np.triu_indices(jobs, 1), np.argsort(p)
    passed = np.logical_and.accumulate(p[order] * np.arange(len(p), 0, -1) <= 1 - CONFIDENCE)
    real = np.zeros((jobs, jobs), bool)
    real[pairs[0][order], pairs[1][order]] = passed
    return real | real.T


def _p_values(one: Array, others: Array) -> Array:
    from scipy.special import bdtr, stdtr

    with np.errstate(invalid="ignore", divide="ignore"):
        gaps = others - one
        gaps[abs(gaps) < _ROUNDING] = 0
        count = np.isfinite(gaps).sum(axis=1)
        mean = np.nansum(gaps, axis=1) / count
        sd = np.sqrt(np.nansum((gaps - mean[:, None]) ** 2, axis=1) / (count - 1))
        by_size = 2 * stdtr(count - 1, -abs(mean) * np.sqrt(count) / sd)
    above, below = (gaps > 0).sum(axis=1), (gaps < 0).sum(axis=1)
    by_sign = 2 * bdtr(np.minimum(above, below), above + below, 0.5)
    p = np.where(np.isinf(gaps).any(axis=1), by_sign, by_size)
    # Blowing up in every run, beside a job that never does, needs no test.
    p[(count == 0) & (above + below > 1) & (np.minimum(above, below) == 0)] = 0
    return np.where(np.isnan(p), 1.0, p)
