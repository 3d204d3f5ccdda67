"""A chaotic partial differential equation on a line whose ends meet."""

import math
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    Field,
    InputError,
    Range,
    Ring,
    SettingError,
    StateSpace,
    register,
    well_behaved,
)
from filterbench.models.flow import Flow, Substeps, require_columns
from filterbench.numerics.portable import cos_pi, exp, polynomial, sin_pi
from filterbench.plugins.settings import NonNegative, Positive

# The start is Kassam and Trefethen's (2005) after 150 time units, as in Bocquet and Farchi (2019).
_STANDARD_DT, _SPIN_UP_STEPS = 0.5, 300
_SERIES_WITHIN, _SERIES_TERMS = 2.0, 26  # The first term left out is below 1e-20.
_LEAST_POINTS_PER_LENGTH = 0.6  # Coarser grids blew up at every length tried from 7 to 200.


@register("kuramoto_sivashinsky")
@well_behaved
class KuramotoSivashinsky(Flow):
    """u_t = -u u_x - u_xx - u_xxxx, on `size` points of a period of `length`.

    A cycle is `substeps` pseudo-spectral ETD-RK4 steps of `dt` (Kassam and Trefethen 2005), with no
    de-aliasing, and then noise of `noise_sd`. All states start within about `initial_sd` of one.
    """

    #: The number of grid points.
    size: Annotated[int, Range(4, 1_000_000)] = 128
    #: The period of the line, in the equation's units. A longer one has more unstable waves, and
    #: needs at least 0.6 points for each unit.
    length: Annotated[float, Range(1)] = 32 * math.pi
    #: The length of one ETD-RK4 step, in the equation's time.
    dt: Positive = _STANDARD_DT
    #: The ETD-RK4 steps in one cycle.
    substeps: Substeps = 2
    #: The sd at each point at time 0.
    initial_sd: NonNegative = math.sqrt(0.001)

    def prepare(self) -> None:
        """Sets `space` to a ring of grid points, and refuses a grid that is too coarse."""
        # Waves longer than 2π grow, and their energy has to reach shorter ones to be damped.
        if self.size < (least := math.ceil(_LEAST_POINTS_PER_LENGTH * self.length)):
            problem = f"must be at least {least} for a length of {self.length:.4g}, not {self.size}"
            raise SettingError("size", f"{problem}: a coarser grid lacks the waves that damp")
        line = Field("u", self.size, positions=np.arange(self.size, dtype=float))
        self.space = StateSpace(line, geometry=Ring(self.size, "grid points"))
        self._scheme = _Scheme.of(self.size, self.length, self.dt)

    @cached_property
    def _centre(self) -> Array:
        half_turns = 2 * np.arange(1, self.size + 1)[None] / self.size
        scheme = _Scheme.of(self.size, self.length, _STANDARD_DT)
        with np.errstate(all="ignore"):
            centre = scheme.advance(cos_pi(half_turns) * (1 + sin_pi(half_turns)), _SPIN_UP_STEPS)
        if not np.isfinite(centre).all():
            raise InputError("the spin-up blew up: give model.size more points for this length")
        return centre

    def initial(self, members: int, rng: Generator) -> Array:
        """Normal draws (members, size) about one chaotic state."""
        return self._centre + rng.normal(0, self.initial_sd, (members, self.size))

    def drift(self, ensemble: Array, t: int) -> Array:
        """The states (members, size) one cycle later, without noise."""
        states = np.asarray(ensemble, float)
        require_columns(states, self.size)
        return self._scheme.advance(states, self.substeps)


def _phi(order: int, z: Array) -> Array:
    """The sum of zⁿ / (n + order)!. Its closed form loses its digits near 0."""
    closed = exp(z)
    for n in range(order):
        closed = (closed - 1 / math.factorial(n)) / z
    series = polynomial([1 / math.factorial(n + order) for n in range(_SERIES_TERMS)], z)
    return np.where(abs(z) < _SERIES_WITHIN, series, closed)


class _Scheme(NamedTuple):
    """ETD-RK4's factors for each wavenumber, all complex and (size // 2 + 1,).

    `stage` and the three weights multiply the transform of u², so they include -ik/2. Each
    factor is real or imaginary, so a product with it rounds alike whether or not it is fused.
    """

    whole_decay: Array
    half_decay: Array
    stage: Array
    first_weight: Array
    middle_weight: Array
    last_weight: Array

    @classmethod
    def of(cls, size: int, length: float, dt: float) -> "_Scheme":
        k = 2 * np.pi / length * np.arange(size // 2 + 1)
        if size % 2 == 0:
            k[-1] = 0  # The shortest wave of an even grid has no derivative on it.
        growth = dt * (k * k) * (1 - k * k)
        with np.errstate(all="ignore"):
            phi1, phi2, phi3 = (_phi(order, growth) for order in (1, 2, 3))
            ratios = (
                _phi(1, growth / 2) / 2,
                phi1 - 3 * phi2 + 4 * phi3,
                2 * (phi2 - 2 * phi3),
                4 * phi3 - phi2,
            )
            weights = (-0.5j * k * dt * ratio for ratio in ratios)
            return cls(exp(growth) + 0j, exp(growth / 2) + 0j, *weights)

    def advance(self, u: Array, steps: int) -> Array:
        """States (members, size), `steps` steps later."""
        from scipy.fft import irfft, rfft

        size = u.shape[1]

        def squared(spectrum: Array) -> Array:
            values = irfft(spectrum, size)
            transform: Array = rfft(np.square(values, out=values))
            return transform

        v = rfft(u)
        for _ in range(steps):
            decayed, at_v = self.half_decay * v, squared(v)
            a = decayed + self.stage * at_v
            at_a = squared(a)
            at_b = squared(decayed + self.stage * at_a)
            at_c = squared(self.half_decay * a + self.stage * (2 * at_b - at_v))
            v *= self.whole_decay
            v += self.first_weight * at_v
            v += self.middle_weight * (at_a + at_b)
            v += self.last_weight * at_c
        advanced: Array = irfft(v, size)
        return advanced
