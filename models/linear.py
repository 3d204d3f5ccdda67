"""A linear-Gaussian model, where the Kalman filter is the exact answer."""

from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    Field,
    Model,
    Observation,
    Range,
    Ring,
    SettingError,
    StateSpace,
    register,
    well_behaved,
)
from filterbench.core.proposal import NormalProposal
from filterbench.models.flow import require_columns
from filterbench.numerics.arrays import Indices
from filterbench.numerics.compiled import strict_kernel
from filterbench.numerics.normals import standard_normal
from filterbench.plugins.settings import Finite, NonNegative, Probability
from filterbench.protocols import LinearForm

_MEMBERS_AT_ONCE = 32  # So few stay in the processor's cache.


@strict_kernel
def _transformed(states: Array, rows: Indices, columns: Indices, values: Array) -> Array:
    """Each state times a matrix, given by its entries. BLAS would round as the processor suits."""
    moved = np.zeros_like(states)
    for first in range(0, len(states), _MEMBERS_AT_ONCE):
        block = slice(first, first + _MEMBERS_AT_ONCE)
        source, target = states[block], moved[block]
        for entry, value in enumerate(values):
            row, column = np.uint64(rows[entry]), np.uint64(columns[entry])
            for member in range(len(source)):
                target[member, row] += value * source[member, column]
    return moved


@register("linear")
@well_behaved
class Linear(Model):
    """x(t) = F x(t - 1) + N(0, noise_sd² I), from x(0) ~ N(0, initial_sd² I).

    F moves the share `advection` of each variable one place round a ring, and multiplies all by
    `decay`; or it is given as `transition`.
    """

    #: The number of variables.
    size: Annotated[int, Range(1, 5000)] = 4
    #: The factor by which each step multiplies the state.
    decay: Finite = 0.95
    #: The share of each variable that moves one place round the ring in a step.
    advection: Probability = 0.3
    #: The matrix F (size, size), in place of `decay` and `advection`.
    transition: list[list[Finite]] | None = None
    #: The sd of the noise that each step adds to every variable.
    noise_sd: NonNegative = 0.5
    #: The sd of every variable at time 0.
    initial_sd: NonNegative = 1.0

    def prepare(self) -> None:
        ring = Field("x", self.size, positions=np.arange(self.size, dtype=float))
        self.space = StateSpace(ring, geometry=Ring(self.size, "grid points"))
        stay, move = np.eye(self.size), np.roll(np.eye(self.size), 1, axis=0)
        self._matrix = self.decay * ((1 - self.advection) * stay + self.advection * move)
        if self.transition is not None:
            if [len(row) for row in self.transition] != [self.size] * self.size:
                raise SettingError("transition", f"must be {self.size} × {self.size}, as size says")
            self._matrix = np.array(self.transition)
        rows, columns = np.array(np.nonzero(self._matrix))
        self._entries = rows, columns, self._matrix[rows, columns].astype(float)

    def linear_form(self) -> LinearForm:
        covariance, noise = (sd**2 * np.eye(self.size) for sd in (self.initial_sd, self.noise_sd))
        return LinearForm(np.zeros(self.size), covariance, self._matrix, noise)

    def initial(self, members: int, rng: Generator) -> Array:
        return rng.normal(0, self.initial_sd, (members, self.size))

    def drift(self, ensemble: Array, t: int) -> Array:
        if self.size == 1:
            return np.asarray(ensemble * self._matrix)
        states = np.ascontiguousarray(ensemble, float)
        require_columns(states, self.size)
        return _transformed(states, *self._entries)

    def tangent(self, state: Array, directions: Array, t: int) -> Array:
        return self.drift(directions, t)

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        moved = self.drift(ensemble, t)
        moved += self.noise_sd * standard_normal(moved.shape, rng)
        return moved

    def additive_noise_covariance(self) -> Array:
        return np.full(self.size, self.noise_sd**2)

    def proposal(self, observation: Observation) -> NormalProposal:
        return NormalProposal(self, observation)
