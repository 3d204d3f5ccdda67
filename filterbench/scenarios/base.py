"""A scenario is all that must be equal for a comparison to be fair."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self, cast, get_args

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from ..core.interfaces import Model, Observation
from ..core.timeline import Timeline
from ..errors import InputError, under
from ..numerics.arrays import Array, Indices, shaped
from ..numerics.memory_order import ordered_mean
from ..plugins.boundary import for_stepping, mended
from ..plugins.isolation import isolated, seeded_globals
from ..plugins.settings import build

REFERENCE_MEMBERS = 200
_NOT_OF_TRIALS = ("filter", "runs", "keep", "scores")
Purpose = Literal[
    "common",
    "truth",
    "readings",
    "reference",
    "filter",
    "scores",
    "forecasts",
    "globals of the trial",
    "globals of the model",
    "globals of the filter",
    "posterior",
]


def stream(seed: int, run: int, purpose: Purpose) -> Generator:
    """The random stream of one run for one purpose, independent of all the others."""
    return Generator(SFC64(SeedSequence(seed, spawn_key=(run, get_args(Purpose).index(purpose)))))


@dataclass(frozen=True, eq=False)
class Trial:
    """One run of a scenario. Filters are given the readings, `model` and `observation`.

    `Scenario.trial` fills in those two, so `assimilate(filter, trial.model, trial.observation,
    trial.readings, rng)` is the run that a comparison scores.
    """

    #: The observations, (steps, sensors). Row k is of step k + 1.
    readings: Array
    #: The true values of the scored variables, (steps + 1, scored); NaN where unknown.
    truth: Array
    #: The blind forecast, an open loop's mean: (steps + 1, size of the first field).
    reference: Array
    #: The whole true state, (steps + 1, size); no rows where there is none.
    states: Array
    #: What the open loop expects to read, (steps + 1, sensors). Only a trial with no truth has it.
    reference_readings: Array | None = None
    #: The model that filters are given, with what they all know of this run.
    model: Model = field(kw_only=True, repr=False, default=cast(Model, None))
    #: The sensors that filters are given.
    observation: Observation = field(kw_only=True, repr=False, default=cast(Observation, None))

    def arrays(self) -> dict[str, Array]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def digest(self) -> str:
        """Equal for two trials only if filters run on them can be compared."""
        content = hashlib.sha256()
        for values in (self.readings, self.truth, self.reference):
            content.update(np.ascontiguousarray(values).data)
        return content.hexdigest()[:16]


class Scenario(ABC):
    """The truth, the readings and BEEQ's reference, with the model that filters are given.

    It is an experiment's set-up: all that must be equal for a comparison to be fair. `Twin` and
    `Recorded` are the usual kinds, and `load_scenario` gives the named ones. A new kind writes
    `from_config` and `make_trial`, and sets the first four attributes.
    """

    #: Its name in results and reports.
    name: str
    #: The model that filters are given.
    model: Model
    #: The sensors.
    observation: Observation
    #: The number of cycles in a run.
    steps: int
    #: The times and the known inputs of its steps, where it has any.
    timeline: Timeline = Timeline()
    #: Scores count the times from this one on.
    burn_in: int = 0
    #: The members of the blind forecast, BEEQ's reference.
    reference_members: int = REFERENCE_MEMBERS
    #: What counts as every filter's estimate at time 0, where that is not its own mean.
    initial_estimate: float | None = None
    #: Whether the model's first state is knowledge. If it is only a guess, reports do not draw it,
    #: and nothing is derived from it.
    knows_start: bool = True
    #: Whether there is a truth. With none, filters are scored on their predictions of the readings.
    has_truth: bool = True
    #: Whether the truth of every field is known, and not only that of the first.
    knows_states: bool = False
    #: Whether every run has the same readings. A score's uncertainty then comes from the data.
    is_recorded: bool = False
    #: Whether the truth is what sensors read; and whether filters were given those very readings.
    scores_sensors: bool = False
    scores_given_readings: bool = False
    #: The scores that use independent data even when `scores_given_readings` is true.
    independent_scores: tuple[str, ...] = ()
    #: The steps of a day, or of another period over which recorded errors are alike.
    cycle_steps: int | None = None
    #: The score by which reports rank the filters, unless `rank_by` says otherwise.
    rank_by: str = "beeq"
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

    def make_trial(self, seed: int, run: int, reference: Array | None = None) -> Trial:
        """The arrays of run `run` of a seed. `reference`, if given, spares computing that."""
        raise InputError(f"{type(self).__name__} has to define make_trial")

    def trial(self, seed: int, run: int, reference: Array | None = None) -> Trial:
        """Run `run` of a seed, which is the same for every filter."""
        parts = [each for each in vars(self).values() if isinstance(each, Model | Observation)]
        with seeded_globals(stream(seed, run, "globals of the trial"), parts):
            trial = self.make_trial(seed, run, reference)
        return self.completed(self._checked(trial, reference), seed, run)

    def given_to_filters(self, seed: int, run: int) -> tuple[Model, Observation, Array]:
        """The model, the sensors and the readings of a trial, without making its reference."""
        trial = self.trial(seed, run, np.zeros((self.steps + 1, self.model.space.target.size)))
        return trial.model, trial.observation, trial.readings

    def completed(self, arrays: Mapping[str, Array], seed: int, run: int) -> Trial:
        """The trial of these arrays, with a model and an observation that no other run shares."""
        model, observation = isolated((self.model, self.observation))
        if getattr(model.for_run, "__func__", None) is not Model.for_run:
            with seeded_globals(stream(seed, run, "globals of the model"), [model]):
                model = model.for_run(self.common_stream(seed, run))
        return Trial(**arrays, model=model, observation=observation)

    def common_stream(self, seed: int, run: int) -> Generator:
        """For `Model.for_run`: what the truth and every filter of a run know in common."""
        return stream(seed, run, "common")

    @property
    def scored(self) -> slice | Indices:
        """The columns of the first field that `Trial.truth` holds."""
        return slice(0, self.model.space.target.size)

    def folds(self) -> Sequence["Scenario"]:
        """Variants that each keep other sensors from the filters, and score them on those.

        If there are any, a run's scores are theirs, and its estimates are this scenario's own.
        """
        return ()

    def excerpt(self, steps: int, burn_in: int) -> "Scenario":
        """The first `steps` of a recorded scenario, scored from `burn_in` on. `tune` needs it."""
        raise InputError(
            f"{type(self).__name__} defines no excerpt, so it cannot be split in time from Python. "
            "Use the command: filterbench tune"
        )

    def collectors(self, trial: Trial, seed: int, run: int, kept: bool) -> Sequence[Any]:
        """Scores of this scenario alone, each with the two methods of a `Score`."""
        return []

    def notes(self) -> list[str]:
        """What was read and assumed, for the terminal and the report."""
        return self.assumptions()

    def assumptions(self) -> list[str]:
        """Those of the notes that are not about scoring."""
        return self.model.notes()

    def open_loop(
        self, model: Model, rng: Generator, watch: Callable[[int, Array], None] | None = None
    ) -> Array:
        """The mean of the first field with no readings, (steps + 1, target size).

        `watch(t, ensemble)` sees each step of it.
        """
        target = slice(0, model.space.target.size)
        wrapping = model.space.wrapping.of(target)
        means = np.empty((self.steps + 1, target.stop))
        ensemble = for_stepping(model, model.initial(self.reference_members, rng))
        for t in range(self.steps + 1):
            ensemble = model.step(ensemble, t, rng) if t else ensemble
            try:
                ensemble = mended(model, ensemble)[0]
            except FloatingPointError as error:
                raise InputError(f"the blind forecast blew up at step {t}: {error}") from None
            # A matrix product would round differently on each processor, and change the digest.
            means[t] = ordered_mean(wrapping.gathered(ensemble[:, target]))
            if watch:
                watch(t, ensemble)
        if self.initial_estimate is not None:
            means[0] = self.initial_estimate
        return means

    def _checked(self, trial: Trial, reference: Array | None) -> dict[str, Array]:
        """The trial's arrays as float64, with their shapes checked. A given `reference` is kept."""
        space, times, sensors = self.model.space, self.steps + 1, len(self.observation.positions)
        shapes = {
            "readings": ("steps, sensors", self.steps, sensors),
            "truth": ("steps + 1, scored", times, np.arange(space.size)[self.scored].size),
            "reference": ("steps + 1, size of the first field", times, space.target.size),
            "states": ("steps + 1, size", times, space.size),
            "reference_readings": ("steps + 1, sensors", times, sensors),
        }
        arrays = {"states": np.empty((0, space.size))}
        for name, (axes, *shape) in shapes.items():
            given = getattr(trial, name)
            is_absent = given is None or (name == "states" and not np.size(given))
            if name == "reference" and reference is not None and given is reference:
                arrays[name] = reference
            elif name in ("readings", "truth", "reference") or not is_absent:
                arrays[name] = shaped(given, tuple(shape), f"the trial's {name}", axes)
        return arrays
