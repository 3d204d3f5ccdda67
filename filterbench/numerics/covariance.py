"""Covariances as users give them, and a normal error with the factors of its covariance."""

from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..errors import BrokenContract, InputError
from . import portable
from .arrays import Array, Indices, as_floats
from .compiled import strict_helper

# A normal error, and the factors of its covariance.

# A correlation matrix with an eigenvalue below this cannot be inverted reliably.
_SINGULAR_BELOW = 1e-12


class Noise:
    """A normal reading error, from its variances (sensors,) or covariance (sensors, sensors)."""

    def __init__(self, covariance: Array) -> None:
        diagonal = covariance if covariance.ndim == 1 else np.diag(covariance)
        self.independent = bool(np.count_nonzero(covariance) == np.count_nonzero(diagonal))
        # `np.diag` gives a read-only view, for which Numba would compile each kernel again.
        self.covariance = np.array(diagonal, float) if self.independent else covariance

    def __len__(self) -> int:
        return len(self.covariance)

    def of(self, sensors: Indices) -> "Noise":
        """The error of some of the sensors, given in rising order."""
        if len(sensors) == len(self):
            return self
        return Noise(self.covariance[sensors if self.independent else np.ix_(sensors, sensors)])

    @cached_property
    def matrix(self) -> Array:
        """R, (sensors, sensors)."""
        return np.diag(self.covariance) if self.independent else self.covariance

    @cached_property
    def variances(self) -> Array:
        """The diagonal of R, (sensors,)."""
        return self.covariance if self.independent else np.diag(self.covariance).astype(float)

    @cached_property
    def sds(self) -> Array:
        """Each sensor's standard deviation, (sensors,)."""
        return np.sqrt(self.variances)

    @cached_property
    def pivots(self) -> Array:
        """Each sensor's variance given the errors of those before it, (sensors,)."""
        return self.covariance if self.independent else np.diag(self._root) ** 2

    @cached_property
    def precision(self) -> Array:
        """R⁻¹, (sensors, sensors)."""
        return np.linalg.inv(self.matrix)

    @cached_property
    def _root(self) -> Array:
        return np.sqrt(self.covariance) if self.independent else np.linalg.cholesky(self.covariance)

    @cached_property
    def _inverse_root(self) -> Array:
        return 1 / self._root if self.independent else np.linalg.inv(self._root)

    @cached_property
    def _log_scale(self) -> Array:
        diagonal = self._root if self.independent else np.diag(self._root)
        scale: Array = np.log(diagonal * np.sqrt(2 * np.pi))
        return scale

    def colour(self, white: Array) -> Array:
        """Errors with this covariance, from standard normals (..., sensors)."""
        errors: Array = white * self._root if self.independent else white @ self._root.T
        return errors

    def colour_portably(self, white: Array) -> Array:
        """A slower `colour` that gives the same bits on every processor, for readings."""
        if self.independent:
            return self.colour(white)
        return portable.product(white, self._portable_root)

    @cached_property
    def _portable_root(self) -> Array:
        return portable.upper_root(self.covariance)

    def whiten(self, residuals: Array) -> Array:
        """R^(-1/2) applied to residuals (..., sensors), so that their errors are standard."""
        root = self._inverse_root
        white: Array = residuals * root if self.independent else residuals @ root.T
        return white

    def log_terms(self, residuals: Array) -> Array:
        """Each sensor's log density given those before it, (..., sensors)."""
        terms = self.whiten(residuals)
        terms *= terms
        terms *= -0.5
        terms -= self._log_scale
        return terms

    @cached_property
    def log_peak(self) -> float:
        """The log density of no error at all."""
        return -float(self._log_scale.sum())

    def check(self, what: str) -> None:
        """Refuse a covariance that no filter can invert."""
        if len(bad := np.flatnonzero(~((self.variances > 0) & np.isfinite(self.variances)))):
            raise BrokenContract(
                f"{what} gives a sensor the error variance {self.variances[bad[0]]:g}, and each "
                "must be finite and above 0: give an exact sensor a small one"
            )
        if not self.independent:
            correlations = self.covariance / np.outer(*[np.sqrt(self.variances)] * 2)
            if not np.allclose(correlations, correlations.T, rtol=0, atol=1e-6):
                raise BrokenContract(f"{what} gives a covariance that is not symmetric")
            try:
                np.linalg.cholesky(correlations - _SINGULAR_BELOW * np.eye(len(self)))
            except np.linalg.LinAlgError:
                raise BrokenContract(
                    f"{what} gives a covariance that is singular, or not positive definite: "
                    "add a little to its diagonal, or leave out sensors that repeat others"
                ) from None


# A covariance as a user gives it: one variance, a variance for each variable, or a matrix.

_FEW_COLUMNS = 16


class Covariance:
    """`values` is (size,) or (size, size). It may be singular, and even zero."""

    def __init__(self, given: object, size: int, what: str) -> None:
        values = as_floats(given, what)
        self.values = values = np.full(size, values.item()) if values.size == 1 else values
        if values.shape not in ((size,), (size, size)):
            raise InputError(
                f"{what} must be a variance, {size} of them, or a {size} × {size} covariance; "
                f"its shape is {values.shape}"
            )
        variances = values if values.ndim == 1 else np.diag(values)
        if not np.isfinite(values).all() or (variances < 0).any():
            raise InputError(f"{what} must be finite, with no variance below 0")
        self.is_zero = not values.any()
        self._root = sd = np.sqrt(variances)
        if values.ndim == 2:
            correlations = values / np.outer(*[np.where(sd > 0, sd, 1)] * 2)
            eigenvalues, V = np.linalg.eigh(correlations)
            if not np.allclose(correlations, correlations.T) or eigenvalues.min() < -1e-8:
                raise InputError(f"{what} must be symmetric and positive semi-definite")
            self._root = (V * np.sqrt(eigenvalues.clip(0))).T * sd

    @property
    def matrix(self) -> Array:
        return np.diag(self.values) if self.values.ndim == 1 else self.values

    def draw(self, members: int, rng: Generator) -> Array:
        """(members, size)"""
        white = rng.standard_normal((members, len(self.values)))
        noise: Array = white * self._root if self.values.ndim == 1 else white @ self._root
        return noise

    def add_to(self, states: Array, rng: Generator) -> None:
        """Add a `draw` to float64 states (members, size), in place."""
        if states.shape[1:] == self.values.shape and len(self.values) <= _FEW_COLUMNS:
            _add_scaled(states, rng.standard_normal(states.shape), self._root)
        else:
            states += self.draw(len(states), rng)


@strict_helper
def _add_scaled(states: Array, white: Array, sds: Array) -> None:
    """NumPy is slow to broadcast over rows of a few numbers."""
    for column in range(len(sds)):
        for member in range(len(states)):
            states[member, column] += white[member, column] * sds[column]
