"""Ordinary traffic on a corridor: a slow background at the stations, and waves that travel on it.

Densities are in veh/km/lane, and speeds in km/h. The noise's shares were tuned on I-880, I-24
and I-405. Measured ramps, and the background of a corridor with a history, come last.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.space import StateSpace
from filterbench.numerics import portable
from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import strict_helper, strict_kernel
from filterbench.numerics.normals import standard_normal
from filterbench.plugins.settings import Configurable, NonNegative, Positive, Probability, Range

from ..road.grid import Grid
from .curve import Curve
from .history.pattern import (
    HistoricalProfile,
    at_week_minutes,
    from_levels,
    memories,
    to_levels,
    week_minute,
)

_SUBSTEP_SECONDS = 30.0  # The interval for which the noise is stated.
_PLATOON_SPEED = 0.9  # Of the free speed.
_CROWDED_FROM, _CROWDED_AT = 0.4, 0.9  # Of the critical density: where waves begin to grow.
_LEAST_CHANGE = 0.2  # Of the mean change: even an empty road can fill quickly.
_FEW_VALUES = 100


class Waves(Configurable):
    """Departures from the background. Their noise is in reading sds, for each 30 s.

    It is less where the interval is longer, since such readings average the waves out.
    """

    #: How fast waves travel upstream in congestion, in km/h.
    congested_kmh: Positive = 20.0
    #: The minutes in which a wave of density fades to 1/e of its size.
    lifetime_min: Positive = 16.0
    #: The density waves' noise in free flow, in the density readings' sds for each 30 s.
    free_noise: NonNegative = 0.16
    #: What is added to `free_noise` as the road nears its critical density.
    congested_noise: NonNegative = 0.75
    #: The range of density, as a share of the critical one, over which waves turn from travelling
    #: downstream to travelling upstream.
    turning_width: Positive = 0.7
    #: The noise of the speed offset's waves in free flow, in the speed readings' sds for each 30 s.
    free_speed_noise: NonNegative = 0.3
    #: What is added to `free_speed_noise` as the road nears its critical density.
    congested_speed_noise: NonNegative = 2.0
    #: The minutes in which a wave of the speed's offset fades to 1/e of its size.
    speed_lifetime_min: Positive = 10.0
    #: How far apart two places must be for the speed waves' noise to be independent.
    speed_width_km: Positive = 1.5
    #: The share of a density wave that the speed follows. The rest is vehicles bunching by chance.
    speed_share: Probability = 0.4


class Background(Configurable):
    """The slow part of the traffic. Its `noise` is a share of the stations' own slow changes."""

    #: The sd of the density's change in 30 s, as a share of the model's `change_sd`.
    noise: NonNegative = 0.6
    #: The distance at which the part of that noise that stations share has a correlation of 1/e.
    correlation_km: Positive = 1.5
    #: The share of the noise's variance which is each station's own.
    own_share: Annotated[Probability, Range(0.01)] = 0.3
    #: The time constant, in minutes, with which the density returns to the model's `mean_density`.
    return_min: Positive = 100.0
    #: The sd of the speed offset's slow change in 30 s, as a share of the model's
    #: `speed_change_sd`.
    speed_noise: NonNegative = 1.0
    #: The time constant, in minutes, with which the speed's offset from its curve returns to zero.
    speed_return_min: Positive = 100.0
    #: The distance at which the offset's changes at two stations have a correlation of 1/e.
    speed_correlation_km: Positive = 5.0


Tables = tuple[Indices, Array]


class Blend:
    """Linear interpolation from values at some positions to others, along the last axis."""

    def __init__(self, known: Array, wanted: Array, inside_only: bool = False) -> None:
        place = np.interp(wanted, known, np.arange(len(known)))
        self.left: Indices = place.astype(int)
        self.right: Indices = np.minimum(self.left + 1, len(known) - 1)
        counted = (known[0] <= wanted) & (wanted <= known[-1]) if inside_only else 1.0
        self.weights = (1 + self.left - place) * counted, (place - self.left) * counted
        self._known = len(known)
        #: For kernels: both sides' indices and weights, each (2, wanted).
        self.tables = np.array([self.left, self.right], np.uintp), np.array(self.weights)

    def __call__(self, values: Array, chosen: Indices | slice | None = None) -> Array:
        """At all the wanted positions, or at the `chosen` ones."""
        leading, (sides, weights) = values.shape[:-1], self.tables
        if chosen is not None:
            sides, weights = sides[:, chosen].copy(), weights[:, chosen].copy()
        if values.size <= _FEW_VALUES:  # So that building a model does not load Numba.
            return np.asarray(
                values[..., sides[0]] * weights[0] + values[..., sides[1]] * weights[1]
            )
        rows = np.ascontiguousarray(values, float).reshape(math.prod(leading), self._known)
        return _blended(rows, (sides, weights)).reshape(*leading, sides.shape[1])


