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
        wrapping, steps = self.model.space.wrapping, self.spin_up + self.horizon
        means, within = [], np.zeros(ensemble.shape[1])
        for t in range(1, steps + 1):
            ensemble = self._stepped(ensemble, t, rng)[0]
            if t > self.spin_up:
                gathered = wrapping.gathered(ensemble)
                means.append(gathered.mean(axis=0))
                within += gathered.var(axis=0) / self.horizon
        over_time = wrapping.gathered(np.array(means))
        return Belief(over_time.mean(axis=0)[None], variance=within + over_time.var(axis=0))

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        same = Belief(belief.ensemble, variance=belief.variance)
        return Belief(belief.ensemble, variance=belief.variance, forecast=same)
