"""The three interfaces: a model, an observation and a filter.

An ensemble is a float64 array (members, state size). A reading is a float64 array (sensors,) with
NaN for each sensor that is silent. Cycle `t` = 1, 2, ... moves the state from time `t - 1` to time
`t`, and reading `t` sees the state at time `t`. The methods of a model or an observation get copies
of their arrays, unless they declare that they leave them alone.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import field
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.random import Generator

from ..errors import BrokenContract, SettingError, unknown
from ..numerics.arrays import Array as Array
from ..numerics.arrays import Indices
from ..numerics.memory_order import is_members_last
from ..numerics.wrapping import Wrapping, as_periods
from ..plugins.boundary import MODEL_RULES, OBSERVATION_RULES, guard
from ..plugins.declarations import declared, well_behaved
from ..plugins.own_use import has_own_use
from ..plugins.settings import Configurable, Count, Probability
from .belief import Belief as Belief
from .geometry import as_positions, is_placed
from .space import StateSpace

# To test whether an observation applies `every` and `missing` itself, it is run with a value that
# keeps every reading and with one that leaves some out.
_KEEPING_ALL, _LEAVING_OUT = {"every": 1, "missing": 0.0}, {"every": 2, "missing": 0.5}
# The test runs until this many silent readings are expected, or for at most this many steps.
_SILENT_IN_A_TRIAL, _MOST_TRIAL_STEPS = 12, 2000


@well_behaved
class Model(Configurable, ABC):
    """Dynamics and prior, for a whole ensemble at once. Set `space` in `prepare`.

    This is the forecast model, with its noise and the distribution at time 0. A model that is only
    a function is quicker to write as a `FunctionModel`. Some filters need more: `ekf`, `ukf`,
    `ienks` and `var4d` need the `drift` of `Drifting`.

    >>> import filterbench as fb
    >>> class Decay(fb.Model):
    ...     rate: float = 0.9
    ...     def prepare(self):
    ...         self.space = fb.StateSpace(fb.Field("x", 2))
    ...     def initial(self, members, rng):
    ...         return rng.normal(size=(members, 2))
    ...     def step(self, ensemble, t, rng):
    ...         return self.rate * ensemble + rng.normal(0, 0.1, ensemble.shape)
    >>> Decay(rate=0.5).space.size
    2
    """

    #: What the columns of an ensemble mean.
    space: StateSpace = field(init=False, repr=False)
    #: The unit of `time`, for the axes of pictures and for live forecasts.
    time_units: ClassVar[str] = "steps"
    #: `"F"` if it steps an ensemble quickest in Fortran order, and answers in that order.
    ensemble_order: ClassVar[Literal["C", "F"]] = "C"
    registry_role: ClassVar[str] = "model"

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _drop_stale_tangent(cls)
        guard(cls, MODEL_RULES)

    @abstractmethod
    def initial(self, members: int, rng: Generator) -> Array:
        """A sample of the prior at time 0, (members, size)."""

    @abstractmethod
    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        """A new ensemble at time `t`, from the one at time `t - 1`, model noise included."""

    def constrain(self, ensemble: Array) -> Array:
        """The nearest valid states after an analysis: by default, within the fields' bounds."""
        return self.space.confined(ensemble)

    def _with_analysis(self, states: Array, analysis: Array) -> Array:
        """`constrain` of `states` with `analysis` in the columns that may move, in their order."""
        order: Literal["C", "F"] = "F" if is_members_last(states) else "C"
        if analysis.shape == states.shape:
            return self.constrain(np.asarray(analysis, order=order))
        whole = states.copy(order)
        whole[:, self.space.updated] = analysis
        return self.constrain(whole)

    def jitter(self, ensemble: Array, amount: float, rng: Generator) -> Array:
        """Valid states near these: by default, normal noise of sd `amount` on what may move."""
        moved = ensemble.copy()
        columns = self.space.updated
        moved[:, columns] += amount * rng.standard_normal(moved[:, columns].shape)
        return self.constrain(moved)

    def time(self, t: Array) -> Array:
        """The times of steps `t`, in `time_units`."""
        return t.astype(float)

    def for_run(self, rng: Generator) -> Self:
        """This model, given what the truth and every filter of one run know in common.

        `rng` gives them all the same draws. Return a changed copy to give each run its own starting
        point, say. By default it is the model itself.
        """
        return self

    def notes(self) -> list[str]:
        """What was read or assumed, and any warnings, for the terminal and the report."""
        return []

    def estimable(self) -> list[str]:
        """The parameters that a filter may estimate."""
        return [name for name, each in self.space.fields.items() if each.parameter]

    def estimating(self, names: Sequence[str]) -> Self:
        """This model, with the named parameters open to the analysis.

        Columns keep their places. An `Augmentable` model appends more after them.
        """
        for name in names:
            if name not in self.estimable():
                raise SettingError("estimate", unknown("parameter", name, self.estimable()))
        if not names:
            return self
        variant = copy.copy(self)
        variant.space = self.space.releasing(names)
        return variant


