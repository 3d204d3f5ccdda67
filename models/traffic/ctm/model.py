"""The cell transmission model as an ensemble of roads, and the demand at their ends."""

import copy
from typing import Self

import numpy as np
from numpy.random import Generator

from filterbench.errors import InputError, SettingError
from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.memory_order import by_column, is_members_last, laid_out_as
from filterbench.numerics.normals import standard_normal
from filterbench.plugins.declarations import is_written_for, well_behaved
from filterbench.plugins.registry import register

from ..road.grid import Grid
from ..road.network import Road
from . import flux
from .base import CUT_SD, RoadModel, smoothed, truncated_normal
from .state import DIAGRAM_FIELDS, road_space, speeds


@register("ctm")
@well_behaved
class CellTransmission(RoadModel):
    """Freeway traffic with earthquake damage to bridges (Otsuka, Work and Song 2015).

    Densities are in veh/km and flows in veh/h, over all lanes. With `quake_input`, each member
    redraws its bridges' damage every step after a quake; when a filter estimates the damage, it
    lasts, but for the share `damage_redraw` a step. `damage` fixes it instead, and `deterministic`
    removes all other randomness: together they make a twin experiment's truth.
    """

    mode_field = "damage"
    ensemble_order = "F"

    def prepare(self) -> None:
        super().prepare()
        sd, grid = self.uncertainty, self.grid
        for key in ("initial_density", "upstream_density", "downstream_density"):
            if (getattr(self, key) or 0) > (jam := grid.diagram[2].min()):
                raise SettingError(key, f"must be at most the jam density, {jam:g}")
        ends = self.upstream_density, self.downstream_density
        self._demand = Demand(self.road, grid, *ends, self.demand_factor)
        self._flux_sd = np.array([sd.free_flow_vph, sd.at_capacity_vph, sd.congested_vph])
        self._diagram_sd = grid.diagram * [[sd.free_speed], [sd.capacity], [sd.jam_density]]
        self._ghosts = slice(grid.cells, len(grid.stretch_of))
        limits = (grid.diagram + cut * self._diagram_sd for cut in (-CUT_SD, CUT_SD))
        self.space = road_space(grid, tuple(self.road.bridges), *limits)
        self._damage, self._first_jam = self.space["damage"], self.space["jam_density"].start
        self._is_pinned, self._layout = False, tuple(grid.layout)

    def initial(self, members: int, rng: Generator) -> Array:
        grid, sd, given = self.grid, self.uncertainty, self.initial_density
        start = self._demand.free_flow() if given is None else np.full(grid.cells, given)
        nominal = np.concatenate([start, self._demand.densities(0), grid.diagram.ravel()])
        ensemble, drawn = np.zeros((members, self.space.size)), slice(0, len(nominal))
        lowest, highest = self.space.lower[drawn], self.space.upper[drawn].copy()
        highest[: grid.cells] = np.maximum(grid.diagram[2, grid.link_of] / 2, start)
        ensemble[:, drawn] = nominal = np.minimum(nominal, highest)
        if self.deterministic:
            return ensemble
        spread = np.full(self._ghosts.stop, sd.initial_boundary_vpkm)
        spread[: grid.cells] = sd.initial_vpkm
        spread = np.concatenate([spread, self._diagram_sd.ravel()])
        ensemble[:, drawn] = truncated_normal(nominal, spread, lowest, highest, members, rng)
        return self.constrain(ensemble)

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        state, moved = self._states(ensemble := np.asarray(ensemble))
        if not self._is_pinned and self.shocks.past(t):
            damage = moved[self._damage].T
            damage[:] = self._next_damage(damage, t, rng)
        self._flow(state, moved, self._left(state, moved), t, None if self.deterministic else rng)
        return laid_out_as(ensemble, moved)

    def drift(self, ensemble: Array, t: int) -> Array:
        """A step without noise. Damage that is redrawn each step counts by its mean capacity."""
        state, moved = self._states(ensemble := np.asarray(ensemble))
        left = self._left(state, moved)
        if not self._estimates("damage") and self.damage is None:
            expected = (self.shocks.prior(t) * self.factors).sum(axis=1)
            left[self.grid.bridge_links] = expected[:, None]
        self._flow(state, moved, left, t, None)
        return laid_out_as(ensemble, moved)

    def _states(self, ensemble: Array) -> tuple[Array, Array]:
        """The present state (size, members), and the next one but for its road cells."""
        state, cells = by_column(ensemble), self._ghosts.start
        if len(state) < (size := self.space.size):  # The kernels do not check their indices.
            raise InputError(f"the ensemble must be (members, {size}), not {ensemble.shape}")
        moved = np.empty(state.shape)
        moved[cells:] = state[cells:]
        return state, moved

    def _flow(self, state: Array, moved: Array, left: Array, t: int, rng: Generator | None) -> None:
        """Move the traffic and the parameters; without noise if there is no `rng`."""
        shape = (2, self._ghosts.stop, state.shape[1])
        noise = np.zeros(shape, np.float32) if rng is None else standard_normal(shape, rng)
        advance = flux.advance if state.size < flux.VALUES_IN_A_BLOCK else flux.advance_in_blocks
        advance(state, left, noise, self._flux_sd, self._layout, moved)
        self._move_parameters(moved, t, rng)

    def _estimates(self, name: str) -> bool:
        return not self.space.fields[name].parameter

    def _next_damage(self, damage: Array, t: int, rng: Generator) -> Array:
        if self.schedule is not None:
            return self.schedule[len(self.shocks.past(t)), None]
        if self.damage == "prior" or self._estimates("damage"):
            return self.shocks.carry(damage, t, 0 if self.damage else self.damage_redraw, rng)
        return self.shocks.draw(t, len(damage), rng)

    def capacity_left(self, ensemble: Array) -> Array:
        """The share of each stretch that its bridges' damage leaves, (stretches, members)."""
        damage = np.ascontiguousarray(ensemble.T[self._damage])
        left = np.empty((self._diagram_sd.shape[1], len(ensemble)))
        flux.capacity_left(damage, self.factors, self.grid.bridge_links, left)
        return left

    def _left(self, state: Array, moved: Array) -> Array:
        """`capacity_left` in a step. A subclass may look at the densities, which `moved` lacks."""
        if is_written_for(self, "_left", "capacity_left"):
            return self.capacity_left(moved.T)
        ensemble, road = moved.T.copy(), slice(self._ghosts.start)
        ensemble[:, road] = state[road].T
        return self.capacity_left(ensemble)

    def _move_parameters(self, state: Array, t: int, rng: Generator | None) -> None:
        """Boundaries are drawn afresh around the demand; whatever is estimated wanders instead."""
        sd, space, ghosts = self.uncertainty, self.space, state[self._ghosts]
        nominal = self._demand.densities(t * self.step_seconds / 60)
        if rng is None:
            ghosts.T[:] = nominal
            return
        most, moving = space.upper[self._ghosts], space.moving
        white = standard_normal(ghosts.shape[::-1], rng)
        before = ghosts.T.copy() if "inflow" in moving or "outflow" in moving else None
        flux.redraw_boundaries(ghosts, nominal, sd.boundary, white, most)
        if before is not None:
            change = nominal - self._demand.densities((t - 1) * self.step_seconds / 60)
            walked = (before + change + nominal * sd.boundary_walk * white).clip(0, most)
            lasts = ["inflow" in moving, "outflow" in moving]
            counts = len(self.grid.entries), len(self.grid.exits)
            np.copyto(ghosts.T, walked, where=np.repeat(lasts, counts))
        for index, name in enumerate(DIAGRAM_FIELDS):
            if name in moving:
                values, own_sd = state[space[name]].T, self._diagram_sd[index]
                values += sd.diagram_walk * own_sd * rng.standard_normal(values.shape)
                values.clip(space.fields[name].lower, space.fields[name].upper, out=values)

    def constrain(self, ensemble: Array) -> Array:
        space, (state, valid) = self.space, self._states(ensemble := np.asarray(ensemble))
        for name in space.moving[1:]:
            values = valid[space[name]].T
            values.clip(space.fields[name].lower, space.fields[name].upper, out=values)
        flux.clip_to_jam(state, self.grid.link_of, self._first_jam, valid)
        return laid_out_as(ensemble, valid)

    def _with_analysis(self, states: Array, analysis: Array) -> Array:
        is_quick = len(self.space.moving) == 1 and is_members_last(states)
        if not is_quick or not is_written_for(self, "_with_analysis", "constrain"):
            return super()._with_analysis(states, analysis)
        valid = self._states(states)[1]
        flux.clip_to_jam(by_column(analysis), self.grid.link_of, self._first_jam, valid)
        return valid.T

    def ceilings(self, ensemble: Array) -> Array:
        """Each member's own jam density in each road cell, (members, cells)."""
        return ensemble[:, self.space["jam_density"]].take(self.grid.link_of, axis=1)

    def jitter(self, ensemble: Array, amount: float, rng: Generator) -> Array:
        """Noise on the densities (veh/km), and a smoothing of any estimated diagrams."""
        moved = ensemble.copy()
        moved[:, : self.grid.cells] += amount * standard_normal((len(moved), self.grid.cells), rng)
        for name, prior_sd in zip(DIAGRAM_FIELDS, self._diagram_sd, strict=True):
            if self._estimates(name):
                values = moved[:, self.space[name]]
                values[:] = smoothed(values, prior_sd / 2, rng)
        return self.constrain(moved)

    def mode_prior(self, t: int) -> Array:
        return self.shocks.prior(t)

    def mode_transition(self, t: int) -> Array:
        return self.shocks.transition(t, self.damage_redraw)

    def pinned(self) -> Self:
        variant = copy.copy(self)
        variant._is_pinned = True
        return variant

    def reach(self) -> float:
        return float(self.grid.lengths.max()) * self.grid.substeps

    def speeds(self, ensemble: Array, cells: Indices | slice) -> Array:
        """(members, cells), in km/h."""
        return speeds(self, ensemble, cells)


