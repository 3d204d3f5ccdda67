"""A model or an observation made of a plain function."""

import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..errors import InputError, Refusal, where_raised
from ..numerics.arrays import Array, as_floats, shaped
from ..numerics.covariance import Covariance
from ..plugins.declarations import declares
from ..plugins.settings import plain, settings_of
from ..plugins.stopwatch import uncounted
from .gaussian import GaussianObservation
from .geometry import Geometry, as_positions
from .interfaces import Model, Observation
from .laws import ErrorLaw
from .proposal import NormalProposal
from .protocols import AffineMaps, LinearForm
from .space import Field, StateSpace

# A user's function of the state, applied to whole ensembles.

_MOST_PROBED = 2000  # Variables. A larger function is not tested for linearity.
# Linearity is tested at these multiples of a typical state, to find bounds and saturation too.
_PROBED_SCALES = (1.0, 0.3, 3.0, 0.1, 10.0, 30.0, 100.0, 1e-3, 1e3, 1e6, 1e9)


class StateFunction:
    """`function` is a matrix, or takes a state, and then the step `t` and `rng` if it names them.

    It is called member by member, which is right for any function of one state. One that only
    works on ensembles, or is said to be `vectorized`, is called once. `states` (k, size) are
    typical ones, on which it is tried.
    """

    def __init__(
        self, function: Callable[..., object] | Array, states: Array, vectorized: bool | None
    ) -> None:
        self._function, self._states = function, states
        self._matrix: Array | None = None
        self._takes_time = self._takes_rng = self.is_random = False
        if not callable(function):
            self._matrix, self.name = np.atleast_2d(as_floats(function, "the matrix")), "matrix"
            if self._matrix.shape[1:] != states.shape[1:] or not np.isfinite(self._matrix).all():
                raise InputError(f"the matrix must be finite, with {states.shape[1]} columns")
            self.outputs = len(self._matrix)
            return
        self.name = getattr(function, "__name__", type(function).__name__)
        self._read_signature(function)
        self._is_vectorized, self.outputs = self._tried(vectorized)

    def _read_signature(self, function: Callable[..., object]) -> None:
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # Compiled functions may have none.
            return
        needed = [p.name for p in parameters[1:] if p.default is p.empty and "*" not in str(p)]
        # An argument t=0.1 is a length of time, and not the step's number.
        named = {p.name for p in parameters[1:] if not isinstance(p.default, float)}
        if (parameters and parameters[0].name == "t") or set(needed) - {"t", "rng"}:
            raise InputError(
                f"{self.name} must take the state first, and need nothing else but `t` and `rng`: "
                "give its other arguments defaults, or wrap it in a lambda"
            )
        self._takes_time, self._takes_rng = "t" in named, "rng" in named

    def _call(self, states: Array, t: int, rng: Generator | None) -> object:
        assert callable(self._function)
        named = {"t": t} if self._takes_time else {}
        return self._function(states, **named, **({"rng": rng} if self._takes_rng else {}))

    def _attempt(self, states: Array) -> Array | Exception:
        try:
            result = self._call(states.copy(), 1, np.random.default_rng(0))
            return as_floats(result, f"the result of {self.name}")
        except Exception as error:
            return error

    def _tried(self, vectorized: bool | None) -> tuple[bool, int]:
        """Whether it is to be called on ensembles, and how many values it gives for each member."""
        one = self._attempt(self._states[0])
        given = self._states[0] if isinstance(one, np.ndarray) else self._states
        first, again = self._attempt(given), self._attempt(given)
        self.is_random = self._takes_rng or (
            isinstance(first, np.ndarray)
            and isinstance(again, np.ndarray)
            and not np.array_equal(first, again, equal_nan=True)
        )
        takes_one = isinstance(one, np.ndarray) and one.ndim <= 1
        if isinstance(one, np.ndarray) and takes_one and not vectorized:
            return False, one.size
        many = one if vectorized is False else self._attempt(self._states)
        if not isinstance(many, np.ndarray) or many.shape[:1] != self._states.shape[:1]:
            failure = many if vectorized else one
            cause = (
                where_raised(failure)
                if isinstance(failure, Exception)
                else f"it gave the shape {failure.shape}"
            )
            raise InputError(
                f"{self.name} must take a state ({self._states.shape[1]},) to a vector, or an "
                f"ensemble (members, {self._states.shape[1]}) to a row for each member: {cause}"
            )
        alone = one if takes_one else self._attempt(self._states[:1])
        if not self.is_random and isinstance(alone, np.ndarray) and not _agree(alone, many[0]):
            raise InputError(
                f"{self.name} gives a member another result in an ensemble than alone: it mixes "
                "the rows, which are the members. Check its axes, or leave out vectorized=True"
            )
        return True, many[0].size

    def __call__(self, ensemble: Array, t: int, rng: Generator | None = None) -> Array:
        """(members, outputs)"""
        if self._matrix is not None:
            return ensemble @ self._matrix.T
        what, own = f"the result of {self.name}", uncounted(ensemble.copy)
        if self._is_vectorized:
            shape = (len(ensemble), self.outputs)
            return uncounted(shaped, self._call(own, t, rng), shape, what, "members, values")
        results = np.empty((len(ensemble), self.outputs))
        for row, state in zip(results, own, strict=True):
            row[:] = uncounted(shaped, self._call(state, t, rng), row.shape, what, "values")
        return results

    def affine(self, first: int, count: int) -> tuple[Array, Array] | None:
        """Matrices (k, outputs, size) and offsets (k, outputs), if it is affine at these steps."""
        if self._matrix is not None:
            return self._matrix[None], np.zeros((1, self.outputs))
        if self.is_random:
            return None
        size, matrices, offsets = self._states.shape[1], [], []
        points = np.concatenate([s * self._states for s in (1, -1e-3, 1e3, -1e6)])
        for t in range(first, first + (count if self._takes_time else 1)):
            values = self(np.concatenate([np.zeros((1, size)), np.eye(size), points]), t)
            matrix, offset = values[1 : size + 1] - values[0], values[0]
            scale = abs(points) @ abs(matrix) + abs(offset)
            if not _agree(values[size + 1 :], points @ matrix + offset, scale, 1e-9):
                return None
            matrices.append(matrix.T)
            offsets.append(offset)
        return np.array(matrices), np.array(offsets)

    def as_matrix(self) -> Array | None:
        """(outputs, size), if it is a matrix or behaves as one wherever it is tried."""
        size = self._states.shape[1]
        if self._matrix is not None or self._takes_time or self.is_random or size > _MOST_PROBED:
            return self._matrix
        with suppress(Exception), np.errstate(all="ignore"):
            first, second = self._states[:2]
            apart, summed = np.split(self(np.array([first, second, first + second]), 1), [2])
            if not _agree(apart.sum(axis=0), summed[0], abs(apart).sum(axis=0), 1e-9):
                return None
            matrix: Array = self(np.eye(size), 1).T
            typical = np.where(self._states.any(axis=0), abs(self._states).max(axis=0), 1)
            points = np.random.default_rng(0).standard_normal((8, size)) * typical
            points = np.concatenate([s * sign * points for s in _PROBED_SCALES for sign in (1, -1)])
            if _agree(self(points, 1), points @ matrix.T, abs(points) @ abs(matrix.T), 1e-9):
                return matrix
        return None


