"""Twin experiments: scenarios whose truth is a run of a model."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ..core.functions.needs import on_made_up_timeline
from ..core.interfaces import Model, Observation, simulate_readings
from ..core.protocols import Projecting, StoredStarts
from ..core.timeline import NoTimeline, Timeline
from ..errors import InputError, SettingError, under
from ..numerics.arrays import Array, Indices, shaped
from ..plugins.isolation import isolated
from ..plugins.registry import create, lookup, register
from ..plugins.settings import Configurable, Count, Finite, build, coerce, merged, settings_of
from .base import REFERENCE_MEMBERS, Scenario, Trial, stream
from .timing import on_timeline

# How a truth with other variables is seen in the columns of the filters' model.

#: From the truth's states (times, its size) to the model's (times, size).
Projection = Callable[[Array], Array]


def projection(truth: Model, model: Model) -> Projection:
    """The truth's `project_states` if it has one. Otherwise fields are matched by name."""
    theirs, ours = truth.space, model.space
    if isinstance(truth, Projecting) and type(truth) is not type(model):
        return partial(truth.project_states, space=ours)
    columns = np.full(ours.size, -1)
    for name, field in ours.fields.items():
        if name in theirs.fields and theirs.fields[name].size == field.size:
            columns[ours[name]] = np.arange(theirs.size)[theirs[name]]
    if columns.min() < 0 and theirs.size == ours.size:
        columns = np.arange(ours.size)  # The same columns under other names.
    if columns[0] < 0:
        raise SettingError(
            "truth",
            f"has {theirs.size} state variables and the model {ours.size}, and no field "
            f"{ours.target.name!r} of size {ours.target.size}: set sizes under `model`, for both, "
            "or add project_states(states, space) to the truth's model",
        )
    return partial(_picked, columns)


def _picked(columns: Indices, states: Array) -> Array:
    return np.where(columns < 0, np.nan, states[:, columns])


# Twin experiments: scenarios whose truth is a run of a model.


class TwinSettings(Configurable):
    """The `scenario` section of a config.

    Some kinds use neither `initial_estimate` nor `reference_members`.
    """

    #: The scenario's name in results and reports.
    name: str
    #: The class that builds it: `twin`, `recorded`, or one that a model or a plugin brings.
    kind: str = "twin"
    #: Its line in `filterbench list`.
    about: str = ""
    #: Scores count the steps from this one on, to leave out the spin-up. It is at least 0, and is
    #: cut to half of the steps.
    burn_in: int = 0
    #: What counts as every filter's estimate at time 0, in place of its own mean.
    initial_estimate: Finite | None = None
    #: The members of the blind forecast, by whose error BEEQ divides a filter's.
    reference_members: Count = REFERENCE_MEMBERS
    #: For a twin: a file with the true time of each step, for a model that takes `dt`.
    times: str | None = None
    #: For a twin: a file of known inputs `u`, with a row for each step.
    inputs: str | None = None


