"""From the scores of runs to statements about filters."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

CONFIDENCE = 0.95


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
