"""A scenario is all that must be equal for a comparison to be fair."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from ..core.arrays import Array, Indices, equal_weights
from ..core.errors import under
from ..core.interfaces import Model, Observation
from ..core.settings import build

REFERENCE_MEMBERS = 200
_NOT_OF_TRIALS = ("filter", "runs", "keep", "scores")
Purpose = Literal["common", "truth", "readings", "reference", "filter", "scores"]


def stream(seed: int, run: int, purpose: Purpose) -> Generator:
    """The random stream of one run for one purpose, independent of all the others."""
    return Generator(SFC64(SeedSequence(seed, spawn_key=(run, get_args(Purpose).index(purpose)))))


@dataclass(frozen=True, eq=False)
class Trial:
    """One run of a scenario. Filters are given the readings and nothing else."""

    readings: Array  # (steps, sensors)
    truth: Array  # (steps + 1, scored); NaN where it is unknown
    reference: Array  # (steps + 1, target size): the open loop's mean
    states: Array  # (steps + 1, size): the whole true state; no rows where there is none

    def digest(self) -> str:
        """Equal for two trials only if filters run on them can be compared."""
        content = hashlib.sha256()
        for values in (self.readings, self.truth, self.reference):
            content.update(np.ascontiguousarray(values).data)
        return content.hexdigest()[:16]


class Scenario(ABC):
    """The truth, the readings and BEEQ's reference, with the model that filters are given."""

    name: str
    model: Model
    observation: Observation
    steps: int
    #: Scores count the times from this one on.
    burn_in: int = 0
    #: What counts as every filter's estimate at time 0, where that is not its own mean.
    initial_estimate: float | None = None
    #: Filters that every comparison on this scenario includes.
    companions: tuple[str, ...] = ()
    #: The config sections of this kind's own, each with the class that holds its settings.
    sections: ClassVar[Mapping[str, type]] = {}
    registry_role: ClassVar[str] = "scenario"

    @classmethod
    @abstractmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """The scenario that a job's config describes."""

    @classmethod
    def sketch(cls, config: Mapping[str, Any]) -> "Scenario":
        """A scenario that the same filters fit, even if the config lacks the user's files."""
        return cls.from_config(config)

    @classmethod
    def section(cls, config: Mapping[str, Any], key: str) -> Any:
        """The checked settings of one of this kind's own `sections`."""
        with under(key):
            return build(cls.sections[key], config[key])

    @classmethod
    def identity(cls, config: Mapping[str, Any]) -> Any:
        """The part of a job's config that decides its trials."""
        return {key: value for key, value in config.items() if key not in _NOT_OF_TRIALS}

    @classmethod
    def reference_identity(cls, config: Mapping[str, Any]) -> Any:
        """The part of it that decides the reference, which other truths may share."""
        return cls.identity(config)

    @abstractmethod
    def trial(self, seed: int, run: int, reference: Array | None = None) -> Trial:
        """Run `run` of a seed: the same for every filter. `reference` spares computing that."""

    @property
    def scored(self) -> slice | Indices:
        """The columns of the first field that `Trial.truth` holds."""
        return slice(0, self.model.space.target.size)

    def notes(self) -> list[str]:
        """What was read and assumed, for the terminal and the report."""
        return self.assumptions()

    def assumptions(self) -> list[str]:
        """Those of the notes that are not about scoring."""
        return self.model.notes()

    def open_loop(self, model: Model, rng: Generator) -> Array:
        """The mean of the first field with no readings, (steps + 1, target size)."""
        size = model.space.target.size
        means = np.empty((self.steps + 1, size))
        weights = equal_weights(REFERENCE_MEMBERS)
        ensemble = model.initial(REFERENCE_MEMBERS, rng)
        for t in range(self.steps + 1):
            ensemble = model.step(ensemble, t, rng) if t else ensemble
            means[t] = weights @ ensemble[:, :size]
        if self.initial_estimate is not None:
            means[0] = self.initial_estimate
        return means
