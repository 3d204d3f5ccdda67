"""An observation made of a plain function."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...errors import InputError
from ...numerics.arrays import Array
from ...numerics.memory_order import picked
from ...plugins.declarations import is_written_for
from ...plugins.settings import plain
from ..gaussian import GaussianObservation, as_law
from ..geometry import as_positions
from ..interfaces import Model
from ..laws import ErrorLaw
from ..protocols import AffineMaps
from ..timeline import Timeline
from .linearity import affine_parts, fixed_matrix
from .model import (
    Covariances,
    Function,
    already_checked,
    calling_module,
    on_copies,
    registrable,
    tried_states,
)
from .noise import StepNoise
from .state_function import StateFunction


@on_copies
class FunctionObservation(GaussianObservation):
    """reading = function(state) + an error with the covariance `noise`.

    Args:
        model: The `Model` whose states the sensors read.
        function: The observation operator h, of one state (size,) or of an ensemble (members,
            size); or the matrix H (sensors, size). It may also take `t`, `dt` and `u`.
        noise: The error's covariance R: one variance, a variance for each sensor, or a matrix; or
            a function of `t`, `dt` or `u` that gives one of those. Counts need none.
        vectorized: As for a `FunctionModel`.
        positions: Where the sensors are, or a function from `t` to that. By default, a sensor that
            reads one variable is at that variable's place.
        period: That of readings that are angles.
        every: The sensors report at every step that is a multiple of this.
        missing: The probability that a sensor stays silent when it is due to report.
        error: The error's law: `normal`, `laplace`, `student`, `lognormal`, `poisson`,
            `{"name": "negative_binomial", "size": 20}`, or an `ErrorLaw`.

    >>> import numpy as np
    >>> import filterbench as fb
    >>> model = fb.FunctionModel(lambda x: 0.9 * x, initial=([0, 0], 1.0), noise=0.1)
    >>> sensor = fb.FunctionObservation(model, lambda x: x[0] ** 2, noise=0.01)
    >>> sensor.predict(np.array([[3.0, 1.0], [2.0, 5.0]]), t=1).tolist()
    [[9.0], [4.0]]
    """

    def __init__(
        self,
        model: Model,
        function: Function,
        noise: Covariances | None = None,
        *,
        vectorized: bool | None = None,
        positions: ArrayLike | Callable[[int], ArrayLike] | None = None,
        period: float | Array | None = None,
        every: int = 1,
        missing: float = 0.0,
        error: dict[str, Any] | ErrorLaw | str = "normal",
    ) -> None:
        self._home, self._made_of = calling_module(), (function, noise)
        self._options: dict[str, Any] = {
            "vectorized": vectorized,
            "positions": positions,
            "period": period,
        }
        states = tried_states(model)
        self._function = StateFunction(function, states, vectorized)
        self._require_no_draws()
        is_tried = not self._function.arguments.lacking
        sensors = self._function.outputs if is_tried else self._function.guessed(1)[1]
        if not as_law(error).takes_sd:
            noise = 1.0
        elif noise is None:
            raise InputError("give noise=, the variance of the readings' errors")
        self._noise = StepNoise(noise, sensors, "the observation's noise")
        self._columns = _columns_read(self.linear_operator(), sensors)
        is_direct, space = self._columns >= 0, model.space
        self._only_picks = bool(is_direct.all()) and _is_always_linear(self._function)

        self.positions = space.positions[self._columns]
        self.positions[~is_direct] = np.nan
        if positions is not None:
            given = positions(1) if callable(positions) else positions
            self.positions = as_positions(np.atleast_1d(given), "positions")
        if len(self.positions) != sensors:
            raise InputError(f"there are {sensors} sensors, and {len(self.positions)} positions")
        if callable(positions):
            vars(self)["positions_at"] = positions
        own = space.wrapping.periods[self._columns] * is_direct
        self.wrap_periods = own if period is None else period
        super().__init__(model, every=every, missing=missing, error=error)
        if not self._noise.arguments.lacking:
            self._try_noise()

    def _try_noise(self) -> None:
        """A singular R of normal errors is left to each filter, since `kf` can take one."""
        self._noise.at(1)
        if not self.has_normal_errors:
            self.noise(np.ones(len(self.positions)), 1)

    def _require_no_draws(self) -> None:
        if self._function.is_random:
            raise InputError(f"{self._function.name} must draw nothing: `noise` is its error")

    def on_timeline(self, timeline: Timeline) -> Self:
        placed = copy.copy(self)
        placed._function, placed._noise = self._function.on(timeline), self._noise.on(timeline)
        placed._require_no_draws()
        if (outputs := placed._function.outputs) != len(self.positions):
            raise InputError(
                f"{self._function.name} gives {outputs} values with these inputs, and "
                f"{len(self.positions)} with others: the number of sensors must not depend on `u`"
            )
        placed._try_noise()
        return placed

    @already_checked
    def predict(self, ensemble: Array, t: int) -> Array:
        if self._only_picks and type(ensemble) is np.ndarray and ensemble.dtype == float:
            return picked(ensemble, self._columns)
        return self._function(ensemble, t)

    @already_checked
    def error_covariance(self, expected: Array, t: int) -> Array:
        return self._noise.at(t).values

    def record(self, states: Array, rng: Generator) -> Array:
        """All steps in one call, with the same draws, where the step's number plays no part."""
        function = self._function
        if (
            function.way not in ("matrix", "batched")
            or function.arguments.given
            or not self._noise.fixed
            or not self.has_normal_errors
            or self.missing
            or type(self) is not FunctionObservation
            or not np.isfinite(readings := self.predict(states[1:], 1)).all()
            or not (noise := self.noise(np.ones(function.outputs), 1)[1]).independent
        ):
            return super().record(states, rng)
        readings += noise.colour(rng.standard_normal(readings.shape))
        readings = self.reading_wrapping.wrap(readings)
        self.thin(readings, np.arange(1, len(states)), rng)
        return readings

    def affine_maps(self, first: int, count: int) -> AffineMaps | None:
        if self.reading_wrapping or not is_written_for(
            self, "affine_maps", "predict", "error_covariance"
        ):
            return None
        maps = affine_parts(self._function, first, count)
        return maps and AffineMaps(*maps, self._noise.matrices(first, count))

    def linear_operator(self) -> Array | None:
        return fixed_matrix(self._function)

    def reads_target(self) -> Array:
        direct: Array = (self._columns >= 0) & (self._columns < self.model.space.target.size)
        return direct

    def plain_settings(self) -> dict[str, Any]:
        named = {"function": self._function.name} if type(self) is FunctionObservation else {}
        return named | {key: plain(getattr(self, key)) for key in self.offered_settings}

    def as_class(self) -> type:
        def __init__(
            sensors: FunctionObservation,
            model: Model,
            every: int = self.every,
            missing: float = self.missing,
            error: dict[str, Any] | ErrorLaw | str = self.error,
        ) -> None:
            settings: dict[str, Any] = {"every": every, "missing": missing, "error": error}
            FunctionObservation.__init__(sensors, model, *self._made_of, **self._options | settings)

        return registrable(FunctionObservation, __init__, self._function, self._home)


def _columns_read(operator: Array | None, sensors: int) -> Array:
    """For each sensor, the one column whose value it reads; -1 if it does something else."""
    if operator is None:
        return np.full(sensors, -1)
    is_direct = (np.count_nonzero(operator, axis=1) == 1) & (operator.max(axis=1) == 1)
    return np.where(is_direct, operator.argmax(axis=1), -1)


def _is_always_linear(function: StateFunction) -> bool:
    """Whether it is proved to be one matrix, which nothing can change later."""
    parts = affine_parts(function, 1, 1) if function.is_self_contained else None
    return parts is not None and not parts[1].any()
