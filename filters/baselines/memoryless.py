"""The estimate that knows only the present reading."""

from dataclasses import field

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.errors import Refusal
from filterbench.core.gaussian import NEEDS_ADDITIVE_ERRORS, GaussianObservation
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.core.registry import register

from ..parts.ensemble import EnsembleFilter
from ..parts.localization import Sparse, taper
from ..parts.weights import normalise

_SAME_PLACE = 1e-6


@register("memoryless")
class Memoryless(EnsembleFilter):
    """Bayes' rule for each variable alone: the open loop as prior, and the sensors at its place."""

    observation: GaussianObservation = field(init=False, repr=False)
    _at: Sparse = field(init=False, repr=False)

    baseline = True

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        if not isinstance(observation, GaussianObservation):
            raise Refusal(NEEDS_ADDITIVE_ERRORS)
        if model.space.target.positions is None:
            raise Refusal("it matches sensors to variables by position, and this state has none")

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        ensemble, space = super().start(model, observation, rng).ensemble, model.space
        places = space.positions[: space.target.size]
        self._at = taper(space.geometry, places, observation.positions, _SAME_PLACE)
        return Belief(ensemble, memory={"open_loop": ensemble})

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        ensemble = self.model.step(belief.memory["open_loop"], t, rng)
        present, noise = self.observation.noise(reading, t)
        misfit = (reading - self.observation.predict(ensemble, t))[
            :, present
        ] ** 2 / noise.variances
        weights = normalise(self._at[:, present] @ (-misfit.T / 2)).values  # (variables, members)
        values = ensemble[:, : len(weights)].T
        mean, variance = ensemble.mean(axis=0), ensemble.var(axis=0)
        mean[: len(weights)] = centre = np.vecdot(weights, values)
        variance[: len(weights)] = np.vecdot(weights, (values - centre[:, None]) ** 2)
        return Belief(mean[None], variance=variance, memory={"open_loop": ensemble})
