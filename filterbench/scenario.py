"""A scenario is all that must be equal for a comparison to be fair."""

import copy
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from .arrays import Array, Indices, equal_weights
from .errors import InputError, SettingError, under
from .interfaces import Model, Observation
from .settings import Configurable, Count, Finite, build, coerce, merged

if TYPE_CHECKING:
    from .scores.collector import Collector

REFERENCE_MEMBERS = 200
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

    @classmethod
    @abstractmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """The scenario that a job's config describes."""

    @classmethod
    def sketch(cls, config: Mapping[str, Any]) -> "Scenario":
        """A scenario that the same filters fit, even if the config lacks the user's files."""
        return cls.from_config(config)

    @classmethod
    @abstractmethod
    def identity(cls, config: Mapping[str, Any]) -> Any:
        """The part of a job's config that decides its trials."""

    @abstractmethod
    def trial(self, seed: int, run: int) -> Trial:
        """Run `run` of a seed: the same for every filter."""

    @property
    def scored(self) -> slice | Indices:
        """The columns of the first field that `Trial.truth` holds."""
        return slice(0, self.model.space.target.size)

    def collectors(self, trial: Trial, seed: int, run: int, kept: bool) -> "list[Collector]":
        """Scores of this scenario's own, beside the common ones."""
        return []

    def notes(self) -> list[str]:
        """What was read and assumed, for the terminal and the report."""
        return self.assumptions()

    def assumptions(self) -> list[str]:
        """Those of the notes that are not about scoring."""
        return self.model.notes()

    def wiring(self) -> dict[str, Any]:
        """Plain data by which `reading` turns live rows into readings.

        It has the `stations` by name, and the `interval` in seconds. By default these are as
        `filterbench export` writes them.
        """
        names = [f"s{index}" for index in range(len(self.observation.positions))]
        return {"stations": names, "interval": getattr(self.model, "step_seconds", 1.0)}

    @staticmethod
    def reading(wiring: Mapping[str, Any], sensors: Any, values: Mapping[str, Array]) -> Array:
        """One interval's reading, from each quantity's values (stations,)."""
        reading: Array = np.fmax.reduce([values[name] for name in ("density", "speed", "flow")])
        return reading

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


class TwinSettings(Configurable):
    """The `scenario` section of a twin experiment's config."""

    name: str
    kind: str = "twin"
    about: str = ""
    burn_in: int = 0
    initial_estimate: Finite | None = None


class Twin(Scenario):
    """A twin experiment: one model makes the truth and its readings, and the filters track it.

    `truth` and `reference` default to `model`; all three have the same columns. The burn-in is at
    most half of the steps, so that a short run still has scores.
    """

    def __init__(
        self,
        model: Model,
        observation: Observation,
        steps: int,
        *,
        truth: Model | None = None,
        reference: Model | None = None,
        burn_in: int = 0,
        initial_estimate: float | None = None,
        name: str = "twin",
    ) -> None:
        with under("steps"):
            self.steps = coerce(steps, Count)
        if burn_in < 0:
            raise SettingError("scenario.burn_in", f"must be at least 0, not {burn_in}")
        self.name, self.model, self.observation = name, model, observation
        self._fixed_states: Array | None = None
        self.truth, self.reference = truth or model, reference or model
        self.burn_in, self.initial_estimate = min(burn_in, steps // 2), initial_estimate
        for key, other in (("truth", self.truth), ("reference", self.reference)):
            if other.space.size != model.space.size:
                sizes = f"{other.space.size} state variables and the model {model.space.size}"
                raise SettingError(key, f"has {sizes}; set sizes under `model`, for both")

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        from .registry import create

        with under("scenario"):
            settings = build(TwinSettings, config["scenario"])
        if config["detectors"]:
            raise SettingError("detectors", "applies to scenario=corridor only")
        model = create("model", config["model"])
        truth, reference = (
            create("model", merged(config["model"], config[key]), key=key)
            for key in ("truth", "reference")
        )
        return cls(
            model,
            create("observation", config["observation"], model),
            config["steps"],
            truth=truth,
            reference=reference,
            burn_in=settings.burn_in,
            initial_estimate=settings.initial_estimate,
            name=settings.name,
        )

    @classmethod
    def identity(cls, config: Mapping[str, Any]) -> Any:
        models = [merged(config["model"], config[key]) for key in ("truth", "reference")]
        return [models, config["observation"], config["scenario"], config["steps"]]

    def trial(self, seed: int, run: int) -> Trial:
        truth, reference = (
            model.for_run(stream(seed, run, "common")) for model in (self.truth, self.reference)
        )
        states = self._true_states(truth, stream(seed, run, "truth"))
        readings = self.observation.record(states, stream(seed, run, "readings"))
        open_loop = self.open_loop(reference, stream(seed, run, "reference"))
        return Trial(readings, states[:, self.scored], open_loop, states)

    def _true_states(self, truth: Model, rng: Generator) -> Array:
        if self._fixed_states is not None:
            return self._fixed_states.copy()
        unused = copy.deepcopy(rng)
        states = np.empty((self.steps + 1, truth.space.size))
        states[0] = truth.initial(1, rng)[0]
        for t in range(1, self.steps + 1):
            states[t] = truth.step(states[t - 1 : t], t, rng)[0]
        if not np.isfinite(states).all():
            when = int(np.argmin(np.isfinite(states).all(axis=1)))
            raise InputError(f"the truth itself blew up at step {when}: check the model's settings")
        if truth is self.truth and rng.random() == unused.random():
            self._fixed_states = states.copy()  # It drew nothing, so every run has this truth.
        return states