def _drop_stale_tangent(cls: type[Model]) -> None:
    """Remove an inherited `tangent` from a subclass that has written its own `drift`."""
    owner = next((base for base in cls.__mro__ if "tangent" in vars(base)), cls)
    below = cls.__mro__[: cls.__mro__.index(owner)]
    is_valid = "valid_results" in declared(vars(owner).get("tangent"))
    if is_valid and any("drift" in vars(base) for base in below):
        cls.tangent = None  # type: ignore[attr-defined]


@well_behaved
class Observation(Configurable, ABC):
    """What sensors see of a model's state. Set `positions` in `prepare`, one for each sensor.

    This is the observation operator with its likelihood, which may be of any form. Kalman and
    variational filters need a `GaussianObservation`. The first argument is the model, and the
    settings `every` and `missing` leave readings out.
    """

    #: The model whose states the sensors read.
    model: Model = field(kw_only=False, repr=False)
    #: Where the sensors are, in the units of the model's `Geometry`: (sensors,) or (sensors,
    #: dimensions). Localized filters use them.
    positions: Array = field(init=False, repr=False)
    registry_role: ClassVar[str] = "observation"
    offered_settings: ClassVar[tuple[str, ...]] = ("every", "missing")

    #: The sensors report at every step that is a multiple of this.
    every: Count = 1
    #: The probability that a sensor stays silent when it is due to report.
    missing: Probability = 0.0
    #: For sensors of angles: each one's period (sensors,), with 0 for those that do not wrap.
    wrap_periods: float | Array = field(default=0.0, init=False, repr=False)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        guard(cls, OBSERVATION_RULES)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (given := vars(self).get("positions")) is not None:
            self.positions = as_positions(given, f"{type(self).__name__}.positions")

    @cached_property
    def reading_wrapping(self) -> Wrapping:
        """Which sensors' readings wrap. It is false if none does."""
        return Wrapping(np.zeros(len(self.positions)) + as_periods(self.wrap_periods))

    def positions_at(self, t: int) -> Array:
        """Where the sensors are for reading `t`. Sensors that move override this."""
        return self.positions

    @abstractmethod
    def predict(self, ensemble: Array, t: int) -> Array:
        """What every sensor would read of every member, without error: (members, sensors)."""

    @abstractmethod
    def log_likelihood(self, ensemble: Array, reading: Array, t: int) -> Array:
        """The log density of the sensors that are present, for each member: (members,)."""

    @abstractmethod
    def sample(self, state: Array, t: int, rng: Generator) -> Array:
        """A reading (sensors,) of one state (size,)."""

    def record(self, states: Array, rng: Generator) -> Array:
        """Readings 1.. (steps, sensors) of states 0.. (steps + 1, size).

        Sensors with a history, such as one that sticks, override this.
        """
        return np.array([self.sample(states[t], t, rng) for t in range(1, len(states))])

    def thin(self, readings: Array, steps: Indices, rng: Generator) -> None:
        """Apply `every` and `missing` to the readings (steps, sensors) of these steps, in place."""
        self._has_thinned = True
        if self._applies("missing") and self.missing:
            readings[rng.random(readings.shape) < self.missing] = np.nan
        if self._applies("every") and self.every > 1:
            readings[steps % self.every > 0] = np.nan

    def _applies(self, setting: str) -> bool:
        """Whether `every` or `missing` is for `thin` to apply, and not for the subclass's code."""
        value, idle = getattr(self, setting), _KEEPING_ALL[setting]
        tried = _LEAVING_OUT[setting] if np.array_equal(value, idle) else value

        def readings(sensors: Observation, rng: Generator) -> Array:
            rarest = tried * len(self.positions)
            steps = 2 * tried if setting == "every" else math.ceil(_SILENT_IN_A_TRIAL / rarest)
            state = sensors.model.initial(1, rng)
            return sensors.record(state.repeat(1 + int(min(steps, _MOST_TRIAL_STEPS)), axis=0), rng)

        known = vars(self).get("_applied", {})
        if (key := (setting, repr(tried))) not in known:
            known = known | {key: not has_own_use(self, setting, (idle, tried), readings)}
            vars(self)["_applied"] = known
        return bool(known[key])


