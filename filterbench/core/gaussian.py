"""Sensors with additive normal errors."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from numpy.random import Generator

from .arrays import Array, Indices
from .interfaces import Observation
from .settings import Count, Probability

NEEDS_ADDITIVE_ERRORS = "it needs readings with an additive normal error of known covariance"


class Noise:
    """A normal reading error, from its variances (sensors,) or covariance (sensors, sensors)."""

    def __init__(self, covariance: Array) -> None:
        diagonal = covariance if covariance.ndim == 1 else np.diag(covariance)
        self.independent = bool(np.count_nonzero(covariance) == np.count_nonzero(diagonal))
        self.covariance = diagonal if self.independent else covariance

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
        return self.covariance if self.independent else np.diag(self.covariance)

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


class GaussianObservation(Observation):
    """reading = predict(state) + a normal error. Kalman filters need this form.

    Sensors report at every `every`-th step, and each then stays silent with probability `missing`.
    """

    every: Count = 1
    missing: Probability = 0.0

    @abstractmethod
    def error_covariance(self, expected: Array, t: int) -> Array:
        """The errors' variances (sensors,) or covariance (sensors, sensors).

        `expected` (sensors,) is about what the sensors read, for errors that grow with it.
        """

    def noise(self, reading: Array, t: int) -> tuple[Indices, Noise]:
        """The sensors that are present in `reading`, and their error."""
        present = (reading == reading).nonzero()[0]
        return present, self._whole_noise(reading, t).of(present)

    def _whole_noise(self, expected: Array, t: int) -> Noise:
        covariance = np.asarray(self.error_covariance(expected, t), float)
        # Most sensors have the same error every time, and its factors are worth keeping.
        known: tuple[bytes, Noise] | None = vars(self).get("_known_noise")
        if known is None or known[0] != covariance.tobytes():
            known = vars(self)["_known_noise"] = covariance.tobytes(), Noise(covariance.copy())
        return known[1]

    def log_likelihood_terms(self, ensemble: Array, reading: Array, t: int) -> Array:
        """The log likelihood split over the present sensors, (members, present)."""
        present, noise = self.noise(reading, t)
        predicted = self.predict(ensemble, t)
        if len(present) < len(reading):
            predicted, reading = predicted[:, present], reading[present]
        return noise.log_terms(reading - predicted)

    def log_likelihood(self, ensemble: Array, reading: Array, t: int) -> Array:
        terms = self.log_likelihood_terms(ensemble, reading, t)
        return terms[:, 0] if terms.shape[1] == 1 else terms @ np.ones(terms.shape[1])

    def sample(self, state: Array, t: int, rng: Generator) -> Array:
        expected = self.predict(state[None], t)[0]
        errors = self._whole_noise(expected, t).colour(rng.standard_normal(len(expected)))
        reading: Array = expected + errors
        self.thin(reading[None], np.array([t]), rng)
        return reading

    def thin(self, readings: Array, steps: Indices, rng: Generator) -> None:
        """Apply `every` and `missing` to the readings (steps, sensors) of these steps, in place."""
        if self.missing:
            readings[rng.random(readings.shape) < self.missing] = np.nan
        if self.every > 1:
            readings[steps % self.every > 0] = np.nan
