"""With no truth: whether a filter's innovations are white, as those of a sound filter are."""

from typing import NamedTuple

import numpy as np

from ..core.interfaces import Belief
from ..numerics.arrays import Array
from .base import Collector, ReadingTarget, Variable

#: A sensor with fewer readings is not tested.
FEWEST_READINGS = 20


class Whiteness(NamedTuple):
    p_value: float
    #: Between a sensor's successive readings; a mean over sensors, weighted by their readings.
    autocorrelation: float


def ljung_box(series: Array) -> Whiteness:
    """The test of Ljung and Box (1978) on a series (n,) with no gaps, over about ln n lags."""
    from scipy.special import chdtrc

    n, centred = len(series), series - series.mean()
    lags = np.arange(1, round(np.log(n)) + 1)
    r = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    statistic = n * (n + 2) * (r**2 / (n - lags)).sum()
    return Whiteness(float(chdtrc(len(lags), statistic)), float(r[0]))


def whiteness(innovations: Array) -> Whiteness:
    """Of standardised `innovations` (steps, sensors), with NaN where a sensor was silent.

    A sound filter's innovations are uncorrelated however far apart they are, so each sensor's gaps
    are closed. The least of the sensors' p-values is corrected for their number, as by Šidák.
    """
    read = [column[np.isfinite(column)] for column in innovations.T]
    tested = [each for each in read if len(each) >= FEWEST_READINGS and np.ptp(each) > 0]
    if not tested:
        return Whiteness(np.nan, np.nan)
    p, r = np.array([ljung_box(each) for each in tested]).T
    with np.errstate(divide="ignore"):
        corrected = -np.expm1(len(p) * np.log1p(-p.min()))
    return Whiteness(float(corrected), float(np.average(r, weights=[*map(len, tested)])))


class Innovations(Collector):
    """Each reading less its forecast, over the predicted sd, which includes the reading's error."""

    def __init__(self, target: ReadingTarget, burn_in: int) -> None:
        self._target, self._burn_in, self._reached = target, burn_in, 0
        self._mean, self._variance = np.full((2, *target.truth.shape), np.nan)

    def __call__(self, t: int, belief: Belief) -> None:
        expected, self._reached = self._target.view(t, belief), t
        self._mean[t], self._variance[t] = expected.ensemble[0], expected.variance

    def results(self) -> dict[str, Variable]:
        standardised = (self._target.truth - self._mean) / np.sqrt(self._variance)
        is_whole = self._reached == len(standardised) - 1
        p, r = whiteness(standardised[self._burn_in :]) if is_whole else (np.nan, np.nan)
        return {
            "innovation_whiteness_p": Variable((), p, "1", "p-value of the Ljung-Box test"),
            "innovation_autocorrelation": Variable((), r, "1", "between successive readings"),
        }
