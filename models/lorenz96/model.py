"""A chaotic ring of variables, the usual test of ensemble filters."""

import copy
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.geometry import Ring
from filterbench.core.registry import register
from filterbench.core.settings import Finite, NonNegative, Positive, Range
from filterbench.core.space import Field, StateSpace

from ..flow import Flow, complex_step
from .runge_kutta import runge_kutta

_STANDARD_FORCING, _STANDARD_DT, _SPIN_UP_STEPS = 8.0, 0.05, 400


@register("lorenz96")
class Lorenz96(Flow):
    """Lorenz (1996), with `substeps` Runge-Kutta steps of `dt` in each cycle.

    Each run has its own point on the standard attractor, and all states start within about
    `initial_sd` of it. `noise_sd` is added to every variable in every cycle.
    """

    size: Annotated[int, Range(4, 10_000_000)] = 40
    forcing: Finite = _STANDARD_FORCING
    dt: Positive = _STANDARD_DT
    initial_sd: NonNegative = 0.03

    def prepare(self) -> None:
        ring = Field("x", self.size, positions=np.arange(self.size, dtype=float))
        self.space = StateSpace(ring, geometry=Ring(self.size, "grid points"))

    @cached_property
    def _centre(self) -> Array:
        return self._spun_up(np.random.default_rng(0))

    def _spun_up(self, rng: Generator) -> Array:
        start = rng.normal(_STANDARD_FORCING / 4, 1, (1, self.size))
        return runge_kutta(start, _STANDARD_FORCING, _STANDARD_DT, _SPIN_UP_STEPS)

    def for_run(self, rng: Generator) -> Self:
        variant = copy.copy(self)
        variant._centre = self._spun_up(rng)
        return variant

    def initial(self, members: int, rng: Generator) -> Array:
        return self._centre + rng.normal(0, self.initial_sd, (members, self.size))

    def drift(self, ensemble: Array, t: int) -> Array:
        return self._advanced(np.ascontiguousarray(ensemble, float))

    def tangent(self, state: Array, directions: Array, t: int) -> Array:
        return complex_step(self._advanced, state, directions)

    def _advanced(self, ensemble: Array) -> Array:
        return runge_kutta(ensemble, self.forcing, self.dt, self.substeps)
