"""From the scores of runs to statements about filters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array

CONFIDENCE = 0.95
# The chance that any of several equal jobs is called behind. It is under 5%, to leave room for
# scores that are not normal.
_FAMILY_LEVEL = 0.04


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


# How far a score, or the difference of two, could be from its value on other runs or other data.
#
# In a twin experiment the runs are independent, and that is all. Recorded data are the same in
# every run, so there the uncertainty is that of the data: of its blocks of time, and of its
# sensors.

# Blocks are merged until each is this many correlation times long, within these numbers of them.
_CORRELATION_TIMES, _FEWEST_BLOCKS, _MOST_BLOCKS = 4, 4, 12
_MOST_CORRELATION = 0.95
#: With fewer sensors than this, nothing can be said of other sensors.
FEWEST_SENSORS = 4
_MOST_GROUPS = 12  # Of neighbouring sensors, whose errors are alike.
_POWER = 0.8


class Sample(NamedTuple):
    """A score's value in each run.

    On recorded data, `shares` (blocks, sensors) are what each part of them adds to the mean's
    error, to first order. They sum to 0.
    """

    runs: Array
    shares: Array | None = None

    def times(self, factor: float) -> "Sample":
        return Sample(factor * self.runs, None if self.shares is None else factor * self.shares)

    def minus(self, other: "Sample") -> "Sample":
        """The paired difference, over the runs that both have."""
        count = min(len(self.runs), len(other.runs))
        with np.errstate(invalid="ignore"):
            gaps = self.runs[:count] - other.runs[:count]
        if self.shares is None or other.shares is None:
            return Sample(gaps)
        is_alike = self.shares.shape == other.shares.shape
        return Sample(gaps, self.shares - other.shares if is_alike else np.empty((0, 0)))


class Mean(NamedTuple):
    """A mean with its standard error and degrees of freedom. The error is NaN if it is unknown."""

    value: float
    error: float
    freedom: float

    @property
    def interval(self) -> tuple[float, float]:
        from scipy.special import stdtrit

        margin = float(stdtrit(self.freedom, (1 + CONFIDENCE) / 2)) * self.error
        return self.value - margin, self.value + margin

    @property
    def p_value(self) -> float:
        """The two-sided p-value of the hypothesis that the true mean is 0."""
        from scipy.special import stdtr

        with np.errstate(divide="ignore", invalid="ignore"):
            p = 2 * stdtr(self.freedom, -abs(np.float64(self.value) / self.error))
        return float(np.nan_to_num(p, nan=1))

    def times_as_much(self, distance: float, jobs: int) -> float:
        """How many times larger the sample must be to show this `distance`, four times in five.

        That is by the test of `behind_the_best`, among so many `jobs`.
        """
        from scipy.special import ndtri

        needed = ndtri(1 - _level_of_a_pair(jobs) / 2) + ndtri(_POWER)
        return float((needed * self.error / distance) ** 2) if distance else np.inf


def behind_the_best(gaps: Sequence[Mean]) -> list[bool]:
    """Which jobs are shown to be behind the best, from each one's paired difference from it.

    The data chose the best, so any pair of jobs could have been tested. The clearest difference is
    tested first, with Bonferroni's correction for all pairs, and a job that is behind then leaves
    the count, as in a model confidence set (Hansen, Lunde and Nason 2011).
    """
    p = np.array([0.0 if np.isinf(gap.value) else gap.p_value for gap in gaps])
    order, is_behind = np.argsort(p), np.zeros(len(p), bool)
    levels = [_level_of_a_pair(jobs) for jobs in range(len(p) + 1, 1, -1)]
    is_behind[order] = np.logical_and.accumulate(p[order] <= levels)
    return [bool(each) for each in is_behind]


def _level_of_a_pair(jobs: int) -> float:
    return _FAMILY_LEVEL / (jobs * (jobs - 1) / 2)


def mean_of(sample: Sample) -> Mean:
    runs, shares = sample
    with np.errstate(invalid="ignore"):
        value = float(runs.mean())
        by_runs = runs.var(ddof=1) / len(runs) if len(runs) > 1 else np.nan
    if shares is None:
        return Mean(value, float(np.sqrt(by_runs)), len(runs) - 1)
    if len(shares) < _FEWEST_BLOCKS or not np.isfinite(shares).all():
        return Mean(value, np.nan, np.nan)
    by_data, freedom = _variance_by_data(shares)
    # What a filter draws once for a whole run is in no block, so the runs' own scatter is added.
    return Mean(value, float(np.sqrt(by_data + np.nan_to_num(by_runs))), freedom)


def _variance_by_data(shares: Array) -> tuple[float, int]:
    """Clustered both by time and by sensor (Cameron, Gelbach and Miller 2011)."""
    correlation = _correlation(shares.sum(axis=1))
    fitting = len(shares) * (1 - correlation) / (1 + correlation) / _CORRELATION_TIMES
    blocks = _merging(len(shares), int(np.clip(fitting, _FEWEST_BLOCKS, _MOST_BLOCKS)))
    merged = blocks @ shares
    by_time = _scatter(merged.sum(axis=1)) * _shortfall(blocks, correlation)
    by_time *= len(blocks) / (len(blocks) - 1)  # As a jackknife does, for errors' heavy tails.
    if shares.shape[1] < FEWEST_SENSORS:
        return by_time, len(blocks) - 1
    cells = merged @ _merging(shares.shape[1], min(shares.shape[1], _MOST_GROUPS)).T
    by_sensor = _scatter(cells.sum(axis=0))
    both = max(by_time + by_sensor - _scatter(cells), by_time, by_sensor)
    return both, min(cells.shape) - 1


def _scatter(shares: Array) -> float:
    return float((shares**2).sum() * shares.size / (shares.size - 1))


def _merging(count: int, groups: int) -> Array:
    """(groups, count): sums neighbours into groups of nearly equal size."""
    return np.asarray(1.0 * (np.arange(count) * groups // count == np.arange(groups)[:, None]))


def _correlation(shares: Array) -> float:
    """The lag-one autocorrelation of the blocks, corrected for a short series (Kendall 1954).

    It is raised by its own standard error, since too low a guess costs more than too high a one.
    """
    plain = shares[1:] @ shares[:-1] / max(shares @ shares, 1e-300)
    doubt = np.sqrt((1 - plain**2) / len(shares))
    return float(np.clip(plain + (1 + 3 * plain) / len(shares) + doubt, 0, _MOST_CORRELATION))


def _shortfall(blocks: Array, correlation: float) -> float:
    """The factor by which merged blocks understate the variance, as they are still correlated."""
    places = np.arange(blocks.shape[1])
    covariance = correlation ** abs(places - places[:, None])
    centred = blocks - blocks.mean(axis=1, keepdims=True)
    shown = np.trace(centred @ covariance @ centred.T) * len(blocks) / (len(blocks) - 1)
    return float(covariance.sum() / shown)