def simulate_readings(observation: Observation, states: Array, rng: Generator) -> Array:
    """`record`, with `every` and `missing` applied once, whether or not it applies them itself."""
    observation._has_thinned = False
    readings = observation.record(states, rng)
    if not observation._has_thinned:
        observation.thin(readings, np.arange(1, len(states)), rng)
    if np.isinf(readings).any():
        raise BrokenContract(f"{type(observation).__name__} gave an infinite reading")
    return readings


def sensor_positions(observation: Observation, space: StateSpace, t: int) -> Array:
    """`positions_at`, with as many coordinates as the model's own positions."""
    what = f"the positions of {type(observation).__name__}"
    positions = as_positions(observation.positions_at(t), what)
    shape = (len(observation.positions), *space.position_shape)
    if not is_placed(positions).any() or not is_placed(space.positions).any():
        return np.full(shape, np.nan)
    if positions.shape != shape:
        raise BrokenContract(f"{what} must have the shape {shape}, not {positions.shape}")
    return positions


def sensors_move(observation: Observation) -> bool:
    """Whether the observation says where its sensors are at each step."""
    return getattr(observation.positions_at, "__func__", None) is not Observation.positions_at


@well_behaved
class Filter(Configurable, ABC):
    """A method of estimation. It owns a whole cycle, since some look ahead before they move.

    A cycle is the forecast and the analysis. A filter has no time loop, and keeps all that changes
    in its `Belief`. For an ensemble Kalman variant, extend `EnsembleKalmanFilter`, and write only
    the analysis.
    """

    #: A baseline makes no claim to follow the truth, so it is never said to have lost it.
    baseline: ClassVar[bool] = False
    #: False if its prior's covariance is fixed. Checks then do not hold it to the Kalman filter.
    carries_covariance: ClassVar[bool] = True
    #: False if it is exact as it stands, so that `tune` leaves it alone.
    tunable: ClassVar[bool] = True
    #: What usually helps when this filter diverges; the report shows it.
    advice: ClassVar[str] = "Try more members, or more noise in the model."
    registry_role: ClassVar[str] = "filter"

    def check(self, model: Model, observation: Observation) -> None:
        """Raise `Refusal`, with the reason, if this filter cannot work with the pair."""

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        """What the report should say that this filter assumes of the pair, though it is not so."""
        return []

    @abstractmethod
    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """Keep the model and the observation, and give the belief at time 0."""

    @abstractmethod
    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        """The belief at time `t`, from the one at time `t - 1` and reading `t`."""
