"""The cell transmission model, as an ensemble of roads."""

import math
from dataclasses import field
from typing import Any

import numpy as np
from numpy.random import Generator

from filterbench.arrays import Array
from filterbench.errors import SettingError, under, unknown
from filterbench.geometry import Line
from filterbench.interfaces import Model
from filterbench.normals import standard_normal
from filterbench.registry import register
from filterbench.settings import NonNegative, Positive, Probability
from filterbench.space import Field, StateSpace

from . import flux
from .damage import DamagePrior
from .fragility import BRIDGE_CLASSES, DAMAGE_STATES, DamageState
from .grid import Grid
from .hazard import Quake
from .road import Road
from .uncertainty import CUT_SD, Uncertainty, truncated_normal

_DIAGRAM = {"free_speed": "km/h", "capacity": "veh/h", "jam_density": "veh/km"}


@register("ctm")
class CellTransmission(Model):
    """Freeway traffic with earthquake damage to bridges (Otsuka, Work and Song 2015).

    Densities are in veh/km and flows in veh/h, over all lanes. With `quake_input`, each member
    redraws its bridges' damage every step after the quake. `damage` fixes it instead, and
    `deterministic` removes all other randomness: together they make a twin experiment's truth.
    """

    road: Road
    step_seconds: Positive = 15.0
    initial_density: NonNegative = 10.0
    upstream_density: NonNegative = 30.0
    downstream_density: NonNegative = 10.0
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    deterministic: bool = False
    quake: Quake | None = None
    quake_input: bool = True
    damage: DamageState | None = None
    capacity_factors: tuple[Probability, Probability, Probability, Probability] = (1, 0.75, 0.5, 0)

    time_units = "min"

    def prepare(self) -> None:
        sd = self.uncertainty
        with under("road"):
            self.grid = grid = Grid(self.road, self.step_seconds / 3600, 1 + CUT_SD * sd.free_speed)
        for name, bridge in self.road.bridges.items():
            if bridge.class_ not in BRIDGE_CLASSES:
                problem = unknown("bridge class", bridge.class_, BRIDGE_CLASSES)
                raise SettingError(f"road.bridges.{name}.class", problem)
        for key in ("initial_density", "upstream_density", "downstream_density"):
            if getattr(self, key) > grid.diagram[2].min():
                raise SettingError(
                    key, f"must be at most the jam density, {grid.diagram[2].min():g}"
                )
        self._bridge_links = [grid.link_names.index(b.link) for b in self.road.bridges.values()]
        self._sweep_kmh = grid.lengths * grid.substeps * 3600 / self.step_seconds
        self._flux_sd = np.array([sd.free_flow_vph, sd.at_capacity_vph, sd.congested_vph])
        self._diagram_sd = grid.diagram * [[sd.free_speed], [sd.capacity], [sd.jam_density]]
        self._ghosts = slice(grid.cells, len(grid.stretch_of))
        self._boundary = np.array([self.upstream_density, self.downstream_density])
        self.space = self._state_space()
        self._prior = None
        if self.quake and self.road.bridges:
            self._prior = DamagePrior(self.quake, self.road.bridges, BRIDGE_CLASSES)

    def _state_space(self) -> StateSpace:
        grid, links = self.grid, len(self.grid.link_names)
        lowest, highest = (grid.diagram + cut * self._diagram_sd for cut in (-CUT_SD, CUT_SD))
        fields = [
            Field("density", grid.cells, "veh/km", 0, highest[2, grid.link_of], grid.centres_km)
        ]
        ends = np.split(np.arange(links, len(grid.stretch_km)), [len(grid.entries)])
        for name, own in zip(("inflow", "outflow"), ends, strict=True):
            fields.append(
                Field(name, len(own), "veh/km", 0, highest[2, own], grid.stretch_km[own], True)
            )
        for (name, units), low, high in zip(_DIAGRAM.items(), lowest, highest, strict=True):
            fields.append(Field(name, len(low), units, low, high, grid.stretch_km, True))
        places, names = grid.stretch_km[self._bridge_links], tuple(self.road.bridges)
        fields.append(
            Field("damage", len(names), "state", 0, 3, places, True, DAMAGE_STATES, names)
        )
        return StateSpace(*fields, geometry=Line("km"))

    def initial(self, members: int, rng: Generator) -> Array:
        grid, sd, space = self.grid, self.uncertainty, self.space
        start = np.full(grid.cells, self.initial_density)
        nominal = np.concatenate([start, self._boundary, grid.diagram.ravel()])
        ensemble = np.zeros((members, space.size))
        if self.deterministic:
            ensemble[:, : len(nominal)] = nominal
            return ensemble
        spread = np.full(self._ghosts.stop, sd.initial_boundary_vpkm)
        spread[: grid.cells] = sd.initial_vpkm
        highest = space.upper[: len(nominal)].copy()
        highest[: grid.cells] = np.maximum(grid.diagram[2, grid.link_of] / 2, start)
        spread = np.concatenate([spread, self._diagram_sd.ravel()])
        ensemble[:, : len(nominal)] = truncated_normal(
            nominal, spread, space.lower[: len(nominal)], highest, members, rng
        )
        return self.constrain(ensemble)

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        moved, members = np.array(ensemble, float, order="C"), len(ensemble)
        damage = moved[:, self.space["damage"]]
        if self._prior and self._is_shaken(t):
            fixed = self.damage
            damage[:] = DAMAGE_STATES.index(fixed) if fixed else self._prior.draw(members, rng)
        factors = np.interp(damage, range(4), self.capacity_factors)
        self._advance(moved, factors, None if self.deterministic else rng)
        if not self.deterministic:
            scatter = rng.normal(1, self.uncertainty.boundary, (members, len(self._boundary)))
            moved[:, self._ghosts] = self._boundary * np.maximum(scatter, 0)
        return moved

    def drift(self, ensemble: Array, t: int) -> Array:
        """A step without noise, in which each bridge keeps its expected share of capacity."""
        moved, factors = np.array(ensemble, float, order="C"), np.ones(len(self._bridge_links))
        if self._prior and self._is_shaken(t):
            fixed = np.eye(4)[[DAMAGE_STATES.index(self.damage)]] if self.damage else None
            factors = (
                self._prior.probabilities if fixed is None else fixed
            ) @ self.capacity_factors
        self._advance(moved, factors[None], None)
        return moved

    def _is_shaken(self, t: int) -> bool:
        is_known = self.quake_input or self.damage is not None
        return self.quake is not None and is_known and t >= self.first_step(self.quake)

    def _advance(self, ensemble: Array, bridge_factors: Array, rng: Generator | None) -> None:
        grid = self.grid
        factor = np.ones((len(grid.stretch_km), len(ensemble)))
        factor[self._bridge_links] = bridge_factors.T
        shape = (2, len(grid.stretch_of), len(ensemble))
        noise = np.zeros(shape, np.float32) if rng is None else standard_normal(shape, rng)
        layout = grid.stretch_of, self._sweep_kmh, grid.edges, grid.substeps
        flux.advance(ensemble, factor, noise, self._flux_sd, *layout)

    def constrain(self, ensemble: Array) -> Array:
        valid = np.array(ensemble, float, order="C")
        flux.clip_to_jam(valid, self.grid.link_of, self.space["jam_density"].start)
        return valid

    def first_step(self, quake: Quake) -> int:
        """The first step that starts at or after a quake."""
        return math.ceil(quake.time_min * 60 / self.step_seconds - 1e-9) + 1

    def time(self, t: Array) -> Array:
        return t * self.step_seconds / 60

    def landmarks(self) -> dict[str, Any]:
        spans = zip(self.road.bridges, map(self.grid.span_km, self._bridge_links), strict=True)
        return {
            "spans": [(name, *span) for name, span in spans],
            "events": [("earthquake", self.quake.time_min)] if self.quake else [],
        }
