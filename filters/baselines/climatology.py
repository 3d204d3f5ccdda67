"""The estimate that knows neither the readings nor the time."""

from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.core.registry import register
from filterbench.core.settings import Count, Range

from ..parts.ensemble import EnsembleFilter


@register("climatology")
class Climatology(EnsembleFilter):
    """The mean and variance of free runs of the model, over `horizon` steps after `spin_up`."""

    spin_up: Annotated[int, Range(0)] = 200
    horizon: Count = 1000

    baseline = True

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        ensemble = super().start(model, observation, rng).ensemble
        mean, square = np.zeros((2, ensemble.shape[1]))
        for t in range(1, self.spin_up + self.horizon + 1):
            ensemble = self.model.step(ensemble, t, rng)
            if t > self.spin_up:
                mean += ensemble.mean(axis=0) / self.horizon
                square += (ensemble**2).mean(axis=0) / self.horizon
        return Belief(mean[None], variance=np.maximum(square - mean**2, 0))

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        return belief