@strict_kernel
def _blended(rows: Array, tables: Tables) -> Array:
    blended = np.empty((len(rows), tables[0].shape[1]))
    for row in range(len(rows)):
        for k in range(blended.shape[1]):
            blended[row, k] = _between(rows, row, tables, k)
    return blended


@strict_helper
def _between(rows: Array, row: int, tables: Tables, k: int) -> float:
    sides, weights = tables
    value: float = rows[row, sides[0, k]] * weights[0, k] + rows[row, sides[1, k]] * weights[1, k]
    return value


class Knots(NamedTuple):
    """The slow values at the stations, as views of an ensemble: each (members, knots)."""

    density: Array
    speed_offset: Array


def substeps(step_seconds: float) -> tuple[int, float]:
    """How many parts a step is taken in, and the minutes of each."""
    count = math.ceil(step_seconds / _SUBSTEP_SECONDS)
    return count, step_seconds / 60 / count


class WanderingKnots:
    """The knots at `km` wander together, and return toward one `usual` density and no offset.

    `change_sds` are of the density and of the offset in 30 s. The second may be None.
    """

    def __init__(
        self,
        km: Array,
        step_seconds: float,
        settings: Background,
        usual: float,
        change_sds: tuple[Curve, Curve | None],
    ) -> None:
        self._settings, self._usual, self._change_sds = settings, usual, change_sds
        self._substeps, self._minutes = substeps(step_seconds)
        self._apart = abs(np.subtract.outer(km, km))

    # Both are lazy, so that listing or checking a model does not load a kernel.
    @cached_property
    def _mixing(self) -> Array:
        own, reach = self._settings.own_share, self._settings.correlation_km
        shared = (1 - own) * portable.exp(-self._apart / reach)
        return portable.upper_root(shared + own * np.eye(len(shared)))

    @cached_property
    def _speed_mixing(self) -> Array:
        shared = portable.exp(-self._apart / self._settings.speed_correlation_km)
        return portable.upper_root(shared + 1e-9 * np.eye(len(shared)))

    def normals(self, members: int, rng: Generator) -> Array:
        """Standard normals that neighbours partly share, (members, knots)."""
        return portable.product(rng.standard_normal((members, len(self._mixing))), self._mixing)

    def move(self, knots: Knots, t: int, rng: Generator | None, held: Array | bool = False) -> None:
        """Step `t`, in place. No `rng` means no noise. A `held` density does not return."""
        (density, offset), settings = knots, self._settings
        pull = np.where(held, 0, min(self._minutes / settings.return_min, 1))
        for _ in range(self._substeps):
            density += (self._usual - density) * pull
            offset *= max(1 - self._minutes / settings.speed_return_min, 0)
            if rng is None:
                continue
            if (speed_sd := self._change_sds[1]) is not None:
                offset += settings.speed_noise * self._change(
                    speed_sd, density, self._speed_mixing, rng
                )
            density += settings.noise * self._change(
                self._change_sds[0], density, self._mixing, rng
            )
            density.clip(0, out=density)

    def _change(self, sd: Curve, density: Array, mixing: Array, rng: Generator) -> Array:
        scale = math.sqrt(self._minutes * 60 / _SUBSTEP_SECONDS)
        size = sd(density) + _LEAST_CHANGE * np.mean(sd.value)
        return np.asarray(
            scale * size * portable.product(rng.standard_normal(density.shape), mixing)
        )


