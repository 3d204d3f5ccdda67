"""The distribution at step 0."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...errors import InputError, Refusal
from ...numerics.arrays import Array, as_floats, shaped
from ...numerics.covariance import Covariance

Sampler = Callable[[int, Generator], ArrayLike]


@runtime_checkable
class Distribution(Protocol):
    """A frozen distribution of `scipy.stats`."""

    def rvs(self, *, random_state: Generator) -> ArrayLike: ...


class InitialLaw:
    def __init__(self, given: tuple[ArrayLike, ArrayLike] | Distribution | Sampler) -> None:
        self._given = given
        self.normal: tuple[Array, Covariance] | None = None
        self.diffuse = np.zeros(1, bool)
        moments = given if isinstance(given, tuple) and len(given) == 2 else _scipy_moments(given)
        if moments:
            mean = np.atleast_1d(as_floats(moments[0], "the initial mean"))
            if mean.ndim != 1 or not np.isfinite(mean).all():
                raise InputError("the initial mean must be a finite vector; flatten a grid")
            finite, self.diffuse = _without_infinities(moments[1], len(mean))
            self.normal = mean, Covariance(finite, len(mean), "the initial covariance")
        elif not callable(given) and not isinstance(given, Distribution):
            raise InputError(
                "initial must be a tuple (mean, covariance), a SciPy distribution, or a function "
                "(members, rng)"
            )
        self.size = self._sample(2, np.random.default_rng(0)).size // 2

    def moments(self) -> tuple[Array, Array] | None:
        """The mean and covariance of a normal law; a variance is infinite where it is diffuse."""
        if not self.normal:
            return None
        return self.normal[0], self.normal[1].matrix + np.diag(np.where(self.diffuse, np.inf, 0))

    def typical(self, members: int, rng: Generator) -> Array:
        """States to try functions on: a sample, with a variance of 1 where it is infinite."""
        return self._sample(members, rng) + self.diffuse * rng.standard_normal((members, self.size))

    def _sample(self, members: int, rng: Generator) -> Array:
        if self.normal and isinstance(self._given, tuple):
            sample: Array = self.normal[0] + self.normal[1].draw(members, rng)
            return sample
        if self.normal and self.diffuse.any():
            return np.tile(self.normal[0], (members, 1))
        if isinstance(self._given, Distribution):
            # Drawn one by one, since SciPy's univariate and multivariate laws read `size`
            # differently.
            drawn = [np.ravel(self._given.rvs(random_state=rng)) for _ in range(members)]
            return as_floats(drawn, "the initial sample")
        assert callable(self._given)
        return as_floats(self._given(members, rng), "the initial sample")

    def draw(self, members: int, rng: Generator) -> Array:
        if self.diffuse.any():
            raise Refusal(
                "a diffuse start (an infinite initial variance) cannot be sampled, as ensembles, a "
                "twin's truth and the blind forecast need: use kf in fb.estimate, or a finite one"
            )
        shape = (members, self.size)
        sample = shaped(self._sample(members, rng), shape, "the initial sample", "members, size")
        if not np.isfinite(sample).all():
            raise InputError("the initial sample must be finite")
        return sample


def _scipy_moments(given: Any) -> tuple[ArrayLike, ArrayLike] | None:
    """The mean and covariance of a frozen `norm` or `multivariate_normal`."""
    if type(given).__name__ == "multivariate_normal_frozen":
        return given.mean, given.cov
    if getattr(getattr(given, "dist", None), "name", None) == "norm":
        return np.ravel(given.mean()), np.ravel(given.var())
    return None


def _without_infinities(given: ArrayLike, size: int) -> tuple[Array, Array]:
    """The covariance with 0 for each infinite variance, and which variables (size,) have one."""
    values = as_floats(given, "the initial covariance")
    values = np.full(size, values.item()) if values.size == 1 else values
    if values.shape not in ((size,), (size, size)):
        return values, np.zeros(size, bool)
    diffuse = np.isposinf(values if values.ndim == 1 else np.diag(values))
    values[(np.flatnonzero(diffuse),) * values.ndim] = 0
    return values, diffuse
