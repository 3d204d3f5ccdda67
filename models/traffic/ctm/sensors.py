"""Sensors along a road, their faults after an earthquake, and probe vehicles."""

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
from filterbench.plugins.settings import Configurable, Finite, NonNegative, Positive, Range

from ..road.grid import Grid
from .base import RoadModel

Sensors = Annotated[int, Range(0)] | list[int]
_KINDS = ("silent", "stuck", "biased")


class Faults(Configurable):
    """Sensors that an earthquake destroys or spoils.

    Each kind is a list of sensors (from 0), or a count of sensors picked at random in each run.
    """

    #: Sensors that then read nothing.
    silent: Sensors = 0
    #: Sensors that then repeat their last reading.
    stuck: Sensors = 0
    #: Sensors that then read too much.
    biased: Sensors = 0
    #: By how much they do, in sds of their own error.
    bias: Finite = 3.0
    #: When the faults begin, in minutes from the start. By default, with the earthquake.
    time_min: NonNegative | None = None

    def __bool__(self) -> bool:
        return any(getattr(self, kind) for kind in _KINDS)

    def _listed(self) -> list[int]:
        given = (getattr(self, kind) for kind in _KINDS)
        return [sensor for each in given if isinstance(each, list) for sensor in each]

    def check(self, sensors: int) -> None:
        listed = self._listed()
        if len(set(listed)) < len(listed) or not all(0 <= sensor < sensors for sensor in listed):
            raise SettingError("", f"must name different sensors, from 0 to {sensors - 1}")
        counts = [each for kind in _KINDS if isinstance(each := getattr(self, kind), int)]
        if (wanted := len(listed) + sum(counts)) > sensors:
            raise SettingError("", f"spoils {wanted} sensors, and there are only {sensors}")

    def spoil(self, readings: Array, first_row: int, sds: Array, rng: Generator) -> None:
        """Change `readings` (steps, sensors) in place, from `first_row` on."""
        spare = iter(rng.permutation(np.setdiff1d(np.arange(len(sds)), self._listed())))
        silent, stuck, biased = (
            each if isinstance(each, list) else [next(spare) for _ in range(each)]
            for each in (self.silent, self.stuck, self.biased)
        )
        readings[first_row:, silent] = np.nan
        readings[first_row:, biased] += self.bias * sds[biased]
        for sensor in stuck:
            before = readings[: max(first_row, 1), sensor]
            readings[first_row:, sensor] = np.append(np.nan, before[np.isfinite(before)])[-1]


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

        A queue's flow is set downstream, so only the next sensor downstream can confirm one. With
        no such sensor before the next junction, the reading is accepted, as a probe's always is.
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


# Vehicles that report their own speed as they drive.


def visits(grid: Grid, speeds: Array, hours: float, probes: int, rng: Generator) -> Array:
    """Which cells hold a probe at each time, from the true `speeds` (times, cells) in km/h.

    Probes start anywhere, and turn by the diverges' fractions. When one leaves, another enters.
    """
    upstream, downstream, shares = grid.turns
    cells = rng.choice(grid.cells, probes, p=grid.lengths / grid.lengths.sum())
    into_km = rng.random(probes) * grid.lengths[cells]
    held = np.zeros(speeds.shape, bool)
    for t, speed in enumerate(speeds):
        held[t, cells] = True
        into_km += speed[cells] * hours
        while len(crossing := np.flatnonzero(into_km >= grid.lengths[cells])):
            into_km[crossing] -= grid.lengths[cells[crossing]]
            for probe in crossing:
                link = grid.link_of[cells[probe]]
                if cells[probe] < grid.last_cell[link]:
                    cells[probe] += 1
                elif (onward := upstream == link).any():
                    cells[probe] = grid.first_cell[rng.choice(downstream[onward], p=shares[onward])]
                else:
                    cells[probe] = grid.first_cell[rng.choice(grid.entries)]
    return held