def _agree(first: Array, second: Array, scale: Array | None = None, share: float = 1e-4) -> bool:
    """To within a share of `scale`. By default that allows for float32, and an adaptive solver."""
    if first.size != second.size:
        return False
    first = first.reshape(second.shape)
    scale = abs(second).max() if scale is None else scale
    return bool((abs(first - second) <= share * scale).all())


# A model or an observation made of a plain function.

Function = Callable[..., ArrayLike] | Array
Sampler = Callable[[int, Generator], ArrayLike]
_TRIED_MEMBERS = 3
# These classes pass copies to the user's function, so they can declare this much for it.
_on_copies = declares("keeps_arguments", "any_order")


@runtime_checkable
class Distribution(Protocol):
    """A frozen distribution of `scipy.stats`."""

    def rvs(self, *, random_state: Generator) -> ArrayLike: ...


def _caller() -> str:
    """The name of the module that is building a model. Its source is part of a job's identity."""
    return str(sys._getframe(2).f_globals.get("__name__", "__main__"))


def _tried_states(model: Model) -> Array:
    """A few states to test a function on.

    Their number is never `size`, so that swapped axes show.
    """
    members, rng = _TRIED_MEMBERS + (model.space.size == _TRIED_MEMBERS), np.random.default_rng(0)
    if isinstance(model, FunctionModel) and model._law.diffuse.any():
        return model.space.confined(model._law.typical(members, rng))
    return model.initial(members, rng)


