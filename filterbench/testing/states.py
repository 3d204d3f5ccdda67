"""Typical states of a model, on which its methods and its sensors are tried."""

from functools import cached_property

import numpy as np
from numpy.random import default_rng

from ..core.arrays import Array
from ..core.interfaces import Model
from ..core.isolation import isolated
from ..core.space import StateSpace
from .budget import Budget
from .calls import member_counts
from .findings import Skip

_STEPS = 3
#: The step at which methods are tried: the one after the states' last.
T = _STEPS + 1


class Specimen:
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


def column_name(space: StateSpace, column: int) -> str:
    """Such as `x[3]`."""
    name = next(name for name in space.fields if column < space[name].stop)
    return f"{name}[{column - space[name].start}]"


def deviations(space: StateSpace, states: Array, centre: Array) -> Array:
    """`states - centre`, by the shorter way for angles."""
    return np.asarray(space.wrapping.near(states, centre) - centre)
