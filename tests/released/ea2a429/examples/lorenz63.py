"""A plugin model.

filterbench --plugin examples/lorenz63.py -m model=lorenz63 filter=enkf,sqrt_enkf,bootstrap_pf
"""

import numpy as np
from numpy.random import Generator

from filterbench import Array, Field, Model, StateSpace, register


@register("lorenz63")
class Lorenz63(Model):
    """Lorenz (1963), with ten Euler steps in each cycle and then a little noise."""

    rho: float = 28.0
    noise_sd: float = 0.2

    def prepare(self) -> None:
        self.space = StateSpace(Field("xyz", 3))

    def initial(self, members: int, rng: Generator) -> Array:
        return rng.normal([1.5, -1.5, 25], 1.4, (members, 3))

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        for _ in range(10):
            x, y, z = ensemble.T
            slopes = 10 * (y - x), x * (self.rho - z) - y, x * y - 8 / 3 * z
            ensemble = ensemble + 0.005 * np.column_stack(slopes)
        return ensemble + rng.normal(0, self.noise_sd, ensemble.shape)
