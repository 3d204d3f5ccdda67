"""An observation as the checks try it."""

import copy
from functools import cached_property

import numpy as np
from numpy.random import Generator, default_rng

from ..core.arrays import Array
from ..core.interfaces import Observation
from ..core.isolation import isolated
from .budget import Budget
from .findings import Fault, Skip
from .states import Specimen, T

_STEPS_TRIED = 60


class Sensors:
    """An observation, with states of its model. `every` and `missing` are off unless asked for."""

    def __init__(self, observation: Observation, budget: Budget) -> None:
        self._given, self._budget = observation, budget

    @cached_property
    def specimen(self) -> Specimen:
        if not hasattr(self._given, "model"):
            raise Fault("it has no model; in __init__, call super().__init__(model)")
        return Specimen(self._given.model, self._budget)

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
        observation, state = self.observation(), self.specimen.states[0]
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
        return self.observation().sample(self.specimen.states[0], self.t, default_rng(self.t))
