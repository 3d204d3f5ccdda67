"""A model made of a plain function."""

import copy
import sys
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...errors import InputError, Refusal
from ...numerics.arrays import Array
from ...plugins.declarations import declares, is_written_for
from ...plugins.settings import settings_of
from ..geometry import Geometry
from ..interfaces import Model, Observation
from ..proposal import NormalProposal
from ..protocols import AffineMaps, LinearForm
from ..space import Field, StateSpace
from ..timeline import Timeline
from .initial import Distribution, InitialLaw, Sampler
from .linearity import affine_parts, fixed_matrix
from .noise import StepNoise
from .state_function import StateFunction

Function = Callable[..., ArrayLike] | Array
Covariances = ArrayLike | Callable[..., ArrayLike]
_TRIED_MEMBERS = 3
# These classes pass copies to the user's function, so they can declare this much for it.
on_copies = declares("keeps_arguments", "any_order")
# A `StateFunction` checks its results. This is said of single methods and not of a whole class, so
# the frame still replaces a member for which the function fails.
already_checked = declares("valid_results")


def calling_module() -> str:
    """The name of the module that is building a model. Its source is part of a job's identity."""
    return str(sys._getframe(2).f_globals.get("__name__", "__main__"))


def tried_states(model: Model) -> Array:
    """A few states to test a function on.

    Their number is never `size`, so that swapped axes show.
    """
    members, rng = _TRIED_MEMBERS + (model.space.size == _TRIED_MEMBERS), np.random.default_rng(0)
    if isinstance(model, FunctionModel) and model._law.diffuse.any():
        return model.space.confined(model._law.typical(members, rng))
    return model.initial(members, rng)


@on_copies
class FunctionModel(Model):
    """x(t) = function(x(t - 1)) + N(0, noise), from the law `initial`.

    This makes a forecast model of a plain function. If the function draws no noise of its own, the
    model has a `drift`, so that every filter which needs one can use it.

    Args:
        function: One step, of one state (size,) or of an ensemble (members, size); or a matrix. It
            may also take `t`, the step that it makes; `dt` and `u`, from the scenario's `times` and
            `inputs`; and `rng`, to draw noise of its own.
        initial: The distribution at step 0: `(mean, covariance)`, a frozen SciPy distribution, or a
            function `(members, rng)` that gives (members, size). An infinite variance is a diffuse
            start, which only a filter that draws no sample can take.
        noise: The covariance Q of the model's noise. Any covariance is one variance (not a standard
            deviation), a variance for each variable, or a matrix. This one may also be a function
            of `t`, `dt` or `u` that gives such a covariance.
        vectorized: By default a function of one state is called once for all members, wherever
            that is sure to give the same results. True says that it takes the rows of an ensemble;
            False has it called member by member.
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
        noise: Covariances = 0.0,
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
        self._home, self._law = calling_module(), InitialLaw(initial)
        size = self._law.size
        field = Field(name, size, units, lower, upper, positions, period=period)
        self.space = StateSpace(field, geometry=geometry)
        self._noise = StepNoise(noise, size, "noise")
        self._function = StateFunction(function, tried_states(self), vectorized)
        self._timeline = Timeline()
        self._settle()

    def _settle(self) -> None:
        """Check the function's size, and take the class that has what this model can do."""
        size = self.space.size
        if self._function.outputs != size and not self._function.arguments.lacking:
            sizes = f"{self._function.outputs} values, and the state of `initial` has {size}"
            raise InputError(f"{self._function.name} gives {sizes}")
        # Stand-ins hold the members side by side, so nothing is transposed in that order.
        vars(self)["ensemble_order"] = "F" if self._function.way == "batched" else "C"
        # Filters learn what a model can do from the methods that it has.
        if type(self) not in (FunctionModel, _Drifting, _SteadyNoise, _Linear):
            return
        is_normal = self._law.normal is not None and not self.space.is_bounded
        if self._function.is_random:
            self.__class__ = FunctionModel
        elif not self._noise.fixed:
            self.__class__ = _Drifting
        else:
            is_linear = is_normal and fixed_matrix(self._function) is not None
            self.__class__ = _Linear if is_linear else _SteadyNoise

    def on_timeline(self, timeline: Timeline) -> Self:
        placed = copy.copy(self)
        placed._function, placed._noise = self._function.on(timeline), self._noise.on(timeline)
        placed._timeline = timeline
        if timeline.times is not None:
            vars(placed)["time_units"] = timeline.units
        placed._settle()
        return placed

    def notes(self) -> list[str]:
        times = self._timeline.times
        gaps = np.ones(1) if times is None else np.diff(times[1:])
        if np.allclose(gaps, gaps[:1], 0.01, 0) or any(
            each.arguments.given for each in (self._function, self._noise)
        ):
            return []
        return [
            f"The times are uneven, and {self._function.name} takes no dt: all steps are alike."
        ]

    def time(self, t: Array) -> Array:
        return super().time(t) if self._timeline.times is None else self._timeline.time(t)

    def initial(self, members: int, rng: Generator) -> Array:
        return self.space.confined(self._law.draw(members, rng))

    @already_checked
    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        moved = self._function(ensemble, t, rng)
        if not (noise := self._noise.at(t)).is_zero:
            noise.add_to(moved, rng)
        return self.space.confined(moved)

    def plain_settings(self) -> dict[str, Any]:
        return {"function": self._function.name} if settings_of(type(self)) else {}

    def as_class(self) -> type:
        def __init__(model: FunctionModel) -> None:
            vars(model).update(vars(self))

        return registrable(type(self), __init__, self._function, self._home)


@on_copies
class _Drifting(FunctionModel):
    @already_checked
    def drift(self, ensemble: Array, t: int) -> Array:
        return self._function(ensemble, t)

    def initial_moments(self) -> tuple[Array, Array] | None:
        return None if self.space.is_bounded else self._law.moments()

    def noise_covariance_at(self, t: int) -> Array:
        return self._noise.at(t).values

    def affine_maps(self, first: int, count: int) -> AffineMaps | None:
        is_current = is_written_for(self, "affine_maps", "step", "drift")
        maps = (
            None
            if self.space.is_bounded or not is_current
            else affine_parts(self._function, first, count)
        )
        return maps and AffineMaps(*maps, self._noise.matrices(first, count))

    def proposal(self, observation: Observation) -> NormalProposal:
        if self.space.is_bounded or (self._noise.fixed and self._noise.fixed.is_zero):
            raise Refusal("the exact proposal needs a model with noise, and no bounds or periods")
        return NormalProposal(self, observation)


@on_copies
class _SteadyNoise(_Drifting):
    def additive_noise_covariance(self) -> Array:
        return self._noise.at(1).values


@on_copies
class _Linear(_SteadyNoise):
    def linear_form(self) -> LinearForm:
        moments = self._law.moments()
        assert moments is not None
        # A constant that the function reads may have been changed since.
        if (transition := fixed_matrix(self._function)) is None:
            raise Refusal(f"{self._function.name} is no longer linear; build the model again")
        return LinearForm(*moments, transition, self._noise.at(1).matrix)


_Drifting.__name__ = _SteadyNoise.__name__ = _Linear.__name__ = FunctionModel.__name__


def registrable(base: type, build: Callable[..., None], function: StateFunction, home: str) -> type:
    about = f"Made of the function {function.name}."
    members: Mapping[str, object] = {"__init__": build, "__module__": home, "__doc__": about}
    return type(function.name, (base,), dict(members))
