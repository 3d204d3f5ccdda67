"""A normal error, and the factors of its covariance."""

from functools import cached_property

import numpy as np

from . import portable
from .arrays import Array, Indices
from .errors import BrokenContract

# Of the smallest eigenvalue of the correlations, below which rounding decides the inverse.
_SINGULAR_BELOW = 1e-12


class Noise:
    """A normal reading error, from its variances (sensors,) or covariance (sensors, sensors)."""

    def __init__(self, covariance: Array) -> None:
        diagonal = covariance if covariance.ndim == 1 else np.diag(covariance)
        self.independent = bool(np.count_nonzero(covariance) == np.count_nonzero(diagonal))
        # A kernel is compiled again for each kind of array, such as a read-only view.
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
