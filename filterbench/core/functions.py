"""A model or an observation made of a plain function."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from .arrays import Array, as_floats, shaped
from .covariance import Covariance
from .declarations import declares
from .errors import InputError, Refusal
from .gaussian import GaussianObservation
from .geometry import Geometry, as_positions
from .interfaces import Model, Observation
from .laws import ErrorLaw
from .proposal import NormalProposal
from .protocols import LinearForm
from .settings import plain, settings_of
from .space import Field, StateSpace
from .state_function import StateFunction

Function = Callable[..., ArrayLike] | Array
Sampler = Callable[[int, Generator], ArrayLike]
_TRIED_MEMBERS = 3
# The user's function gets copies. Nothing more is known of it.
_on_copies = declares("keeps_arguments", "any_order")


@runtime_checkable
class Distribution(Protocol):
    """A frozen distribution of `scipy.stats`."""

    def rvs(self, *, random_state: Generator) -> ArrayLike: ...


def _caller() -> str:
    """The module that is building a model; its source decides the results too."""
    return str(sys._getframe(2).f_globals.get("__name__", "__main__"))


def _tried_states(sample: Callable[[int, Generator], Array], size: int) -> Array:
    """Not as many as there are variables, lest a function that confuses the two axes pass."""
    return sample(_TRIED_MEMBERS + (size == _TRIED_MEMBERS), np.random.default_rng(0))


@_on_copies
class FunctionModel(Model):
    """x(t) = function(x(t - 1)) + N(0, noise), from the law `initial`.

    This makes a forecast model of a plain function. If the function draws no noise of its own, the
    model has a `drift`, so that every filter which needs one can use it.

    Args:
        function: One step, of one state (size,) or of an ensemble (members, size); or a matrix. It
            may also take `t`, the step that it makes, and `rng`, to draw noise of its own.
        initial: The distribution at step 0: `(mean, covariance)`, a frozen SciPy distribution, or a
            function `(members, rng)` that gives (members, size).
        noise: The covariance Q of the model's noise. Any covariance is one variance (not a standard
            deviation), a variance for each variable, or a matrix.
        vectorized: True says that a function of one state also works on the rows of an ensemble,
            which is much quicker.
        name: The name of the state's one `Field`.
        units: The unit of its values.
        lower: The least value, for all variables or for each. States are clipped to it.
        upper: The greatest value, likewise.
        period: For angles: the period after which a value wraps.
        positions: Where the variables are, (size,) or (size, dimensions). Localized filters need
            them.
        geometry: The `Geometry` that measures distances between the positions.

    >>> import numpy as np
    >>> import filterbench as fb
    >>> def swing(x):  # A pendulum's angle and speed.
    ...     return x[0] + 0.1 * x[1], x[1] - 0.1 * np.sin(x[0])
    >>> model = fb.FunctionModel(swing, initial=([1, 0], 0.1), noise=1e-3)
    >>> model.drift(np.array([[0.0, 2.0]]), t=1).tolist()
    [[0.2, 2.0]]
    """

    def __init__(
        self,
        function: Function,
        initial: tuple[ArrayLike, ArrayLike] | Distribution | Sampler,
        noise: ArrayLike = 0.0,
        *,
        vectorized: bool | None = None,
        name: str = "x",
        units: str = "1",
        lower: float | Array = -np.inf,
        upper: float | Array = np.inf,
        period: float | Array | None = None,
        positions: Array | None = None,
        geometry: Geometry | None = None,
    ) -> None:
        self._home, self._law = _caller(), _InitialLaw(initial)
        size = self._law.size
        field = Field(name, size, units, lower, upper, positions, period=period)
        self.space = StateSpace(field, geometry=geometry)
        self._noise = Covariance(noise, size, "noise")
        self._function = StateFunction(function, _tried_states(self.initial, size), vectorized)
        if self._function.outputs != size:
            sizes = f"{self._function.outputs} values, and the state of `initial` has {size}"
            raise InputError(f"{self._function.name} gives {sizes}")
        # Filters learn what a model can do from the methods that it has.
        if not self._function.is_random and type(self) is FunctionModel:
            is_normal = self._law.normal is not None and not self.space.is_bounded
            is_linear = is_normal and self._function.as_matrix() is not None
            self.__class__ = _Linear if is_linear else _Drifting

    def initial(self, members: int, rng: Generator) -> Array:
        return self.space.confined(self._law.draw(members, rng))

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        moved = self._function(ensemble, t, rng)
        if self._noise.values.any():
            moved += self._noise.draw(len(moved), rng)
        return self.space.confined(moved)

    def plain_settings(self) -> dict[str, Any]:
        return {"function": self._function.name} if settings_of(type(self)) else {}

    def as_class(self) -> type:
        def __init__(model: FunctionModel) -> None:
            vars(model).update(vars(self))

        return _registrable(type(self), __init__, self._function, self._home)


@_on_copies
class _Drifting(FunctionModel):
    def drift(self, ensemble: Array, t: int) -> Array:
        return self._function(ensemble, t)

    def initial_moments(self) -> tuple[Array, Array] | None:
        normal = None if self.space.is_bounded else self._law.normal
        return normal and (normal[0], normal[1].matrix)

    def additive_noise_covariance(self) -> Array:
        return self._noise.values

    def proposal(self, observation: Observation) -> NormalProposal:
        if self.space.is_bounded or not self._noise.values.any():
            raise Refusal("the exact proposal needs a model with noise, and no bounds or periods")
        return NormalProposal(self, observation)


@_on_copies
class _Linear(_Drifting):
    def linear_form(self) -> LinearForm:
        assert self._law.normal is not None
        # A constant that the function reads may have been changed since.
        if (transition := self._function.as_matrix()) is None:
            raise Refusal(f"{self._function.name} is no longer linear; build the model again")
        mean, covariance = self._law.normal
        return LinearForm(mean, covariance.matrix, transition, self._noise.matrix)


_Drifting.__name__ = _Linear.__name__ = FunctionModel.__name__


class _InitialLaw:
    def __init__(self, given: tuple[ArrayLike, ArrayLike] | Distribution | Sampler) -> None:
        self._given = given
        self.normal: tuple[Array, Covariance] | None = None
        if isinstance(given, tuple) and len(given) == 2:
            mean = np.atleast_1d(as_floats(given[0], "the initial mean"))
            if mean.ndim != 1 or not np.isfinite(mean).all():
                raise InputError("the initial mean must be a finite vector; flatten a grid")
            self.normal = mean, Covariance(given[1], len(mean), "the initial covariance")
        elif not callable(given) and not isinstance(given, Distribution):
            raise InputError(
                "initial must be a tuple (mean, covariance), a SciPy distribution, or a function "
                "(members, rng)"
            )
        self.size = self._sample(2, np.random.default_rng(0)).size // 2

    def _sample(self, members: int, rng: Generator) -> Array:
        if self.normal:
            sample: Array = self.normal[0] + self.normal[1].draw(members, rng)
            return sample
        if isinstance(self._given, Distribution):
            # One by one, since `size` means another thing to laws of one and of many variables.
            drawn = [np.ravel(self._given.rvs(random_state=rng)) for _ in range(members)]
            return as_floats(drawn, "the initial sample")
        assert callable(self._given)
        return as_floats(self._given(members, rng), "the initial sample")

    def draw(self, members: int, rng: Generator) -> Array:
        shape = (members, self.size)
        sample = shaped(self._sample(members, rng), shape, "the initial sample", "members, size")
        if not np.isfinite(sample).all():
            raise InputError("the initial sample must be finite")
        return sample


@_on_copies
class FunctionObservation(GaussianObservation):
    """reading = function(state) + an error with the covariance `noise`.

    Args:
        model: The `Model` whose states the sensors read.
        function: The observation operator h, of one state (size,) or of an ensemble (members,
            size); or the matrix H (sensors, size). It may also take `t`.
        noise: The error's covariance R: one variance, a variance for each sensor, or a matrix.
        vectorized: As for a `FunctionModel`.
        positions: Where the sensors are, or a function from `t` to that. By default, a sensor that
            reads one variable is at that variable's place.
        period: That of readings that are angles.
        every: The sensors report at every step that is a multiple of this.
        missing: The probability that a sensor stays silent when it is due to report.
        error: The error's law: `normal`, `laplace`, `student`, `lognormal`, or an `ErrorLaw`.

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
        noise: ArrayLike,
        *,
        vectorized: bool | None = None,
        positions: ArrayLike | Callable[[int], ArrayLike] | None = None,
        period: float | Array | None = None,
        every: int = 1,
        missing: float = 0.0,
        error: dict[str, Any] | ErrorLaw | str = "normal",
    ) -> None:
        self._home, self._made_of = _caller(), (function, noise)
        self._options: dict[str, Any] = {
            "vectorized": vectorized,
            "positions": positions,
            "period": period,
        }
        states = _tried_states(model.initial, model.space.size)
        self._function = StateFunction(function, states, vectorized)
        if self._function.is_random:
            raise InputError(f"{self._function.name} must draw nothing: `noise` is its error")
        sensors = self._function.outputs
        self._noise = Covariance(noise, sensors, "the observation's noise").values
        self._columns = _columns_read(self.linear_operator(), sensors)
        is_direct, space = self._columns >= 0, model.space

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
        self.noise(np.ones(sensors), 1)

    def predict(self, ensemble: Array, t: int) -> Array:
        return self._function(ensemble, t)

    def error_covariance(self, expected: Array, t: int) -> Array:
        return self._noise

    def linear_operator(self) -> Array | None:
        return self._function.as_matrix()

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

        return _registrable(FunctionObservation, __init__, self._function, self._home)


def _columns_read(operator: Array | None, sensors: int) -> Array:
    """For each sensor, the one column whose value it reads; -1 if it does something else."""
    if operator is None:
        return np.full(sensors, -1)
    is_direct = (np.count_nonzero(operator, axis=1) == 1) & (operator.max(axis=1) == 1)
    return np.where(is_direct, operator.argmax(axis=1), -1)


def _registrable(
    base: type, build: Callable[..., None], function: StateFunction, home: str
) -> type:
    about = f"Made of the function {function.name}."
    members: Mapping[str, object] = {"__init__": build, "__module__": home, "__doc__": about}
    return type(function.name, (base,), dict(members))
