"""A plugin model.

filterbench --plugin examples/rossler.py -m model=rossler filter=enkf,sqrt_enkf,bootstrap_pf
"""

import numpy as np
from numpy.random import Generator

from filterbench import Array, Field, Model, StateSpace, register


@register("rossler")
class Rossler(Model):
    """Rössler (1976), with 25 Euler steps in each cycle and then a little noise on x and y."""

    c: float = 5.7
    noise_sd: float = 0.1

    def prepare(self) -> None:
        self.space = StateSpace(Field("xyz", 3, lower=np.array([-np.inf, -np.inf, 0])))

    def initial(self, members: int, rng: Generator) -> Array:
        return rng.uniform([-1, -7, 0], [1, -5, 0.1], (members, 3))

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        for _ in range(25):
            x, y, z = ensemble.T
            slopes = -y - z, x + 0.2 * y, 0.2 + z * (x - self.c)
            ensemble = ensemble + 0.01 * np.column_stack(slopes)
        return ensemble + rng.normal(0, [self.noise_sd, self.noise_sd, 0], ensemble.shape)
