"""A chaotic ring of variables, the usual test of ensemble filters."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from numpy.random import Generator

from filterbench import Array, Field, Range, Ring, StateSpace, register, well_behaved
from filterbench.models.flow import Flow, complex_step
from filterbench.models.lorenz96.kernels import runge_kutta
from filterbench.plugins.declarations import is_written_for
from filterbench.plugins.own_use import has_own_use
from filterbench.plugins.settings import Finite, NonNegative, Positive

_STANDARD_FORCING, _STANDARD_DT, _SPIN_UP_STEPS = 8.0, 0.05, 400
# Chaos never damps a jitter on the forcing, so the state's whole amount would make it wander.
_FORCING_JITTER_SHARE = 0.15
_KNOWING_THE_COLUMNS = ("prepare", "initial", "drift", "step")


@register("lorenz96")
@well_behaved
class Lorenz96(Flow):
    """Lorenz (1996), with `substeps` Runge-Kutta steps of `dt` in each cycle.

    Each run has its own point on the standard attractor, and all states start within about
    `initial_sd` of it. `noise_sd` is added to every variable in every cycle.

    A filter that estimates the `forcing` gives each member its own, as a last column. It starts
    within about `forcing_sd` of the setting, and a walk of `forcing_noise_sd` keeps it spread.
    """

    #: The number of variables on the ring.
    size: Annotated[int, Range(4, 10_000_000)] = 40
    #: F, in dx[k]/dt = (x[k+1] - x[k-2]) x[k-1] - x[k] + F.
    forcing: Finite = _STANDARD_FORCING
    #: The length of a Runge-Kutta step, in the model's time units.
    dt: Positive = _STANDARD_DT
    #: The sd of every variable at time 0, about the run's own point.
    initial_sd: NonNegative = 0.03
    #: Where a filter estimates the forcing: the sd of the members' first guesses of it.
    forcing_sd: NonNegative = 1.0
    #: The sd of each cycle's random change in a member's forcing.
    forcing_noise_sd: NonNegative = 0.01

    offered_settings = ("substeps",)
    _carries_forcing = False
    ensemble_order = "F"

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

    def parameter_values(self) -> dict[str, float]:
        # A subclass's own state or step would take the added column for a variable.
        is_known = is_written_for(self, "_advanced", *_KNOWING_THE_COLUMNS)
        return {"forcing": self.forcing} if is_known else {}

    def estimable(self) -> list[str]:
        return [*super().estimable(), *self.parameter_values()]

    def estimating(self, names: Sequence[str]) -> Self:
        variant = super().estimating(names)
        if "forcing" in names and "forcing" not in self.space.fields:
            ring, geometry = self.space.target, self.space.geometry
            variant.space = StateSpace(ring, Field("forcing", 1), geometry=geometry)
            variant._carries_forcing = True
        return variant

    def initial(self, members: int, rng: Generator) -> Array:
        states = self._centre + rng.normal(0, self.initial_sd, (members, self.size))
        if not self._carries_forcing:
            return states
        return np.column_stack([states, rng.normal(self.forcing, self.forcing_sd, members)])

    def drift(self, ensemble: Array, t: int) -> Array:
        return self._advanced(np.asarray(ensemble, float))

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        moved = super().step(ensemble, t, rng)
        if self._carries_forcing:
            moved[:, -1] = rng.normal(ensemble[:, -1], self.forcing_noise_sd)
        return moved

    def jitter(self, ensemble: Array, amount: float, rng: Generator) -> Array:
        moved = super().jitter(ensemble, amount, rng)
        if self._carries_forcing:
            moved[:, -1] += (_FORCING_JITTER_SHARE - 1) * (moved[:, -1] - ensemble[:, -1])
        return moved

    def tangent(self, state: Array, directions: Array, t: int) -> Array:
        return complex_step(self._advanced, state, directions)

    @cached_property
    def _has_own_substeps(self) -> bool:
        """A subclass that has its own `substeps` repeats the step itself."""

        def stepped(model: Lorenz96, rng: Generator) -> Array:
            return model.step(model.initial(1, rng), 1, rng)

        return has_own_use(self, "substeps", (1, self.substeps), stepped)

    def _advanced(self, ensemble: Array) -> Array:
        forcing = None if self._carries_forcing else self.forcing
        steps = 1 if self._has_own_substeps else self.substeps
        return runge_kutta(ensemble, forcing, self.dt, steps)
