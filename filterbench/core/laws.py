"""The laws of a reading's error."""

import math
from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.random import Generator

from ..errors import InputError
from ..numerics import portable
from ..numerics.arrays import Array
from ..plugins.boundary import LAW_RULES, guard
from ..plugins.declarations import well_behaved
from ..plugins.registry import name_of, register
from ..plugins.settings import Configurable, Positive, Range

_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
# A Kalman filter whose forecast expects no count at all must still not take one to be exact.
_LEAST_COUNT_VARIANCE = 0.01
_MOST_LOG_SD = 3.0  # At this sd, a typical reading is wrong by a factor of 20.


@well_behaved
class ErrorLaw(Configurable, ABC):
    """How each sensor's reading scatters about its `expected` value, independently of the others.

    This is the distribution of the observation error. Extend it and `register` it, and
    `observation.error=NAME` then chooses it. `sd` (sensors,) is the root of the observation's
    `error_covariance`.
    """

    registry_role: ClassVar[str] = "error"
    #: False if the expected value alone decides the scatter, so that the observation needs no
    #: noise.
    takes_sd: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        guard(cls, LAW_RULES)

    @abstractmethod
    def sample(self, expected: Array, sd: Array, rng: Generator) -> Array:
        """Draw readings, of the shape of `expected` (..., sensors)."""

    @abstractmethod
    def log_density(self, reading: Array, expected: Array, sd: Array) -> Array:
        """log p(reading | expected), (members, sensors), of one reading (sensors,)."""

    def variance(self, expected: Array, sd: Array) -> Array:
        """What Kalman filters take as R, (sensors,), from the forecast's (members, sensors)."""
        return sd**2

    def cannot_give(self, readings: Array) -> Array:
        """Which of these readings the law cannot give, whatever is expected. NaN is silent."""
        return np.zeros(readings.shape, bool)

    def plain_settings(self) -> dict[str, Any]:
        return {"name": name_of(self), **super().plain_settings()}


@register("normal")
@well_behaved
class Normal(ErrorLaw):
    """Additive and normal. It is the only law whose errors may be correlated."""

    def sample(self, expected: Array, sd: Array, rng: Generator) -> Array:
        return rng.normal(expected, sd)

    def log_density(self, reading: Array, expected: Array, sd: Array) -> Array:
        density: Array = -(((reading - expected) / sd) ** 2) / 2 - np.log(sd) - _LOG_ROOT_2_PI
        return density


@register("laplace")
@well_behaved
class Laplace(ErrorLaw):
    """Additive and double-exponential, with the given sd."""

    def sample(self, expected: Array, sd: Array, rng: Generator) -> Array:
        # NumPy's own draws, but with a logarithm that is the same on every processor.
        centred = 2 * rng.random(np.broadcast(expected, sd).shape) - 1
        size = -portable.log(np.maximum(1 - abs(centred), np.finfo(float).eps))
        return np.asarray(expected + sd / math.sqrt(2) * np.copysign(size, centred))

    def log_density(self, reading: Array, expected: Array, sd: Array) -> Array:
        scale = sd / math.sqrt(2)
        density: Array = -abs(reading - expected) / scale - np.log(2 * scale)
        return density


@register("student")
@well_behaved
class Student(ErrorLaw):
    """Additive and heavy-tailed: Student's t, scaled to have the given sd."""

    #: Set as `observation.error.degrees_of_freedom`. The fewer, the heavier the tails.
    degrees_of_freedom: Annotated[float, Range(2, exclude_low=True)] = 4.0

    def _scale(self, sd: Array) -> Array:
        return sd * math.sqrt(1 - 2 / self.degrees_of_freedom)

    def sample(self, expected: Array, sd: Array, rng: Generator) -> Array:
        errors = rng.standard_t(self.degrees_of_freedom, expected.shape)
        readings: Array = expected + self._scale(sd) * errors
        return readings

    def log_density(self, reading: Array, expected: Array, sd: Array) -> Array:
        nu, scale = self.degrees_of_freedom, self._scale(sd)
        peak = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
        fall = (nu + 1) / 2 * np.log1p(((reading - expected) / scale) ** 2 / nu)
        density: Array = peak - np.log(scale) - fall
        return density


@register("lognormal")
@well_behaved
class LogNormal(ErrorLaw):
    """The expected value times a log-normal factor of mean 1; the sd is that of its logarithm."""

    def sample(self, expected: Array, sd: Array, rng: Generator) -> Array:
        logarithms = rng.normal(-(_log_sd(sd) ** 2) / 2, sd, expected.shape)
        readings: Array = expected * portable.exp(logarithms)
        return readings

    def log_density(self, reading: Array, expected: Array, sd: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.log(reading / expected) / _log_sd(sd) + sd / 2
            density = -(z**2) / 2 - np.log(sd * abs(reading)) - _LOG_ROOT_2_PI
        # The error is a positive factor, so a reading has the sign of its expected value.
        density = np.where(reading == 0, 0.0, density)
        return np.where(np.sign(reading) == np.sign(expected), density, -np.inf)

    def variance(self, expected: Array, sd: Array) -> Array:
        mean_square = np.maximum((expected**2).mean(axis=0), 1e-200)
        variance: Array = mean_square * np.expm1(_log_sd(sd) ** 2)
        return variance

    def cannot_give(self, readings: Array) -> Array:
        return np.asarray(readings == 0)


def _log_sd(sd: Array) -> Array:
    if sd.max(initial=0) > _MOST_LOG_SD:
        raise InputError(
            f"the sd of a lognormal error is that of its logarithm, about 0.1 for 10%: it must be "
            f"at most {_MOST_LOG_SD:g}, not {sd.max():g}"
        )
    return sd


@register("poisson")
@well_behaved
class Poisson(ErrorLaw):
    """A count whose mean and variance are the expected value, or 0 where that is negative."""

    takes_sd = False

    def sample(self, expected: Array, sd: Array, rng: Generator) -> Array:
        return rng.poisson(expected.clip(0)).astype(float)

    def log_density(self, reading: Array, expected: Array, sd: Array) -> Array:
        from scipy.special import gammaln, xlogy

        mean = expected.clip(0)
        return np.asarray(xlogy(reading, mean) - mean - gammaln(reading + 1))

    def variance(self, expected: Array, sd: Array) -> Array:
        variance: Array = self._variances(expected.clip(0)).mean(axis=0)
        return variance.clip(_LEAST_COUNT_VARIANCE)

    def _variances(self, mean: Array) -> Array:
        return mean

    def cannot_give(self, readings: Array) -> Array:
        return np.asarray((readings < 0) | (readings % 1 > 0))


@register("negative_binomial")
@well_behaved
class NegativeBinomial(Poisson):
    """A count that scatters more than Poisson's: its variance is mean + mean² / `size`."""

    #: Set as `observation.error.size`. The smaller, the more scatter; a large one gives Poisson's.
    size: Positive = 10.0

    def sample(self, expected: Array, sd: Array, rng: Generator) -> Array:
        return super().sample(rng.gamma(self.size, expected.clip(0) / self.size), sd, rng)

    def log_density(self, reading: Array, expected: Array, sd: Array) -> Array:
        from scipy.special import betaln, xlogy

        k, odds = self.size, expected.clip(0) / self.size
        ways = -np.log(k + reading) - betaln(k, reading + 1)
        return np.asarray(ways + xlogy(reading, odds) - (k + reading) * np.log1p(odds))

    def _variances(self, mean: Array) -> Array:
        return np.asarray(mean + mean**2 / self.size)
