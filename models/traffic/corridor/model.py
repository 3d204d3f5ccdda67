"""Traffic on a road whose ramps are not measured."""

import math
from dataclasses import field
from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.errors import SettingError
from filterbench.core.normals import standard_normal
from filterbench.core.registry import register
from filterbench.core.settings import Configurable, NonNegative, Positive, Probability, Range
from filterbench.core.space import Field, StateSpace

from ..ctm.model import CellTransmission
from .curve import Curve

_SUBSTEP_SECONDS = 30.0
_WITNESS_KM, _RAMP_SHARE = 4.0, 0.2  # How far a station may be, and what ramps may add before it.
_LOCAL_KM = 0.3  # How far from a station its own reading still speaks for the road.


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
        self._left: Indices = place.astype(int)
        self._right: Indices = np.minimum(self._left + 1, len(known) - 1)
        counted = (known[0] <= wanted) & (wanted <= known[-1]) if inside_only else 1.0
        self._weights = (1 + self._left - place) * counted, (place - self._left) * counted

    def __call__(self, values: Array) -> Array:
        blended: Array = values.take(self._left, axis=-1) * self._weights[0]
        blended += values.take(self._right, axis=-1) * self._weights[1]
        return blended


@register("corridor")
class CorridorModel(CellTransmission):
    """Kinematic waves about a slowly changing background; scenario=corridor fits its settings.

    Unmeasured ramps break conservation between stations, so the density is a sum of three parts:
    a *background*, linear between stations and wandering in time, which stands for whatever ramp
    flows and bottlenecks sustain it; *waves*, which travel downstream in free flow and upstream in
    congestion; and the *excess* that damaged bridges cause, which is the cell transmission model
    with the damage less the same without it.
    """

    stations_km: list[NonNegative]
    mean_density: NonNegative  # veh/km/lane
    reading_sd: Curve
    change_sd: Curve
    #: Of the lasting share by which a place away from any station differs from the background.
    local_sd: Probability
    speed_kmh: Curve | None = None
    #: The chance that a crash or a rush-hour queue, and not damage, narrows a bridge.
    other_causes: Probability = 0.1
    waves: Waves = field(default_factory=Waves)
    background: Background = field(default_factory=Background)

    def prepare(self) -> None:
        super().prepare()
        grid, knots = self.grid, np.unique(self.stations_km)
        if not grid.is_one_line:
            raise SettingError("road", "a corridor is one line of links, in the order of travel")
        self.lanes = np.array([link.lanes for link in self.road.links.values()])[grid.link_of]
        free, capacity, jam = grid.diagram[:, grid.link_of]
        self._critical = capacity / free / self.lanes
        self._to_cells = Blend(knots, grid.centres_km)
        self._substeps = math.ceil(self.step_seconds / _SUBSTEP_SECONDS)
        self._minutes = self.step_seconds / 60 / self._substeps
        self._downstream, self._upstream = (
            Blend(grid.centres_km, grid.centres_km - kmh * self._minutes / 60, inside_only=True)
            for kmh in (0.9 * free, -self.waves.congested_kmh)
        )
        own, apart = self.background.own_share, abs(np.subtract.outer(knots, knots))
        shared = (1 - own) * np.exp(-apart / self.background.correlation_km)
        self._mixing = np.linalg.cholesky(shared + own * np.eye(len(knots))).T
        gaps = abs(
            grid.centres_km - knots[np.rint(self._to_cells(np.arange(len(knots)))).astype(int)]
        )
        self._local_sd = self.local_sd * (gaps / _LOCAL_KM - 0.5).clip(0, 1)
        excess_at = grid.centres_km[: grid.cells if self.road.bridges else 0]
        self.space = StateSpace(
            *self.space.fields.values(),
            Field("background", len(knots), "veh/km/lane", 0, (jam / self.lanes).max(), knots),
            Field("waves", grid.cells, "veh/km/lane", positions=grid.centres_km),
            Field("local_share", grid.cells, positions=grid.centres_km, parameter=True),
            Field("excess", len(excess_at), "veh/km", positions=excess_at),
            geometry=self.space.geometry,
        )

    def mode_penalty(self, state: Array, t: int) -> Array:
        """A bridge cannot be so damaged that it passes much less than the next station sees."""
        grid, stations = self.grid, np.unique(self.stations_km)
        ends = grid.edges_km[grid.last_cell[grid.bridge_links] + 1]
        beyond = stations[np.minimum(stations.searchsorted(ends), len(stations) - 1)] - ends
        cells, (free, capacity) = grid.cells_at(ends + beyond), grid.diagram[:2, grid.bridge_links]
        # Vehicles that crossed before the last shock are still on their way for a time.
        since = t - max((shock.step for shock in self._shocks.past(t)), default=t)
        counts = (
            (beyond >= 0)
            & (beyond < _WITNESS_KM)
            & (since * self.step_seconds / 3600 > 2 * beyond / free)
        )
        carried = state[cells] * self.speeds(state[None], cells)[0] / capacity
        too_much = (carried[:, None] - self._factors - _RAMP_SHARE).clip(0)
        penalty: Array = -((too_much / _RAMP_SHARE) ** 2) / 2 * counts[:, None]
        return penalty

    def territories(self, positions: Array) -> tuple[Indices, Array]:
        """A bridge is judged by the road upstream, where its queue would be: a ramp can explain a
        drop in traffic, but not a missing queue. Its outflow is handed on just beyond it."""
        spans = np.array([self.grid.span_km(link) for link in self.grid.bridge_links])
        order = np.argsort(spans[:, 0], kind="stable")
        starts, ends = spans[order].T
        borders = np.minimum(ends[:-1] + self.reach(), (ends[:-1] + starts[1:]) / 2)
        place = borders.searchsorted(positions)
        return order[place], (place < len(borders)) & (positions > ends[place])

    def mode_causes(self, t: int) -> Array:
        """Other causes make a bridge look worse than it is, and never better."""
        looks = np.triu(np.full((4, 4), self.other_causes / 3), 1)  # (real, apparent)
        looks += np.diag(1 - looks.sum(axis=1))
        joint = (self.mode_prior(t)[:, :, None] + 1e-300) * looks
        causes: Array = (joint / joint.sum(axis=1, keepdims=True).clip(1e-305)).mT
        return causes

    def notes(self) -> list[str]:
        ends = self.grid.edges_km[self.grid.last_cell[self.grid.bridge_links]]
        if not len(ends):
            return super().notes()
        if not self._quakes():
            return [*super().notes(), "No earthquake is given yet, so the bridges count as intact."]
        caution = (
            "A crash or a rush-hour queue at a bridge looks like damage, and is given a chance"
        )
        notes = [*super().notes(), f"{caution} of {self.other_causes:.0%} (model.other_causes)."]
        if len(set(np.sort(self.stations_km).searchsorted(ends))) < len(ends):
            notes.append("Warning: some bridges have no station between them, and may be confused.")
        return notes

    def estimable(self) -> list[str]:
        return ["damage"]

    def initial(self, members: int, rng: Generator) -> Array:
        ensemble = super().initial(members, rng)
        scatter = rng.standard_normal((members, len(self._mixing))) @ self._mixing
        ensemble[:, self.space["background"]] = (self.mean_density * (1 + scatter / 2)).clip(0)
        # Opposite pairs widen the intervals and leave the mean alone.
        places = np.arange(-_LOCAL_KM, self.grid.edges_km[-1] + 3 * _LOCAL_KM, 2 * _LOCAL_KM)
        white = rng.standard_normal(((members + 1) // 2, len(places))).repeat(2, axis=0)[:members]
        white[1::2] *= -1
        local = (self._local_sd * white[:, places.searchsorted(self.grid.centres_km)]).clip(
            -0.9, 0.9
        )
        ensemble[:, self.space["local_share"]] = local
        return self.constrain(ensemble)

    def constrain(self, ensemble: Array) -> Array:
        """The density follows from its parts. Its own update would carry the sampling noise of
        `local_share`, which no reading can tell of."""
        parts = (
            ensemble[:, self.space[n]] for n in ("background", "local_share", "waves", "excess")
        )
        knots, local, waves, excess = parts
        summed = ensemble.copy()
        density = self.lanes * (self._to_cells(knots.clip(0)) * (1 + local) + waves)
        summed[:, : self.grid.cells] = density + excess if excess.size else density
        return super().constrain(summed)

    def jitter(self, ensemble: Array, amount: float, rng: Generator) -> Array:
        moved = ensemble.copy()
        moved[:, self.space["waves"]] += (
            amount / self.lanes * rng.standard_normal((len(moved), self.grid.cells))
        )
        return self.constrain(moved)

    def _flow(self, ensemble: Array, left: Array, t: int, rng: Generator | None) -> None:
        knots, waves, excess = (
            ensemble[:, self.space[n]] for n in ("background", "waves", "excess")
        )
        for _ in range(self._substeps):
            base = self._to_cells(knots)
            waves[:] = self._travelled(waves, base)
            knots += (self.mean_density - knots) * min(
                self._minutes / self.background.return_min, 1
            )
            if rng is not None:
                self._disturb(waves, knots, base, rng)
        if excess.size and ((left < 1).any() or excess.any()):
            excess[:] = self._next_excess(ensemble, self.lanes * self._to_cells(knots), left)
        ensemble[:] = self.constrain(ensemble)

    def _travelled(self, waves: Array, base: Array) -> Array:
        congested = ((base / self._critical - 1) / self.waves.turning_width + 0.5).clip(0, 1)
        moved = self._downstream(waves)
        moved += congested * (self._upstream(waves) - moved)
        moved *= math.exp(-self._minutes / self.waves.lifetime_min)
        return moved

    def _disturb(self, waves: Array, knots: Array, base: Array, rng: Generator) -> None:
        scale = math.sqrt(self._minutes * 60 / _SUBSTEP_SECONDS)
        crowded = (2 * base / self._critical - 0.8).clip(0, 1)
        sd = self._to_cells(self.reading_sd(knots))
        sd *= self.waves.free_noise + self.waves.congested_noise * crowded
        white = standard_normal((len(waves), waves.shape[1] + 1), rng)
        waves += sd * (white[:, 1:] + white[:, :-1]) * (scale / math.sqrt(2) / self._substeps)
        # Even an empty road can fill quickly, so the sd has a floor.
        change = self.change_sd(knots) + 0.2 * np.mean(self.change_sd.value)
        knots += (
            scale
            * self.background.noise
            * change
            * (rng.standard_normal(knots.shape) @ self._mixing)
        )
        knots.clip(0, out=knots)

    def _next_excess(self, ensemble: Array, base: Array, left: Array) -> Array:
        cells, intact = self.grid.cells, ensemble.copy()
        intact[:, :cells], intact[:, self._ghosts] = base, base[:, [0, -1]]
        damaged = intact.copy()
        damaged[:, :cells] += ensemble[:, self.space["excess"]]
        damaged = super().constrain(damaged)
        self._advance(intact, np.ones_like(left), None)
        self._advance(damaged, left, None)
        return damaged[:, :cells] - intact[:, :cells]

    def speeds(self, ensemble: Array, cells: Indices | slice) -> Array:
        if self.speed_kmh is None:
            return super().speeds(ensemble, cells)
        left = self.capacity_left(ensemble)[self.grid.link_of[cells]].T
        density = ensemble[:, : self.grid.cells][:, cells] / self.lanes[cells]
        speed: Array = self.speed_kmh(density / np.maximum(left, 1e-9)) * (left > 0)
        return speed
