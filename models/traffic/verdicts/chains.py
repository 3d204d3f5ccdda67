"""A modelled road's sensors as lines of stations: one for each run of links with no junction."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array, Indices

from ..ctm import CellTransmission, RoadSensors
from ..ctm.sensors import DENSITY, PROBE, SPEED
from .damage import ShareLaws
from .road_filter import RoadFilter
from .stations import StationLine

_OTHER_CAUSES = 0.0  # Only damage narrows a modelled bridge.
_EXPECTED_ERROR = 1.3  # A reading's error, and that of the one from which it is expected.


class SensorChain(NamedTuple):
    road: RoadFilter
    bridges: Indices  # The model's numbers of those on it.
    sensors: Indices  # (sensors,): where they stand in a reading,
    stations: Indices  # and the station of each.
    diagram: Array  # (3, stations): the free speed, the capacity and the jam density.

    def measured(self, reading: Array) -> Array:
        """Each station's flow, density and speed, (3, stations), by the road's diagram."""
        line, (free, capacity, jam) = self.road.line, self.diagram
        values, wave = np.full(len(line.km), np.nan), capacity / (jam - capacity / free)
        is_read = np.isfinite(own := reading[self.sensors])
        values[self.stations[is_read]] = own[is_read].clip(0)
        density, speed = values, values * np.nan
        if line.speed_only:
            density, speed = jam * wave / (values + wave), values
        is_queued = line.queued(density / line.lanes, speed) > 0.5
        unqueued = np.nan if line.speed_only else free * density
        flow = np.where(is_queued, (wave * (jam - density)).clip(0), unqueued)
        return np.array([flow, density / line.lanes, speed])


def sensor_chains(model: CellTransmission, sensors: RoadSensors) -> list[SensorChain]:
    """Those that have bridges and two stations. Speeds serve where densities are too few."""
    grid, names, found = model.grid, list(model.road.bridges), []
    chain_of, order = grid.chains
    lanes = np.array([link.lanes for link in model.road.links.values()])[grid.link_of]
    firsts, lasts = grid.first_cell[grid.bridge_links], grid.last_cell[grid.bridge_links]
    for chain in np.unique(chain_of[firsts]):
        cells = np.flatnonzero(chain_of == chain)
        cells, ends = cells[order[cells].argsort()], np.zeros(grid.cells)
        ends[cells] = grid.lengths[cells].cumsum()
        is_here = chain_of[sensors.cells] == chain
        own = np.flatnonzero(is_here & (sensors.kinds == DENSITY))
        if speed_only := len(set(sensors.cells[own])) < 2:
            own = np.flatnonzero(is_here & np.isin(sensors.kinds, (SPEED, PROBE)))
        centres = (ends - grid.lengths / 2)[sensors.cells[own]]
        km, first, stations = np.unique(centres, return_index=True, return_inverse=True)
        if len(km) < 2:
            continue
        at, minutes = sensors.cells[own[first]], model.step_seconds / 60
        free, capacity, _ = diagram = grid.diagram[:, grid.link_of[at]]
        scatter = _EXPECTED_ERROR * sensors.sigma * free * np.sqrt(minutes / 60 / capacity)
        line = StationLine(
            [f"at km {each:.3g}" for each in grid.centres_km[at]],
            km,
            lanes[at],
            capacity,
            capacity / free / lanes[at],
            float(free.mean()),
            np.ones(len(km)) if speed_only else scatter,
            minutes,
            counts=False,
            speed_only=speed_only,
        )
        bridges = np.flatnonzero(chain_of[firsts] == chain)
        spans = np.array([(ends - grid.lengths)[firsts], ends[lasts]]).T[bridges]
        laws = ShareLaws(model.factors[bridges], _OTHER_CAUSES)
        normal = grid.diagram[1, grid.bridge_links[bridges]]
        road = RoadFilter(line, [names[b] for b in bridges], spans, laws, normal=normal)
        found.append(SensorChain(road, bridges, own, stations, diagram))
    return found
