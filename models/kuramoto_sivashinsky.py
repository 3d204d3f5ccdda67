"""A chaotic partial differential equation on a line whose ends meet."""

import math
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.errors import InputError, SettingError
from filterbench.core.geometry import Ring
from filterbench.core.registry import register
from filterbench.core.settings import NonNegative, Positive, Range
from filterbench.core.space import Field, StateSpace

from .flow import Flow, Substeps, require_columns

# The start is Kassam and Trefethen's (2005) after 150 time units, as in Bocquet and Farchi (2019).
_STANDARD_DT, _SPIN_UP_STEPS = 0.5, 300
_CONTOUR_POINTS = 16  # On a half circle; Kassam and Trefethen find that enough for all digits.
_LEAST_POINTS_PER_LENGTH = 0.6  # Coarser grids blew up at every length tried from 7 to 200.


@register("kuramoto_sivashinsky")
class KuramotoSivashinsky(Flow):
    """u_t = -u u_x - u_xx - u_xxxx, on `size` points of a period of `length`.

    A cycle is `substeps` pseudo-spectral ETD-RK4 steps of `dt` (Kassam and Trefethen 2005), with no
    de-aliasing, and then noise of `noise_sd`. All states start within about `initial_sd` of one.
    """

    size: Annotated[int, Range(4, 1_000_000)] = 128
    length: Annotated[float, Range(1)] = 32 * math.pi
    dt: Positive = _STANDARD_DT
    substeps: Substeps = 2
    initial_sd: NonNegative = math.sqrt(0.001)

    def prepare(self) -> None:
        # Waves longer than 2π grow, and their energy has to reach shorter ones to be damped.
        if self.size < (least := math.ceil(_LEAST_POINTS_PER_LENGTH * self.length)):
            problem = f"must be at least {least} for a length of {self.length:.4g}, not {self.size}"
            raise SettingError("size", f"{problem}: a coarser grid lacks the waves that damp")
        line = Field("u", self.size, positions=np.arange(self.size, dtype=float))
        self.space = StateSpace(line, geometry=Ring(self.size, "grid points"))
        self._scheme = _Scheme.of(self.size, self.length, self.dt)

    @cached_property
    def _centre(self) -> Array:
        angle = 2 * np.pi * np.arange(1, self.size + 1)[None] / self.size
        scheme = _Scheme.of(self.size, self.length, _STANDARD_DT)
        with np.errstate(all="ignore"):
            centre = scheme.advance(np.cos(angle) * (1 + np.sin(angle)), _SPIN_UP_STEPS)
        if not np.isfinite(centre).all():
            raise InputError("the spin-up blew up: give model.size more points for this length")
        return centre

    def initial(self, members: int, rng: Generator) -> Array:
        return self._centre + rng.normal(0, self.initial_sd, (members, self.size))

    def drift(self, ensemble: Array, t: int) -> Array:
        states = np.asarray(ensemble, float)
        require_columns(states, self.size)
        return self._scheme.advance(states, self.substeps)


class _Scheme(NamedTuple):
    """ETD-RK4's factors for each wavenumber, all complex and (size // 2 + 1,).

    `stage` and the three weights multiply the transform of u², so they include -ik/2.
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
        growth = dt * (k**2 - k**4)
        # These ratios lose their digits near 0, so each is its mean on a circle about the point.
        z = growth[:, None] + np.exp(
            1j * np.pi * (np.arange(_CONTOUR_POINTS) + 0.5) / _CONTOUR_POINTS
        )
        with np.errstate(all="ignore"):
            ratios = (
                (np.exp(z / 2) - 1) / z,
                (-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3,
                2 * (2 + z + np.exp(z) * (z - 2)) / z**3,
                (-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3,
            )
            weights = (-0.5j * k * dt * ratio.mean(axis=1).real for ratio in ratios)
            return cls(np.exp(growth) + 0j, np.exp(growth / 2) + 0j, *weights)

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
