"""Ordinary traffic on a corridor: a slow background at the stations, and waves that travel on it.

Densities are in veh/km/lane. The noise's shares were tuned on I-880, I-24 and I-405.
"""

import math
from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.normals import standard_normal
from filterbench.core.settings import Configurable, NonNegative, Positive, Probability, Range

from ..ctm.grid import Grid
from .curve import Curve

_SUBSTEP_SECONDS = 30.0  # The interval for which the noise is stated.
_PLATOON_SPEED = 0.9  # Of the free speed.
_CROWDED_FROM, _CROWDED_AT = 0.4, 0.9  # Of the critical density: where waves begin to grow.
_LEAST_CHANGE = 0.2  # Of the mean change: even an empty road can fill quickly.


class Waves(Configurable):
    """Departures from the background. Their noise is in reading sds, for each 30 s.

    It is less where the interval is longer, since such readings average the waves out.
    """

    congested_kmh: Positive = 18.5
    lifetime_min: Positive = 16.0
    free_noise: NonNegative = 0.16
    congested_noise: NonNegative = 0.75
    #: The range of density, as a share of the critical one, over which they turn round.
    turning_width: Positive = 0.7


class Background(Configurable):
    """The slow part of the traffic. Its `noise` is a share of the stations' own slow changes."""

    noise: NonNegative = 0.45
    correlation_km: Positive = 1.5
    #: The share of that variance which is each station's own.
    own_share: Annotated[Probability, Range(0.01)] = 0.3
    return_min: Positive = 100.0


class Blend:
    """Linear interpolation from values at some positions to others, along the last axis."""

    def __init__(self, known: Array, wanted: Array, inside_only: bool = False) -> None:
        place = np.interp(wanted, known, np.arange(len(known)))
        self.left: Indices = place.astype(int)
        self.right: Indices = np.minimum(self.left + 1, len(known) - 1)
        counted = (known[0] <= wanted) & (wanted <= known[-1]) if inside_only else 1.0
        self.weights = (1 + self.left - place) * counted, (place - self.left) * counted

    def __call__(self, values: Array) -> Array:
        blended: Array = values.take(self.left, axis=-1) * self.weights[0]
        blended += values.take(self.right, axis=-1) * self.weights[1]
        return blended


class OrdinaryTraffic:
    """Moves the background at the `knots` (km), and the waves in the cells."""

    def __init__(
        self,
        grid: Grid,
        knots: Array,
        lanes: Array,
        step_seconds: float,
        settings: tuple[Background, Waves],
        noise: tuple[Curve, Curve],
    ) -> None:
        (self._background, self._waves), (self._reading_sd, self._change_sd) = settings, noise
        free, capacity, _ = grid.diagram[:, grid.link_of]
        self._critical = capacity / free / lanes
        self.to_cells = Blend(knots, grid.centres_km)
        self._substeps = math.ceil(step_seconds / _SUBSTEP_SECONDS)
        self._minutes = step_seconds / 60 / self._substeps
        self._downstream, self._upstream = (
            Blend(grid.centres_km, grid.centres_km - kmh * self._minutes / 60, inside_only=True)
            for kmh in (_PLATOON_SPEED * free, -self._waves.congested_kmh)
        )
        own, apart = self._background.own_share, abs(np.subtract.outer(knots, knots))
        shared = (1 - own) * np.exp(-apart / self._background.correlation_km)
        #: Turns independent normals at the knots into correlated ones.
        self.mixing = np.linalg.cholesky(shared + own * np.eye(len(knots))).T

    def move(self, knots: Array, waves: Array, usual: Array | float, rng: Generator | None) -> None:
        """One step, in place. The background returns toward `usual`. No `rng` means no noise."""
        for _ in range(self._substeps):
            base = self.to_cells(knots)
            waves[:] = self._travelled(waves, base)
            knots += (usual - knots) * min(self._minutes / self._background.return_min, 1)
            if rng is not None:
                self._disturb(waves, knots, base, rng)

    def _travelled(self, waves: Array, base: Array) -> Array:
        congested = ((base / self._critical - 1) / self._waves.turning_width + 0.5).clip(0, 1)
        moved = self._downstream(waves)
        moved += congested * (self._upstream(waves) - moved)
        moved *= math.exp(-self._minutes / self._waves.lifetime_min)
        return moved

    def _disturb(self, waves: Array, knots: Array, base: Array, rng: Generator) -> None:
        scale = math.sqrt(self._minutes * 60 / _SUBSTEP_SECONDS)
        crowded = ((base / self._critical - _CROWDED_FROM) / (_CROWDED_AT - _CROWDED_FROM)).clip(
            0, 1
        )
        sd = self.to_cells(self._reading_sd(knots))
        sd *= self._waves.free_noise + self._waves.congested_noise * crowded
        white = standard_normal((len(waves), waves.shape[1] + 1), rng)
        waves += sd * (white[:, 1:] + white[:, :-1]) * (scale / math.sqrt(2) / self._substeps)
        change = self._change_sd(knots) + _LEAST_CHANGE * np.mean(self._change_sd.value)
        mixed = rng.standard_normal(knots.shape) @ self.mixing
        knots += scale * self._background.noise * change * mixed
        knots.clip(0, out=knots)