class TravellingWaves:
    """Moves the waves of density and of speed in the cells. `sds` are those of the readings."""

    def __init__(
        self,
        grid: Grid,
        to_cells: Blend,
        lanes: Array,
        step_seconds: float,
        settings: Waves,
        sds: tuple[Curve, Curve | None],
    ) -> None:
        self._settings, self._to_cells = settings, to_cells
        self._density_sd, self._speed_sd = sds
        free, capacity, _ = grid.diagram[:, grid.link_of]
        self._critical, at = capacity / free / lanes, grid.centres_km
        self._substeps, self._minutes = substeps(step_seconds)
        lifetimes = np.array([settings.lifetime_min, settings.speed_lifetime_min])
        self._density_kept, self._speed_kept = portable.exp(-self._minutes / lifetimes)
        self._downstream, self._upstream = (
            Blend(at, at - kmh * self._minutes / 60, inside_only=True)
            for kmh in (_PLATOON_SPEED * free, -settings.congested_kmh)
        )
        # The speed's noise is drawn at these places, and is linear between them.
        apart = max(settings.speed_width_km, float(grid.lengths.min()))
        self._sources = np.arange(0, at[-1] + apart, apart)
        self._from_sources = Blend(self._sources, at)
        self._evened = 1 / np.hypot(*self._from_sources.weights)

    def move(self, density: Array, speed: Array, background: Array, rng: Generator | None) -> None:
        """One step of both waves, in place, on the knots' `background`. No `rng` means no noise."""
        settings, cells = self._settings, density.shape[1]
        load = self._to_cells(background)
        load /= self._critical
        scale = math.sqrt(self._minutes * 60 / _SUBSTEP_SECONDS) / self._substeps

        if rng is not None:
            sd = self._to_cells(self._density_sd(background))
            even = np.full(cells, scale / math.sqrt(2))
            _grow_with_load(sd, even, load, settings.free_noise, settings.congested_noise)
        for _ in range(self._substeps):
            self._travel(density, load, self._density_kept)
            if rng is not None:
                white = standard_normal((len(density), cells + 1), rng)
                density += sd * (white[:, 1:] + white[:, :-1])
        if self._speed_sd is None:
            return
        if rng is not None:
            sd = self._to_cells(self._speed_sd(background))
            noises = settings.free_speed_noise, settings.congested_speed_noise
            _grow_with_load(sd, scale * self._evened, load, *noises)
        for _ in range(self._substeps):
            self._travel(speed, load, self._speed_kept)
            if rng is not None:
                noise = self._from_sources(standard_normal((len(speed), len(self._sources)), rng))
                noise *= sd
                speed += noise

    def _travel(self, waves: Array, load: Array, kept: float) -> None:
        ways = self._downstream.tables, self._upstream.tables
        _travel(waves, load, self._settings.turning_width, kept, *ways)


@strict_kernel
def _travel(
    waves: Array, load: Array, turning_width: float, kept: float, down: Tables, up: Tables
) -> None:
    """In place: downstream where the `load`, in critical densities, is light, and else upstream."""
    members, cells = waves.shape
    free, held = np.empty(cells), np.empty(cells)
    for member in range(members):
        for cell in range(cells):
            free[cell] = _between(waves, member, down, cell)
            held[cell] = _between(waves, member, up, cell)
        for cell in range(cells):
            congested = _share((load[member, cell] - 1) / turning_width + 0.5)
            free[cell] = (free[cell] + congested * (held[cell] - free[cell])) * kept
        for cell in range(cells):
            waves[member, cell] = free[cell]


@strict_helper
def _grow_with_load(sd: Array, scale: Array, load: Array, free: float, congested: float) -> None:
    """The readings' `sd` (members, cells) becomes that of the waves' noise, in place."""
    for member in range(len(sd)):
        for cell in range(len(scale)):
            crowded = _share((load[member, cell] - _CROWDED_FROM) / (_CROWDED_AT - _CROWDED_FROM))
            sd[member, cell] = sd[member, cell] * scale[cell] * (free + congested * crowded)


@strict_helper
def _share(value: float) -> float:
    """Clipped to between 0 and 1."""
    return 0.0 if value < 0 else 1.0 if value > 1 else value


# Measured ramps, as columns of a corridor's state. Flows are in veh/h.

# With no history, a ramp's flow wanders by this much in five minutes, as on I-210's ramps.
_USUAL_VPH, _CHANGE_VPH, _CHANGE_SHARE, _CHANGE_MINUTES = 400.0, 40.0, 0.15, 5.0
_FREE_BELOW, _QUEUED_ABOVE = 1.0, 1.5  # Critical densities.


