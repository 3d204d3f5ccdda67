"""Lorenz-96 for filters that know nothing of where the truth starts."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from filterbench import Array, StateSpace, register, well_behaved
from filterbench.models.lorenz96.model import Lorenz96
from filterbench.plugins.settings import NonNegative, Positive


@register("lorenz96_cold")
@well_behaved
class ColdLorenz96(Lorenz96):
    """Lorenz-96 whose truth starts on the attractor, while the members start about 0.

    It is the set-up of Bao, Zhang and Zhang (2024).
    """

    #: The sd of every member's variables at time 0.
    initial_sd: NonNegative = 1.0
    #: Members are clipped to plus and minus this, so that one which strays cannot blow up.
    bound: Positive = 50.0

    def prepare(self) -> None:
        super().prepare()
        ring = replace(self.space.target, lower=-self.bound, upper=self.bound)
        self.space = StateSpace(ring, geometry=self.space.geometry)

    def true_start(self, rng: Generator) -> Array:
        return np.asarray(self._spun_up(rng)[0])

    def initial(self, members: int, rng: Generator) -> Array:
        return self.space.confined(rng.normal(0, self.initial_sd, (members, self.size)))

    def drift(self, ensemble: Array, t: int) -> Array:
        return self.space.confined(super().drift(ensemble, t))

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        return self.space.confined(super().step(ensemble, t, rng))
