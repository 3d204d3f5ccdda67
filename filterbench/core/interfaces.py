"""The three interfaces, and the belief that a filter holds.

An ensemble is a float64 array (members, state size). A reading is a float64 array (sensors,) with
NaN for each sensor that is silent. Cycle `t` = 1, 2, ... moves the state from time `t - 1` to time
`t`, and reading `t` sees the state at time `t`. No method changes the arrays that it is given.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator

from .arrays import Array, equal_weights
from .errors import SettingError, unknown
from .settings import Configurable
from .space import StateSpace

__all__ = ["Array", "Belief", "Filter", "Model", "Observation"]


@dataclass(frozen=True, eq=False)
class Belief:
    """What a filter knows at one time.

    `ensemble` (members, size) is a sample, with normalised `log_weights` (members,) if unequal.
    A filter that keeps only moments gives one row, its mean, and `variance` (size,).
    `memory` holds whatever else the next cycle needs: checkpoints store it, so a filter keeps no
    changing state on itself. `diagnostics` are numbers about this cycle, stored as time series.
    """

    ensemble: Array
    log_weights: Array | None = None
    variance: Array | None = None
    memory: Mapping[str, Array] = field(default_factory=dict)
    diagnostics: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def weights(self) -> Array:
        """The members' weights, (members,), which sum to one."""
        if self.log_weights is None:
            return equal_weights(len(self.ensemble))
        weights: Array = np.exp(self.log_weights)
        return weights

    @property
    def mean(self) -> Array:
        """The estimate of every column, (size,)."""
        mean: Array = self.weights @ self.ensemble
        return mean


class Model(Configurable, ABC):
    """Dynamics and prior, for a whole ensemble at once. Set `space` in `prepare`."""

    space: StateSpace = field(init=False, repr=False)
    time_units: ClassVar[str] = "steps"
    registry_role: ClassVar[str] = "model"

    @abstractmethod
    def initial(self, members: int, rng: Generator) -> Array:
        """A sample of the prior at time 0, (members, size)."""

    @abstractmethod
    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        """A new ensemble at time `t`, from the one at time `t - 1`, model noise included."""

    def constrain(self, ensemble: Array) -> Array:
        """The nearest valid states, after an analysis has moved them."""
        return ensemble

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
        """This model, given what the truth and every filter of one run know in common."""
        return self

    def notes(self) -> list[str]:
        """What was read or assumed, and any warnings, for the terminal and the report."""
        return []

    def estimable(self) -> list[str]:
        """The parameters that a filter may estimate."""
        return [name for name, each in self.space.fields.items() if each.parameter]

    def estimating(self, names: Sequence[str]) -> Self:
        """This model, with the named parameters open to the analysis. Columns keep their places."""
        for name in names:
            if name not in self.estimable():
                raise SettingError("estimate", unknown("parameter", name, self.estimable()))
        if not names:
            return self
        variant = copy.copy(self)
        variant.space = self.space.releasing(names)
        return variant


class Observation(Configurable, ABC):
    """What sensors see of a model's state. Set `positions` (sensors,) in `prepare`."""

    model: Model = field(kw_only=False, repr=False)
    positions: Array = field(init=False, repr=False)
    registry_role: ClassVar[str] = "observation"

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


class Filter(Configurable, ABC):
    """A method of estimation. It owns a whole cycle, since some look ahead before they move."""

    #: A baseline makes no claim to follow the truth, so it is never said to have lost it.
    baseline: ClassVar[bool] = False
    #: What usually helps when this filter diverges; the report shows it.
    advice: ClassVar[str] = "Try more members, or more noise in the model."
    registry_role: ClassVar[str] = "filter"

    def check(self, model: Model, observation: Observation) -> None:
        """Raise `Refusal`, with the reason, if this filter cannot work with the pair."""

    @abstractmethod
    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """Keep the model and the observation, and give the belief at time 0."""

    @abstractmethod
    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        """The belief at time `t`, from the one at time `t - 1` and reading `t`."""