class RampFlows:
    """The background is a straight line between knots, but in free flow a ramp makes a step.

    `signs` (ramps,) are 1 where vehicles join, and -1 where they leave. `lane_flow` (cells,) is the
    flow of one more veh/km/lane, and `critical` (cells,) the density at which queues begin.
    """

    def __init__(
        self,
        km: Array,
        signs: Array,
        places: tuple[Array, Array],
        lane_flow: Array,
        critical: Array,
    ) -> None:
        (knots, cells), self._critical = places, critical
        steps = 1.0 * (cells > km[:, None]) - Blend(knots, cells)(1.0 * (knots > km[:, None]))
        self._shapes = signs[:, None] * steps / lane_flow

    def first(self, members: int, rng: Generator) -> Array:
        return rng.exponential(_USUAL_VPH, (members, len(self._shapes)))

    def wander(self, flows: Array, minutes: float, rng: Generator) -> None:
        sd = (_CHANGE_VPH + _CHANGE_SHARE * flows) * np.sqrt(minutes / _CHANGE_MINUTES)
        flows[:] = abs(flows + sd * rng.standard_normal(flows.shape))

    def added(self, flows: Array, background: Array) -> Array:
        """The density (members, cells) that they add. In a queue, the flow no longer sets it."""
        is_free = np.interp(background / self._critical, (_FREE_BELOW, _QUEUED_ABOVE), (1, 0))
        return np.asarray(is_free * portable.product(flows, self._shapes))


# The traffic at the stations of a corridor that has a history: the usual day, and departures.

_FIELDS = {
    "density": "background",
    "speed": "knot_speeds",
    "flow": "knot_flows",
    "ramp": "ramp_flows",
}


class LearntKnots:
    """Steps the densities, speeds and flows at the knots, and the ramps' flows, by the profile."""

    def __init__(self, profile: HistoricalProfile, step_seconds: float, space: StateSpace) -> None:
        self._profile, self._minutes = profile, step_seconds / 60
        self._columns = {name: space[_FIELDS[name]] for name in (*profile.quantities, "ramp")}
        self._recent = space["recent_departures"]
        self._followed, self._shares = memories(profile.knots, len(profile.quantities))
        self._log: Callable[[Array], Array] = np.log
        self._exp: Callable[[Array], Array] = np.exp
        self._product: Callable[[Array, Array], Array] = np.matmul

    def make_portable(self) -> None:
        """Give the same bits on every processor from now on, at about half the speed."""
        self._log, self._exp, self._product = portable.log, portable.exp, portable.product

    def _usual(self, t: int) -> Array:
        """The levels at the middles of the intervals t - 1 and t."""
        middles = [week_minute(self._profile.clock, (k - 0.5) * self._minutes) for k in (t - 1, t)]
        return at_week_minutes(self._profile.usual, np.array(middles))

    def start(self, ensemble: Array, rng: Generator) -> None:
        """The traffic as it usually is at that time."""
        profile = self._profile
        white = self._product(
            rng.standard_normal((len(ensemble), len(profile.lag))), profile.mixing
        )
        departures = white * profile.spread / np.linalg.norm(profile.mixing, axis=0)
        self._write(ensemble, self._usual(0)[1] + departures)

    def move(self, ensemble: Array, t: int, rng: Generator | None) -> None:
        """Step `t`, in place. No `rng` means no noise."""
        profile, (before, after), recent = self._profile, self._usual(t), ensemble[:, self._recent]
        share, at_knots = (
            self._minutes / profile.period_min,
            profile.knots * len(profile.quantities),
        )
        levels = [
            to_levels(name, ensemble[:, own], self._log) for name, own in self._columns.items()
        ]
        departures = np.hstack(levels) - before
        recent += share * self._shares * (departures[:, self._followed] - recent)
        later = self._product(np.hstack([departures, recent]), profile.transition)
        departures += share * (later - departures) + profile.lag * (after - before)
        if rng is not None:
            noise = self._product(rng.standard_normal(departures.shape), profile.mixing)
            usual = from_levels("density", after[: profile.knots], self._exp)
            density = (ensemble[:, self._columns["density"]] + usual) / 2
            noise[:, :at_knots] *= np.hstack([np.interp(density, *s) for s in profile.noise_size])
            departures += np.sqrt(share) * noise
        self._write(ensemble, after + departures)

    def _write(self, ensemble: Array, levels: Array) -> None:
        edges = self._profile.knots * np.arange(1, len(self._columns))
        for (name, own), each in zip(self._columns.items(), np.hsplit(levels, edges), strict=True):
            ensemble[:, own] = from_levels(name, each, self._exp)
