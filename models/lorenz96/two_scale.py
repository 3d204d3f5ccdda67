"""Lorenz-96 with fast variables, and the model that puts a polynomial in their place."""

from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench import Array, Field, Range, Ring, SettingError, StateSpace, register, well_behaved
from filterbench.models.flow import Flow, Substeps, require_columns
from filterbench.models.lorenz96.kernels import two_scale_steps
from filterbench.plugins.settings import Finite, NonNegative, Positive

_WILKS_CLOSURE = (0.262, 1.45, -0.0121, -0.00713, 0.000296)  # Wilks (2005), for a forcing of 20.
_NO_CLOSURE = np.empty(0)


@well_behaved
class _SlowRing(Flow):
    """`size` slow variables U in the first columns. All start near 0, but the first near 1."""

    #: The number of slow variables.
    size: Annotated[int, Range(4, 10_000)] = 8
    #: F, the constant forcing of the slow variables.
    forcing: Finite = 20.0
    #: The sd of every variable at time 0.
    initial_sd: NonNegative = 0.1

    def initial(self, members: int, rng: Generator) -> Array:
        ensemble = rng.normal(0, self.initial_sd, (members, self.space.size))
        ensemble[:, 0] += 1
        return ensemble

    def _states(self, ensemble: Array) -> Array:
        states = np.ascontiguousarray(ensemble, float)
        require_columns(states, self.space.size)
        return states


@register("lorenz96_two_scale")
@well_behaved
class Lorenz96TwoScale(_SlowRing):
    """Lorenz (1996) as Wilks (2005) sets it: `size` slow variables, each with `fast` fast ones.

    `coupling`, `amplitude_ratio` and `time_ratio` are their h, b and c. A cycle is `substeps`
    Runge-Kutta steps of `dt`. One field holds the slow variables and then the fast, so all count.
    """

    #: The number of fast variables for each slow one.
    fast: Annotated[int, Range(1, 1000)] = 32
    #: h, the strength of the coupling between the two scales.
    coupling: Finite = 1.0
    #: b, how many times larger the slow variables are than the fast.
    amplitude_ratio: Positive = 10.0
    #: c, how many times quicker the fast variables change.
    time_ratio: Positive = 10.0
    #: The length of a Runge-Kutta step, in the model's time units.
    dt: Positive = 0.005
    substeps: Substeps = 10

    def prepare(self) -> None:
        places = np.arange(self.size, dtype=float)
        positions = np.concatenate([places, places.repeat(self.fast)])
        both = Field("UV", len(positions), positions=positions)
        self.space = StateSpace(both, geometry=Ring(self.size, "slow grid points"))

    def drift(self, ensemble: Array, t: int) -> Array:
        h, b, c = self.coupling, self.amplitude_ratio, self.time_ratio
        states, rates = self._states(ensemble), (self.forcing, h * c / b, c * b, c)
        return two_scale_steps(states, self.size, rates, _NO_CLOSURE, self.dt, self.substeps)

    def project_states(self, states: Array, space: StateSpace) -> Array:
        """As the truth of a model whose first field is the slow variables, or all of them."""
        known = space.target.size
        if known not in (self.size, self.space.size):
            sizes = f"{self.size} slow variables and the model {known}"
            raise SettingError("truth", f"has {sizes}; set sizes under `model`, for both")
        projected = np.full((len(states), space.size), np.nan)
        projected[:, :known] = states[:, :known]
        return projected


@register("lorenz96_truncated")
@well_behaved
class Lorenz96Truncated(_SlowRing):
    """The slow variables of `lorenz96_two_scale` alone, with a polynomial for the fast ones' drag.

    `closure` holds its coefficients, the constant first. A cycle is `substeps` steps of `dt`.
    """

    #: The polynomial's coefficients, the constant first. The default is Wilks's (2005) fit.
    closure: tuple[Finite, ...] = _WILKS_CLOSURE
    #: The length of a Runge-Kutta step, in the model's time units.
    dt: Positive = 0.05

    def prepare(self) -> None:
        slow = Field("U", self.size, positions=np.arange(self.size, dtype=float))
        self.space = StateSpace(slow, geometry=Ring(self.size, "grid points"))

    def drift(self, ensemble: Array, t: int) -> Array:
        states, rates = self._states(ensemble), (self.forcing, 0.0, 0.0, 0.0)
        closure = np.array(self.closure, float)
        return two_scale_steps(states, self.size, rates, closure, self.dt, self.substeps)