# The nominal traffic at a road's ends, and on it at the start.


class Demand:
    """An entry with no `demand_vph` has the density `upstream`; every exit has `downstream`."""

    def __init__(self, road: Road, grid: Grid, upstream: float, downstream: float, factor: float):
        self._grid = grid
        self._steady = np.repeat(
            [upstream * factor, downstream], [len(grid.entries), len(grid.exits)]
        )
        self._profiles = {}
        for index, link in enumerate(grid.entries):
            node = road.links[grid.link_names[link]].from_
            demand = road.nodes[node].demand_vph if node else None
            per_flow = factor / grid.diagram[0, link]
            if isinstance(demand, list):
                self._profiles[index] = np.transpose(demand) * [[1], [per_flow]]
            elif demand is not None:
                self._steady[index] = demand * per_flow

    def densities(self, minute: float) -> Array:
        """In the ghost cells (veh/km)."""
        densities = self._steady.copy()
        for index, (minutes, values) in self._profiles.items():
            densities[index] = np.interp(minute, minutes, values)
        return densities

    def free_flow(self) -> Array:
        """Each cell's density when the first demand has spread over the road, up to capacity."""
        grid, (upstream, downstream, shares) = self._grid, self._grid.turns
        speed, capacity = grid.diagram[:2, : len(grid.link_names)]
        flows, entering = np.zeros((2, len(speed)))
        entering[grid.entries] = self.densities(0)[: len(grid.entries)] * speed[grid.entries]
        for _ in speed:
            arriving = np.bincount(downstream, shares * flows[upstream], len(speed))
            flows = np.minimum(entering + arriving, capacity)
        densities: Array = (flows / speed)[grid.link_of]
        return densities
