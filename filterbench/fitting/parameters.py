"""The parameters of a fit, and the free coordinates in which they have no bounds."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit, logit

from ..errors import InputError, unknown
from ..numerics.arrays import Array

Bounds = Mapping[str, tuple[float | None, float | None]]


class Parameters:
    """A coordinate is a logit between two bounds, a logarithm beside one, and else the value.

    Values and coordinates are (..., parameters).
    """

    def __init__(
        self, start: Mapping[str, float], priors: Mapping[str, Any], bounds: Bounds
    ) -> None:
        if not isinstance(start, Mapping) or not start:
            raise InputError('start must give each parameter a number, as in {"R": 1.0}')
        self.names, self.priors = list(start), dict(priors)
        for what, given in (("priors", priors), ("bounds", bounds)):
            for name in given.keys() - start.keys():
                raise InputError(f"{what}: {unknown('parameter', name, start)}")
        limits = [_limits(name, priors.get(name), bounds.get(name)) for name in start]
        self.low, self.high = np.array(limits).T
        self.start = np.array(
            [_start(name, start[name], *own) for name, own in zip(start, limits, strict=True)]
        )
        self._has_low, self._has_high = np.isfinite(self.low), np.isfinite(self.high)
        self._has_both, self.is_bounded = (
            self._has_low & self._has_high,
            self._has_low | self._has_high,
        )

    def values(self, free: Array) -> Array:
        with np.errstate(all="ignore"):
            between = self.low + (self.high - self.low) * expit(free)
            return self._by_bounds(between, self.low + np.exp(free), self.high - np.exp(free), free)

    def free(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            between = logit((values - self.low) / (self.high - self.low))
            above, below = np.log(values - self.low), np.log(self.high - values)
        return self._by_bounds(between, above, below, values)

    def slopes(self, free: Array) -> Array:
        """The size of each value's derivative by its coordinate."""
        with np.errstate(all="ignore"):
            between = (self.high - self.low) * expit(free) * expit(-free)
            return self._by_bounds(between, np.exp(free), np.exp(free), np.ones(free.shape))

    def _by_bounds(self, both: Array, low: Array, high: Array, neither: Array) -> Array:
        one = np.where(self._has_low, low, np.where(self._has_high, high, neither))
        return np.where(self._has_both, both, one)

    def scales(self, free: Array) -> Array:
        """A first guess of a large change in each coordinate."""
        return np.where(self.is_bounded | (free == 0), 1, abs(free))

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def log_prior(self, free: Array) -> float:
        """The density of the coordinates, up to a constant. With no prior, a value's is flat."""
        values = self.named(self.values(free))
        with np.errstate(divide="ignore"):
            total = np.log(self.slopes(free)).sum()
        return float(total + sum(prior.logpdf(values[name]) for name, prior in self.priors.items()))

    def require_proper_priors(self) -> None:
        for name, has_both in zip(self.names, self._has_both, strict=True):
            if name not in self.priors and not has_both:
                raise InputError(
                    f"pmmh needs a prior for {name}: a SciPy distribution, or two finite bounds, "
                    "between which it is flat"
                )


def _limits(name: str, prior: Any, bounds: Any) -> tuple[float, float]:
    low, high = -math.inf, math.inf
    if prior is not None:
        if not hasattr(prior, "logpdf") or not hasattr(prior, "support") or callable(prior):
            raise InputError(
                f"the prior of {name} must be a frozen, continuous SciPy distribution, such as "
                "scipy.stats.norm(0, 1)"
            )
        low, high = map(float, prior.support())
        if math.isnan(low):
            raise InputError(
                f"the prior of {name} has arguments that its distribution does not take"
            )
    if bounds is not None:
        try:
            least, most = bounds
            low = max(low, -math.inf if least is None else float(least))
            high = min(high, math.inf if most is None else float(most))
        except (TypeError, ValueError):
            raise InputError(
                f"the bounds of {name} must be (least, greatest), not {bounds!r}"
            ) from None
    if not low < high:
        raise InputError(f"the bounds of {name} leave no room: from {low:g} to {high:g}")
    return low, high


def _start(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, str) or np.ndim(value) or not np.isreal(value) or value is None:
        raise InputError(f"the start of {name} must be one number, not {value!r:.40}")
    if not low < value < high:
        raise InputError(f"{name} starts at {value:g}, which is not between {low:g} and {high:g}")
    return float(value)