class _Noise:
    def __init__(self, given: object, size: int, what: str) -> None:
        self._given, self._size, self._what, self.changes = given, size, what, callable(given)
        self._fixed = None if self.changes else Covariance(given, size, what)

    def at(self, t: int) -> Covariance:
        return self._fixed or Covariance(self._given(t), self._size, self._what)  # type: ignore[operator]

    def matrices(self, first: int, count: int) -> Array:
        steps = range(first, first + (count if self.changes else 1))
        return np.array([self.at(t).matrix for t in steps])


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
        self._noise = _Noise(noise, size, "noise")
        self._function = StateFunction(function, _tried_states(self), vectorized)
        if self._function.outputs != size:
            sizes = f"{self._function.outputs} values, and the state of `initial` has {size}"
            raise InputError(f"{self._function.name} gives {sizes}")
        # Filters learn what a model can do from the methods that it has.
        if not self._function.is_random and type(self) is FunctionModel:
            is_normal = self._law.normal is not None and not self.space.is_bounded
            is_linear = is_normal and self._function.as_matrix() is not None
            steady = _Linear if is_linear else _SteadyNoise
            self.__class__ = _Drifting if self._noise.changes else steady

    def initial(self, members: int, rng: Generator) -> Array:
        return self.space.confined(self._law.draw(members, rng))

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        moved = self._function(ensemble, t, rng)
        if (noise := self._noise.at(t)).values.any():
            moved += noise.draw(len(moved), rng)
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
        return None if self.space.is_bounded else self._law.moments()

    def noise_covariance_at(self, t: int) -> Array:
        return self._noise.at(t).values

    def affine_maps(self, first: int, count: int) -> AffineMaps | None:
        maps = None if self.space.is_bounded else self._function.affine(first, count)
        return maps and AffineMaps(*maps, self._noise.matrices(first, count))

    def proposal(self, observation: Observation) -> NormalProposal:
        if self.space.is_bounded or not self._noise.at(1).values.any():
            raise Refusal("the exact proposal needs a model with noise, and no bounds or periods")
        return NormalProposal(self, observation)


@_on_copies
class _SteadyNoise(_Drifting):
    def additive_noise_covariance(self) -> Array:
        return self._noise.at(1).values


@_on_copies
class _Linear(_SteadyNoise):
    def linear_form(self) -> LinearForm:
        moments = self._law.moments()
        assert moments is not None
        # A constant that the function reads may have been changed since.
        if (transition := self._function.as_matrix()) is None:
            raise Refusal(f"{self._function.name} is no longer linear; build the model again")
        return LinearForm(*moments, transition, self._noise.at(1).matrix)


_Drifting.__name__ = _SteadyNoise.__name__ = _Linear.__name__ = FunctionModel.__name__


class _InitialLaw:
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
        """The mean and covariance of a normal law, with an infinite variance where it is diffuse."""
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
        states = _tried_states(model)
        self._function = StateFunction(function, states, vectorized)
        if self._function.is_random:
            raise InputError(f"{self._function.name} must draw nothing: `noise` is its error")
        sensors = self._function.outputs
        self._noise = _Noise(noise, sensors, "the observation's noise")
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
        return self._noise.at(t).values

    def affine_maps(self, first: int, count: int) -> AffineMaps | None:
        maps = None if self.reading_wrapping else self._function.affine(first, count)
        return maps and AffineMaps(*maps, self._noise.matrices(first, count))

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
