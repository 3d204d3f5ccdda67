"""Three chaotic variables, the usual test of strongly nonlinear filtering."""

import math

import numpy as np
from numpy.random import Generator

from filterbench import Array, Field, StateSpace, register, well_behaved
from filterbench.models.flow import Flow, Substeps, complex_step, require_columns
from filterbench.numerics.compiled import fused, strict_helper, strict_kernel
from filterbench.plugins.settings import Finite, NonNegative, Positive

_START = (1.509, -1.531, 25.46)  # Sakov, Oliver and Bertino (2012).


@register("lorenz63")
@well_behaved
class Lorenz63(Flow):
    """Lorenz (1963), with `substeps` Runge-Kutta steps of `dt` in each cycle.

    All states start within about `initial_sd` of one point. `noise_sd` is added in every cycle.
    """

    #: σ in dx/dt = σ (y - x).
    sigma: Finite = 10.0
    #: ρ in dy/dt = x (ρ - z) - y.
    rho: Finite = 28.0
    #: β in dz/dt = x y - β z.
    beta: Finite = 8 / 3
    #: The length of one Runge-Kutta step, in the equations' time.
    dt: Positive = 0.01
    #: The Runge-Kutta steps in one cycle.
    substeps: Substeps = 25
    #: The sd of each variable at time 0.
    initial_sd: NonNegative = math.sqrt(2)

    def prepare(self) -> None:
        """Sets `space` to one field of three variables."""
        self.space = StateSpace(Field("xyz", 3, labels=("x", "y", "z")))

    def initial(self, members: int, rng: Generator) -> Array:
        """Normal draws (members, 3) about a point on the attractor."""
        return rng.normal(_START, self.initial_sd, (members, 3))

    def drift(self, ensemble: Array, t: int) -> Array:
        """The states (members, 3) one cycle later, without noise."""
        return self._advanced(np.ascontiguousarray(ensemble, float))

    def tangent(self, state: Array, directions: Array, t: int) -> Array:
        """The derivative of `drift` at a state (3,), along each of the `directions` (k, 3)."""
        return complex_step(self._advanced, state, directions)

    def _advanced(self, ensemble: Array) -> Array:
        require_columns(ensemble, 3)
        return _runge_kutta(ensemble, (self.sigma, self.rho, self.beta), self.dt, self.substeps)


Triple = tuple[float, float, float]


@strict_helper
def _slope(x: float, y: float, z: float, parameters: Triple) -> Triple:
    sigma, rho, beta = parameters
    return sigma * (y - x), fused(x, rho - z, -y), fused(x, y, -beta * z)


@strict_kernel
def _runge_kutta(ensemble: Array, parameters: Triple, dt: float, steps: int) -> Array:
    """Classical fourth-order steps. Members are the inner loop, so several are taken at once."""
    xs, ys, zs = ensemble[:, 0].copy(), ensemble[:, 1].copy(), ensemble[:, 2].copy()
    half, sixth = dt / 2, dt / 6
    for _ in range(steps):
        for i in range(len(xs)):
            x, y, z = xs[i], ys[i], zs[i]
            x1, y1, z1 = _slope(x, y, z, parameters)
            x2, y2, z2 = _slope(
                fused(half, x1, x), fused(half, y1, y), fused(half, z1, z), parameters
            )
            x3, y3, z3 = _slope(
                fused(half, x2, x), fused(half, y2, y), fused(half, z2, z), parameters
            )
            x4, y4, z4 = _slope(fused(dt, x3, x), fused(dt, y3, y), fused(dt, z3, z), parameters)
            xs[i] = fused(sixth, fused(2.0, x2 + x3, x1 + x4), x)
            ys[i] = fused(sixth, fused(2.0, y2 + y3, y1 + y4), y)
            zs[i] = fused(sixth, fused(2.0, z2 + z3, z1 + z4), z)
    result = np.empty_like(ensemble)
    for i in range(len(xs)):
        result[i, 0], result[i, 1], result[i, 2] = xs[i], ys[i], zs[i]
    return result
