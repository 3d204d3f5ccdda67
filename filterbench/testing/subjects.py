"""The states, sensors and small model on which the checks try a component."""

import copy
from functools import cached_property

import numpy as np
from numpy.random import Generator, default_rng

from ..core.geometry import Ring
from ..core.interfaces import Model, Observation
from ..core.proposal import NormalProposal
from ..core.protocols import Affine, AffineMaps
from ..core.space import Field, StateSpace
from ..numerics.arrays import Array
from ..plugins.declarations import well_behaved
from ..plugins.isolation import isolated
from .harness import Budget, Fault, Skip, member_counts

# Typical states of a model, on which its methods and its sensors are tried.

_STEPS = 3
#: The step at which methods are tried: the one after the states' last.
T = _STEPS + 1


class ModelUnderTest:
    """A model as one run has it, with states that all the checks share."""

    def __init__(self, model: Model, budget: Budget) -> None:
        self._given, self._budget = model, budget

    @cached_property
    def _of_run(self) -> Model:
        return isolated((self._given,))[0].for_run(default_rng(0))

    def model(self) -> Model:
        """A copy, so that what one check does to it reaches no other."""
        return isolated((self._of_run,))[0]

    @property
    def states(self) -> Array:
        """Members of a short free run, of all its times, since they may all start as one."""
        if not len(self._states):
            raise Skip("it needs states, and the model gives none; see the model's own checks")
        return self._states.copy()

    @cached_property
    def _states(self) -> Array:
        try:
            model, rng = self.model(), default_rng(0)
            run = [model.initial(member_counts(model.space.size)[-1], rng)]
            for t in self._budget.paced(_STEPS, "steps"):
                run.append(model.step(run[-1].copy(), t + 1, rng))
            states = np.concatenate(run)
        except Skip:
            raise
        except Exception:  # The check of shapes reports it, once.
            return np.empty(0)
        return rng.permutation(states[np.isfinite(states).all(axis=1)])

    def ensemble(self, members: int) -> Array:
        states = self.states
        return states[np.arange(members) % len(states)]


def affine_map_at(part: object, t: int, outputs: int, size: int) -> list[Array]:
    """The matrix, the offset and the noise of step `t`, out of those of steps 1 to `t`."""
    if not isinstance(part, Affine) or (maps := part.affine_maps(1, t)) is None:
        raise Skip("it gives no affine_maps()")
    shapes = (outputs, size), (outputs,), (outputs, outputs)
    for name, values, shape in zip(AffineMaps._fields, maps, shapes, strict=True):
        if np.shape(values) not in ((1, *shape), (t, *shape)):
            raise Fault(
                f"the {name} of {t} steps must have the shape {(1, *shape)} or {(t, *shape)}, not "
                f"{np.shape(values)}"
            )
    return [np.asarray(values, float)[-1] for values in maps]


def column_name(space: StateSpace, column: int) -> str:
    """Such as `x[3]`."""
    name = next(name for name in space.fields if column < space[name].stop)
    return f"{name}[{column - space[name].start}]"


def deviations(space: StateSpace, states: Array, centre: Array) -> Array:
    """`states - centre`, by the shorter way for angles."""
    return np.asarray(space.wrapping.near(states, centre) - centre)


# An observation as the checks try it.

_STEPS_TRIED = 60


class Sensors:
    """An observation, with states of its model. `every` and `missing` are off unless asked for."""

    def __init__(self, observation: Observation, budget: Budget) -> None:
        self._given, self._budget = observation, budget

    @cached_property
    def subject(self) -> ModelUnderTest:
        if not hasattr(self._given, "model"):
            raise Fault("it has no model; in __init__, call super().__init__(model)")
        return ModelUnderTest(self._given.model, self._budget)

    def takes(self, setting: str) -> bool:
        """Whether `every` or `missing` has its usual meaning, and not one of the plugin's own."""
        return self._given._applies(setting)

    def observation(self, every: int = 1, missing: float = 0.0) -> Observation:
        """A copy, so that what one check does to it reaches no other."""
        variant = copy.copy(isolated((self._given,))[0])
        for setting, value in {"every": every, "missing": missing}.items():
            if self.takes(setting):
                variant._set_offered(setting, value)
        return variant

    @property
    def count(self) -> int:
        if getattr(self._given, "positions", None) is None:
            raise Skip("it needs the sensors' positions")
        return len(self._given.positions)

    @cached_property
    def t(self) -> int:
        """A step at which some sensor reports, since they may keep a timetable of their own."""
        observation, state = self.observation(), self.subject.states[0]
        if not self.count:
            raise Skip("there are no sensors")
        for turn in self._budget.paced(_STEPS_TRIED, "steps"):
            reading = observation.sample(state.copy(), T + turn, default_rng(T + turn))
            if not np.isnan(reading).all():
                return T + turn
        raise Fault("sample gives only NaN; a sensor is silent only where it has no value")

    def readings(self, observation: Observation, states: Array, rng: Generator) -> Array:
        """A reading of each of the states, (states, sensors)."""
        return np.array([observation.sample(state.copy(), self.t, rng) for state in states])

    def reading(self) -> Array:
        """The reading by which `t` was chosen, so not a wholly silent one."""
        return self.observation().sample(self.subject.states[0], self.t, default_rng(self.t))


# A small model that lives at its bounds, and that nearly every filter accepts.

_SIZE = 8
_LOWER, _UPPER = 1.0, 3.0  # Above 0, so that an error law for positive values can be tried too.
_MIXING = 0.2


@well_behaved
class Bounded(Model):
    """Levels on a ring, which mix with their neighbours and wander between two bounds.

    It has no `linear_form`, since the bounds make it nonlinear.
    """

    noise_sd: float = 0.5

    def prepare(self) -> None:
        level = Field("level", _SIZE, "1", _LOWER, _UPPER, np.arange(_SIZE, dtype=float))
        self.space = StateSpace(level, geometry=Ring(_SIZE))

    def initial(self, members: int, rng: Generator) -> Array:
        return rng.uniform(_LOWER, _UPPER, (members, _SIZE))

    def drift(self, ensemble: Array, t: int) -> Array:
        return (1 - _MIXING) * ensemble + _MIXING * np.roll(ensemble, 1, axis=1)

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        noise = rng.normal(0, self.noise_sd, ensemble.shape)
        return self.space.confined(self.drift(ensemble, t) + noise)

    def additive_noise_covariance(self) -> Array:
        return np.full(_SIZE, self.noise_sd**2)

    def proposal(self, observation: Observation) -> NormalProposal:
        return _ClippedProposal(self, observation)


class _ClippedProposal(NormalProposal):
    """Not exact at the bounds, but valid, which is all that is asked of a filter here."""

    def propose(self, ensemble: Array, reading: Array, t: int, rng: Generator) -> Array:
        return super().propose(ensemble, reading, t, rng).clip(_LOWER, _UPPER)