@register("twin")
class Twin(Scenario):
    """A twin experiment: one model makes the truth and its readings, and the filters track it.

    It is also known as an observing system simulation experiment, or OSSE. Give it to `compare`,
    which draws a new truth and new readings for each run.

    Args:
        model: The `Model` that filters are given.
        observation: The `Observation` that simulates the readings, and describes them to the
            filters.
        steps: The number of cycles in a run.
        times: The true time of each reading, as numbers or dates or a file, with that of step 0
            first if you wish. They need not be evenly spaced.
        inputs: The known input `u` of each step, (steps,) or (steps, inputs), or a file. Row k acts
            in the step that ends at reading k.
        truth: The model that makes the truth; by default, `model`. If it has other variables, each
            of the model's fields is the truth's field of that name, unless there is a `project`.
        reference: The model of the blind forecast, which BEEQ compares with. By default, `model`.
        burn_in: Scores count the steps from this one on. It is cut to half of the steps, so that a
            short run still has scores.
        initial_estimate: What counts as every filter's estimate at time 0, in place of its own
            mean.
        name: Its name in reports.
        project: A function from the truth's states (times, its size) to the model's (times, size).
        reference_members: The blind forecast is the mean of this many runs of `reference`.

    >>> import filterbench as fb
    >>> model = fb.FunctionModel(lambda x: 0.9 * x, initial=([0, 0, 0], 1.0), noise=0.1)
    >>> sensor = fb.FunctionObservation(model, lambda x: x[0], noise=0.25)
    >>> trial = fb.Twin(model, sensor, steps=20).trial(seed=0, run=0)
    >>> trial.truth.shape, trial.readings.shape
    ((21, 3), (20, 1))
    """

    knows_states = True
    _notes: Sequence[str] = ()

    def __init__(
        self,
        model: Model,
        observation: Observation,
        steps: int,
        *,
        times: object = None,
        inputs: object = None,
        truth: Model | None = None,
        reference: Model | None = None,
        burn_in: int = 0,
        initial_estimate: float | None = None,
        name: str = "twin",
        project: Projection | None = None,
        reference_members: int = REFERENCE_MEMBERS,
    ) -> None:
        with under("steps"):
            self.steps = coerce(steps, Count)
        with under("scenario.reference_members"):
            self.reference_members = coerce(reference_members, Count)
        if burn_in < 0:
            raise SettingError("scenario.burn_in", f"must be at least 0, not {burn_in}")
        self.name, timeline = name, Timeline()
        if times is not None or inputs is not None:
            from ..io.series.loading import load_timeline

            timeline, self._notes = load_timeline(times, inputs, self.steps)
        self.timeline = timeline
        (self.model, self.truth, self.reference), self.observation = on_timeline(
            timeline, (model, truth or model, reference or model), observation
        )
        self.burn_in, self.initial_estimate = min(burn_in, steps // 2), initial_estimate
        self._project = project or projection(self.truth, self.model)
        if (size := self.reference.space.target.size) != model.space.target.size:
            sizes = f"{size} scored variables and the model {model.space.target.size}"
            raise SettingError("reference", f"has {sizes}; set sizes under `model`, for both")

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        with under("scenario"):
            settings = build(TwinSettings, config["scenario"])
        model = create("model", config["model"])
        truth, reference = (
            create("model", changed_model(config, key), key=key) for key in ("truth", "reference")
        )
        return cls(
            model,
            create("observation", config["observation"], model),
            config["steps"],
            times=settings.times,
            inputs=settings.inputs,
            truth=truth,
            reference=reference,
            burn_in=settings.burn_in,
            initial_estimate=settings.initial_estimate,
            name=settings.name,
            reference_members=settings.reference_members,
        )

    @classmethod
    def sketch(cls, config: Mapping[str, Any]) -> Scenario:
        try:
            return cls.from_config(config)
        except NoTimeline:
            model, steps = create("model", config["model"]), config["steps"]
            sensors = create("observation", config["observation"], model)
            return Twin(on_made_up_timeline(model), on_made_up_timeline(sensors), steps)

    def assumptions(self) -> list[str]:
        return [*self._notes, *super().assumptions()]

    @classmethod
    def identity(cls, config: Mapping[str, Any]) -> Any:
        models = [changed_model(config, key) for key in ("truth", "reference")]
        return [models, config["observation"], config["scenario"], config["steps"]]

    @classmethod
    def reference_identity(cls, config: Mapping[str, Any]) -> Any:
        model = changed_model(config, "reference")
        identity = [model, config["scenario"].get("initial_estimate"), config["steps"]]
        identity += [(k, file) for k in ("times", "inputs") if (file := config["scenario"].get(k))]
        members = config["scenario"].get("reference_members", REFERENCE_MEMBERS)
        return identity if members == REFERENCE_MEMBERS else [*identity, members]

    def make_trial(self, seed: int, run: int, reference: Array | None = None) -> Trial:
        truth, observation = isolated((self.truth, self.observation))
        own = self._true_states(
            truth.for_run(self.common_stream(seed, run)), stream(seed, run, "truth")
        )
        shape = (self.steps + 1, self.model.space.size)
        states = shaped(self._project(own), shape, "the projected truth", "times, model's size")
        if np.isnan(states[0]).any() and np.isnan(observation.predict(states[:1], 1)).any():
            raise SettingError("truth", "lacks a field that the sensors read")
        readings = simulate_readings(observation, states, stream(seed, run, "readings"))
        if reference is None:
            model = isolated((self.reference,))[0].for_run(self.common_stream(seed, run))
            reference = self.open_loop(model, stream(seed, run, "reference"))
        return Trial(readings, states[:, self.scored], reference, states)

    def _true_states(self, truth: Model, rng: Generator) -> Array:
        states = np.empty((self.steps + 1, truth.space.size))
        states[0] = (
            truth.true_start(rng) if isinstance(truth, StoredStarts) else truth.initial(1, rng)[0]
        )
        for t in range(1, self.steps + 1):
            states[t] = truth.step(states[t - 1 : t], t, rng)[0]
        if not np.isfinite(states).all():
            when = int(np.argmin(np.isfinite(states).all(axis=1)))
            raise InputError(f"the truth itself blew up at step {when}: check the model's settings")
        return states


def changed_model(config: Mapping[str, Any], key: str) -> dict[str, Any]:
    """The model's section with the changes under `key`.

    If they name another model, it inherits the settings that both models have.
    """
    model, changes = config["model"], config[key]
    if changes.get("name", model["name"]) != model["name"]:
        with under(key):
            known = settings_of(lookup("model", changes["name"]))
        model = {name: value for name, value in model.items() if name in known}
    return merged(model, changes)
