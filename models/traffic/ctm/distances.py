"""Distances along the roads of a network."""

from functools import cached_property
from typing import Any

import numpy as np

from filterbench.core.geometry import Geometry, Line, Pairs
from filterbench.numerics.arrays import Array

from .grid import Grid

_SOURCES_AT_ONCE = 256  # Each holds a row of distances to every near cell while it is searched.


class RoadDistances(Geometry):
    """The shortest way between cells' centres, with or against the traffic.

    A position is in km along all the links, laid end to end.
    """

    units = "km"

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    @cached_property
    def _graph(self) -> Any:
        from scipy.sparse import csr_array

        grid, (first, second) = self._grid, self._grid.adjacent.T
        apart = (grid.lengths[first] + grid.lengths[second]) / 2
        ends = first.astype(np.int32), second.astype(np.int32)  # SciPy 1.13 searches no other.
        return csr_array((apart, ends), shape=(grid.cells, grid.cells))

    def pairs(self, first: Array, second: Array, radius: float) -> Pairs:
        from scipy.sparse.csgraph import dijkstra

        if len(first) < len(second):
            j, i, distance = self.pairs(second, first, radius)
            return i, j, distance
        targets, sources = self._grid.cells_at(first), self._grid.cells_at(second)
        found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        for start in range(0, len(sources), _SOURCES_AT_ONCE):
            some = sources[start : start + _SOURCES_AT_ONCE]
            # One search from all of them finds the few cells that each one's search has to cover.
            least = dijkstra(self._graph, directed=False, indices=some, limit=radius, min_only=True)
            near = np.flatnonzero(least < np.inf).astype(np.int32)
            roads, own = self._graph[near][:, near], near.searchsorted(some % self._grid.cells)
            distances = dijkstra(roads, directed=False, indices=own, limit=radius)
            j, cells = np.divmod(np.flatnonzero(distances < np.inf), len(near))
            reached, i, _ = Line().pairs(near[cells], targets, 0)
            found.append((i, start + j[reached], distances[j, cells][reached]))
        i, j, distance = map(np.concatenate, zip(*found, strict=True))
        return i, j, distance
