"""A wind-driven ocean basin with eddies: the usual test of localization in two dimensions."""

import math
from functools import lru_cache
from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    Box,
    Field,
    InputError,
    Model,
    Range,
    StateSpace,
    register,
    well_behaved,
)
from filterbench.io.storage import cached_array
from filterbench.models.quasi_geostrophic.dynamics import Physics, advance, helmholtz_factors
from filterbench.numerics.threads import in_blocks
from filterbench.plugins.settings import Count, Finite, NonNegative, Positive

_TRUTH_EVERY = 4  # Every fourth state of the free run is kept for truths.
_POINT_STEPS_IN_A_BLOCK = 50_000  # About a millisecond's work for a thread.


@register("quasi_geostrophic")
@well_behaved
class QuasiGeostrophic(Model):
    """The double-gyre ocean of Sakov and Oke (2008), on `size` × `size` points of the unit square.

    The state is the stream function ψ, row by row from the south-west corner. With
    q = Δψ - `froude` ψ, it follows q_t = -ψ_x - `rossby` J(ψ, q) - `friction` Δ³ψ - `wind` sin 2πy,
    and ψ and its Laplacians are zero on the boundary. A cycle is `substeps` Runge-Kutta steps of
    `dt`. Runs start from `samples` states of a free run from rest: the first at the time `spin_up`,
    and the others `sample_interval` apart.
    """

    #: The grid points on each side of the square, the boundary's included.
    size: Annotated[int, Range(4, 2049)] = 129
    #: The Froude number F of q = Δψ - F ψ: the basin's width over the deformation radius, squared.
    froude: NonNegative = 1600.0
    #: The Rossby number, which weighs the advection J(ψ, q) and so sets how strong the eddies are.
    rossby: NonNegative = 1e-5
    #: The coefficient of the biharmonic friction Δ³ψ. A coarse grid needs more.
    friction: NonNegative = 2e-12
    #: The amplitude of the wind's forcing, which drives the two gyres.
    wind: Finite = 2 * math.pi
    #: The length of a Runge-Kutta step, in the model's time units.
    dt: Positive = 1.25
    #: The Runge-Kutta steps in a cycle.
    substeps: Count = 4
    #: The time for which the free run goes on from rest before its first state is kept.
    spin_up: Positive = 3500.0
    #: The time between two kept states of the free run.
    sample_interval: Positive = 50.0
    #: How many states of the free run are kept. Every fourth is for truths, and the others for
    #: members.
    samples: Annotated[int, Range(_TRUTH_EVERY, 100_000)] = 400

    time_units = "model time units"

    def prepare(self) -> None:
        y, x = np.divmod(np.arange(self.size**2, dtype=float), self.size)
        psi = Field("psi", self.size**2, positions=np.column_stack([x, y]))
        self.space = StateSpace(psi, geometry=Box(units="grid points"))
        self._physics = Physics(*map(float, (self.froude, self.rossby, self.friction, self.wind)))

    def time(self, t: Array) -> Array:
        return np.asarray(t * self.substeps * self.dt, float)

    def initial(self, members: int, rng: Generator) -> Array:
        """States of the free run, never a truth's. None repeats until all have been taken."""
        allowed = np.flatnonzero(np.arange(self.samples) % _TRUTH_EVERY)
        return self._free_run()[np.resize(rng.permutation(allowed), members)].astype(float)

    def true_start(self, rng: Generator) -> Array:
        state: Array = self._free_run()[rng.choice(range(0, self.samples, _TRUTH_EVERY))]
        return state.astype(float)

    def _free_run(self) -> Array:
        spin_up, interval = (
            max(round(time / self.dt), 1) for time in (self.spin_up, self.sample_interval)
        )
        return free_run(self.size, self._physics, self.dt, spin_up, interval, self.samples)

    def constrain(self, ensemble: Array) -> Array:
        """A copy that is zero on the boundary."""
        fields = np.array(ensemble, float, order="C").reshape(-1, self.size, self.size)
        fields[:, [0, -1]] = fields[:, :, [0, -1]] = 0
        return fields.reshape(ensemble.shape)

    def drift(self, ensemble: Array, t: int) -> Array:
        fields = self.constrain(ensemble).reshape(-1, self.size, self.size)
        factors = helmholtz_factors(self.size, self.froude)

        def move(members: slice) -> None:
            advance(fields[members], self._physics, factors, self.dt, self.substeps)

        in_blocks(move, len(fields), 1 + _POINT_STEPS_IN_A_BLOCK // (self.size**2 * self.substeps))
        return fields.reshape(ensemble.shape)

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        return self.drift(ensemble, t)


# States of a long run from rest, from which experiments start.

#: Raise it whenever the same settings would give other states.
FORMAT_VERSION = 2


@lru_cache(maxsize=2)  # The truth's and the filters', where their settings differ.
def free_run(
    size: int, physics: Physics, dt: float, spin_up: int, interval: int, samples: int
) -> Array:
    """ψ after `spin_up` steps of `dt`, and then every `interval` steps: (samples, size²).

    The states are read-only, and in single precision whether or not they come from the disk.
    """

    def compute() -> Array:
        psi, factors = np.zeros((1, size, size)), helmholtz_factors(size, physics.froude)
        states = np.empty((samples, size * size), np.float32)
        for sample in range(samples):
            advance(psi, physics, factors, dt, interval if sample else spin_up)
            if not (abs(psi) < np.finfo(np.float32).max).all():
                raise InputError(
                    f"the ocean's free run blew up by time {(spin_up + sample * interval) * dt:g}: "
                    "it needs a shorter dt, or on a coarse grid more friction"
                )
            states[sample] = psi.ravel()
        return states

    key = {"size": size, **physics._asdict(), "dt": dt}
    key |= {"spin_up": spin_up, "interval": interval, "samples": samples}
    states = cached_array(f"quasi_geostrophic-v{FORMAT_VERSION}", key, compute)
    states.flags.writeable = False
    return states
