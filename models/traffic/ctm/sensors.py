"""Sensors along a road."""

from dataclasses import field
from typing import Annotated, Any

import numpy as np
from numpy.random import Generator

from filterbench.core.gaussian import GaussianObservation
from filterbench.errors import SettingError, under
from filterbench.numerics.arrays import Array
from filterbench.numerics.memory_order import picked
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.registry import register
from filterbench.plugins.settings import Finite, Positive, Range

from .base import RoadModel
from .faults import Faults
from .probes import visits

DENSITY, SPEED, FLOW, PROBE, RAMP = range(5)
KINDS = ("density", "speed", "flow")
_FLOW_MARGIN = 0.1  # Of capacity: how closely two sensors' flows must agree.


@register("road_sensors")
@well_behaved
class RoadSensors(GaussianObservation):
    """Sensors of density, speed and flow, and `probes` vehicles that report their speed.

    A position is in km along the road, or LINK:KM. Readings come in that order of kinds; with
    probes, a speed for every cell follows, which is missing where no probe is.
    """

    model: RoadModel = field(kw_only=False, repr=False)

    #: The positions of the density sensors. On a cell's edge, a sensor reads the downstream cell.
    density_at: list[Finite | str] = field(default_factory=list)
    #: The positions of the speed sensors.
    speed_at: list[Finite | str] = field(default_factory=list)
    #: The positions of the flow sensors.
    flow_at: list[Finite | str] = field(default_factory=list)
    #: How many vehicles on the road at a time report their own speed.
    probes: Annotated[int, Range(0, 100_000)] = 0
    #: The sd of a density reading's error, in veh/km.
    sigma: Positive = 10.0
    #: The sd of a speed reading's error, in km/h.
    speed_sigma: Positive = 8.0
    #: The sd of a flow reading's error, in veh/h.
    flow_sigma: Positive = 400.0
    #: The sensors that the earthquake spoils.
    faults: Faults = field(default_factory=Faults)

    def prepare(self) -> None:
        if not isinstance(self.model, RoadModel):
            raise SettingError("", "road_sensors needs the model ctm")
        grid, placed = self.model.grid, []
        for kind, name in enumerate(KINDS):
            for index, position in enumerate(getattr(self, f"{name}_at")):
                with under(f"{name}_at.{index}"):
                    placed.append((grid.cell_at(position), kind))
        #: How many sensors stay in one place; they come first.
        self.fixed = len(placed)
        placed += [(cell, PROBE) for cell in range(grid.cells if self.probes else 0)]
        self.cells, self.kinds = np.array(placed, int).reshape(-1, 2).T
        self.positions = grid.centres_km[self.cells]
        self._derived = np.flatnonzero(self.kinds != DENSITY)
        sds = np.array([self.sigma, self.speed_sigma, self.flow_sigma, self.speed_sigma], float)
        self._variances: Array = sds[self.kinds] ** 2
        with under("faults"):
            self.faults.check(self.fixed)
            if self.faults and self.faults.time_min is None and self.model.quake is None:
                raise SettingError("time_min", "is required where there is no earthquake")

    def predict(self, ensemble: Array, t: int) -> Array:
        predicted = picked(ensemble, self.cells)
        if len(derived := self._derived):
            speed = self.model.speeds(ensemble, self.cells[derived])
            is_flow = self.kinds[derived] == FLOW
            predicted[:, derived] = np.where(is_flow, speed * predicted[:, derived], speed)
        return predicted

    def linear_operator(self) -> Array | None:
        return None if len(self._derived) else self.model.space.selection(self.cells)

    def reads_target(self) -> Array:
        direct: Array = self.kinds == DENSITY
        return direct

    def plain_format(self) -> tuple[list[str], dict[str, list[Any]]]:
        """Each sensor's column in a detector file, and the columns that describe the sensors."""
        columns = [("density_vpkm", "speed_kmh", "flow_vph", "speed_kmh")[k] for k in self.kinds]
        grid = self.model.grid
        links = [grid.link_names[link] for link in grid.link_of[self.cells]]
        extras: dict[str, list[Any]] = {"lanes": [self.model.road.links[n].lanes for n in links]}
        return columns, extras | (
            {"direction": ["increasing"] * len(links)} if grid.is_one_line else {"link": links}
        )

    def error_covariance(self, expected: Array, t: int) -> Array:
        return self._variances

    def record(self, states: Array, rng: Generator) -> Array:
        readings, model = super().record(states, rng), self.model
        if self.probes:
            true_speeds, hours = model.speeds(states, slice(None)), model.step_seconds / 3600
            held = visits(model.grid, true_speeds, hours, self.probes, rng)
            readings[:, self.fixed :][~held[1:]] = np.nan
        if self.faults:
            minute = self.faults.time_min
            minute = model.quake.minute if minute is None and model.quake else minute
            sds = np.sqrt(self._variances[: self.fixed])
            self.faults.spoil(readings, model.first_step(minute or 0) - 1, sds, rng)
        return readings

    def corroborated(self, levels: Array) -> Array:
        """Vehicles are conserved, so a sound sensor implies the same flow as its neighbour.

        A queue is held up from in front, so only the next sensor downstream can vouch for one, and
        with no such sensor before the next junction it is believed. Probes always are.
        """
        grid = self.model.grid
        free, capacity, jam = grid.diagram[:, grid.link_of[self.cells]]
        wave = capacity / (jam - capacity / free)
        is_density, is_speed = self.kinds == DENSITY, self.kinds == SPEED
        queued = is_density & (levels > 1.3 * capacity / free) | is_speed & (levels < 0.75 * free)
        flows = np.where(is_density, np.minimum(levels * free, wave * (jam - levels)), levels)
        in_queue = wave * jam * levels / (wave + abs(levels))
        flows = np.where(is_speed, np.where(queued, in_queue, np.nan), flows)

        working = np.flatnonzero(np.isfinite(flows) & (self.kinds < PROBE))
        chains, along = grid.chains[:, self.cells[working]]
        order = np.lexsort((along, chains))
        joined = np.diff(chains[order]) == 0
        behind, ahead = working[order[:-1][joined]], working[order[1:][joined]]
        agree = abs(flows[behind] - flows[ahead]) < _FLOW_MARGIN * capacity[behind]
        vouched: Array = queued | (self.kinds >= PROBE)
        vouched[behind] = agree | queued[behind] & queued[ahead]
        vouched[ahead] |= agree & ~queued[ahead]
        return vouched
