"""Twin experiments: scenarios whose truth is a run of a model."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ..core.arrays import Array
from ..core.errors import InputError, SettingError, under
from ..core.interfaces import Model, Observation
from ..core.registry import create, register
from ..core.settings import Configurable, Count, Finite, build, coerce, merged
from .base import Scenario, Trial, stream


class TwinSettings(Configurable):
    """The `scenario` section of a twin experiment's config."""

    name: str
    kind: str = "twin"
    about: str = ""
    burn_in: int = 0
    initial_estimate: Finite | None = None


@register("twin")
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
        with under("scenario"):
            settings = build(TwinSettings, config["scenario"])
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

    @classmethod
    def reference_identity(cls, config: Mapping[str, Any]) -> Any:
        model = merged(config["model"], config["reference"])
        return [model, config["scenario"].get("initial_estimate"), config["steps"]]

    def trial(self, seed: int, run: int, reference: Array | None = None) -> Trial:
        truth = self.truth.for_run(stream(seed, run, "common"))
        states = self._true_states(truth, stream(seed, run, "truth"))
        readings = self.observation.record(states, stream(seed, run, "readings"))
        if reference is None:
            model = self.reference.for_run(stream(seed, run, "common"))
            reference = self.open_loop(model, stream(seed, run, "reference"))
        return Trial(readings, states[:, self.scored], reference, states)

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
