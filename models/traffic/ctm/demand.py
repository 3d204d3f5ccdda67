"""The nominal traffic at a road's ends, and on it at the start."""

import numpy as np

from filterbench.numerics.arrays import Array

from ..road import Road
from .grid import Grid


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
