"""The estimate that knows neither the readings nor the time."""

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, Model, Observation, register, well_behaved
from filterbench.filters.parts.climate import ClimateFilter


@register("climatology")
@well_behaved
class Climatology(ClimateFilter):
    """The mean and variance of free runs of the model, over `horizon` steps after `spin_up`."""

    baseline = True

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        ensemble = super().start(model, observation, rng).ensemble
        wrapping = self.model.space.wrapping
        means, within = [], np.zeros(ensemble.shape[1])
        for gathered in map(wrapping.gathered, self.free_run(ensemble, rng)):
            means.append(gathered.mean(axis=0))
            within += gathered.var(axis=0) / self.horizon
        over_time = wrapping.gathered(np.array(means))
        return Belief(over_time.mean(axis=0)[None], variance=within + over_time.var(axis=0))

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        same = Belief(belief.ensemble, variance=belief.variance)
        return Belief(belief.ensemble, variance=belief.variance, forecast=same)
