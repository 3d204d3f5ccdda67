"""Sensors on the first field of any model, at fixed places or along moving tracks."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np

from filterbench import Array, GaussianObservation, Range, SettingError, register, well_behaved
from filterbench.core.gaussian import Noise
from filterbench.errors import BrokenContract
from filterbench.numerics import portable
from filterbench.numerics.arrays import Indices
from filterbench.numerics.memory_order import picked
from filterbench.plugins.settings import Count, Finite, Positive

# Sensors on the first field of any model.

_OPERATORS: dict[str, Callable[[Array], Array]] = {
    "square": np.square,
    "abs": np.abs,
    "tanh": portable.tanh,
    "arctan": portable.arctan,
}
# Each operator's value and derivative, for filters, which need not round alike on every processor.
_TANGENTS: dict[str, Callable[[Array], tuple[Array, Array | float]]] = {
    "identity": lambda x: (x, 1.0),
    "square": lambda x: (x * x, 2 * x),
    "abs": lambda x: (abs(x), np.sign(x)),
    "tanh": lambda x: (np.tanh(x), np.cosh(x) ** -2),
    "arctan": lambda x: (np.arctan(x), 1 / (1 + x * x)),
}
_MOST_CORRELATED = 5000  # A full R of this many sensors is 200 MB.


@register("direct")
@well_behaved
class DirectSensors(GaussianObservation):
    """Reads the variables of the first field themselves, or a function of each.

    It is the usual observation of the standard problems. By default it reads all, with R = I.
    """

    #: The sd of each reading's error.
    sigma: Positive = 1.0
    #: It reads every `stride`-th variable, beginning with variable 0.
    stride: Count = 1
    #: The stride goes through only this many variables. By default, all.
    first: Count | None = None
    #: In place of a stride: the variables to read, numbered from 0.
    variables: list[int] | None = None
    #: The function of each variable that is read.
    operator: Literal["identity", "square", "abs", "tanh", "arctan"] = "identity"
    #: Variables k apart have errors that correlate as this to the power k.
    correlation: Annotated[float, Range(-0.999, 0.999)] = 0.0
    #: The errors' whole covariance R (sensors, sensors), in place of `sigma` and `correlation`.
    covariance: list[list[Finite]] | None = None

    def prepare(self) -> None:
        size = self.model.space.target.size
        if self.variables is not None and self.stride != 1:
            raise SettingError("variables", "cannot be combined with a stride; set stride=1")
        end = min(self.first or size, size)
        listed = range(0, end, self.stride) if self.variables is None else self.variables
        self.columns = np.array(listed, int)
        if len(set(listed)) < len(listed) or not all(0 <= column < size for column in listed):
            raise SettingError("variables", f"must be different numbers from 0 to {size - 1}")
        self.positions = self.model.space.positions[self.columns]
        if self.operator == "identity":
            self.wrap_periods = self.model.space.wrapping.periods[self.columns]
        self._leading = self.variables is None and self.stride == 1
        self._covariance = self._error_covariance()

    def _error_covariance(self) -> Array:
        sensors = len(self.columns)
        if self.covariance is not None:
            if self.correlation:
                raise SettingError("covariance", "cannot be combined with a correlation")
            if [len(row) for row in self.covariance] != [sensors] * sensors:
                raise SettingError("covariance", f"must be {sensors} × {sensors}, one row a sensor")
            R = np.array(self.covariance)
            try:
                Noise(R).check("it")
            except BrokenContract:
                raise SettingError(
                    "covariance", "must be symmetric and positive definite"
                ) from None
            return R
        variance = self.sigma * self.sigma  # The C library's power follows the processor.
        if not self.correlation:
            return np.full(sensors, variance)
        if sensors > _MOST_CORRELATED:
            raise SettingError("correlation", f"needs at most {_MOST_CORRELATED} sensors")
        apart = abs(np.subtract.outer(self.columns, self.columns))
        covariance: Array = variance * portable.powers(self.correlation, apart.max() + 1)[apart]
        return covariance

    def predict(self, ensemble: Array, t: int) -> Array:
        seen = ensemble[:, : len(self.columns)] if self._leading else picked(ensemble, self.columns)
        return seen if self.operator == "identity" else _OPERATORS[self.operator](seen)

    def log_likelihood_gradient(self, ensemble: Array, reading: Array, t: int) -> Array | None:
        if not self.has_normal_errors or self.reading_wrapping:
            return None
        present, noise = self.noise(reading, t)
        is_whole = self._leading and len(present) == ensemble.shape[1]
        columns = slice(None) if is_whole else self.columns[present]
        value, slope = _TANGENTS[self.operator](ensemble[:, columns])
        misfit, gradient = reading[present] - value, np.zeros(ensemble.shape)
        scaled = misfit / noise.variances if noise.independent else misfit @ noise.precision
        gradient[:, columns] = slope * scaled
        return gradient

    def linear_operator(self) -> Array | None:
        return self.model.space.selection(self.columns) if self.operator == "identity" else None

    def reads_target(self) -> Array:
        return np.full(len(self.columns), self.operator == "identity")

    def error_covariance(self, expected: Array, t: int) -> Array:
        return self._covariance


# Sensors that read other variables each time, as a satellite's tracks do.


@register("moving")
@well_behaved
class MovingSensors(GaussianObservation):
    """Reads `count` evenly spaced variables, all shifted at random for each reading.

    Of the first field's n variables, sensor j reads number ⌊n j / `count`⌋ + s, with an error of sd
    `sigma` (Sakov and Oke 2008). The shift s is below ⌊n / `count`⌋, and follows from `shift_seed`
    and the time alone, so it is the same for the truth, for every filter and in every run.
    """

    #: The number of sensors.
    count: Count = 10
    #: The sd of each reading's error, in the variables' units.
    sigma: Positive = 1.0
    #: The seed of the shifts.
    shift_seed: Annotated[int, Range(0)] = 0

    def prepare(self) -> None:
        size = self.model.space.target.size
        if self.count > size:
            raise SettingError("count", f"must be at most the {size} variables, not {self.count}")
        self._unshifted, self._shifts = (
            size * np.arange(self.count) // self.count,
            size // self.count,
        )
        self.positions = self.positions_at(1)
        periods = self.model.space.wrapping.periods[:size]
        if np.ptp(periods):
            raise SettingError("name", "moving sensors need variables that all wrap alike, or none")
        self.wrap_periods = float(periods[0])

    def columns_at(self, t: int) -> Indices:
        """The variable that each sensor reads at time `t`, (sensors,)."""
        return self._unshifted + np.random.default_rng([self.shift_seed, t]).integers(self._shifts)

    def positions_at(self, t: int) -> Array:
        return self.model.space.positions[self.columns_at(t)]

    def predict(self, ensemble: Array, t: int) -> Array:
        return ensemble.take(self.columns_at(t), axis=1)

    def reads_target(self) -> Array:
        return np.full(self.count, True)

    def error_covariance(self, expected: Array, t: int) -> Array:
        return np.full(self.count, self.sigma**2)
