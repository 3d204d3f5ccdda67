"""A road cut into cells."""

import math

import numpy as np

from filterbench.arrays import Array, Indices
from filterbench.errors import SettingError

from .road import Road

MOST_CELLS = 200_000
MOST_SUBSTEPS = 200
_EDGE_KM = 1e-9  # A position this close to a cell's edge is on it.


class Grid:
    """The road's cells come first, link by link; then a ghost cell for each entry and each exit.

    A stretch is a link or a ghost cell: whatever has a fundamental diagram of its own.
    """

    def __init__(self, road: Road, step_hours: float, fastest_factor: float) -> None:
        self.link_names = list(road.links)
        lengths = np.array([link.length_km for link in road.links.values()])
        diagrams = np.array([road.diagram(name) for name in road.links])

        # The CFL bound: in one step the fastest member crosses at most one cell.
        reach = diagrams[:, 0] * fastest_factor * step_hours
        allowed = np.maximum(np.floor(lengths / reach + _EDGE_KM), 1)
        counts = [
            link.cells or int(n) for link, n in zip(road.links.values(), allowed, strict=True)
        ]
        self.cells = sum(counts)
        if self.cells > MOST_CELLS:
            raise SettingError("links", f"make {self.cells} cells; the most is {MOST_CELLS}")
        crossings = reach / (lengths / counts)
        self.substeps = math.ceil(crossings.max() - _EDGE_KM)
        if self.substeps > MOST_SUBSTEPS:
            raise SettingError(
                f"links.{self.link_names[int(crossings.argmax())]}",
                f"its cells need {self.substeps} sub-steps; the most is {MOST_SUBSTEPS}",
            )

        self.first_cell: Indices = np.cumsum([0, *counts[:-1]])
        self.last_cell: Indices = self.first_cell + counts - 1
        self.link_of: Indices = np.repeat(np.arange(len(counts)), counts)
        #: Each cell's length, and the positions of their edges and centres (km).
        self.lengths: Array = (lengths / counts)[self.link_of]
        self.edges_km: Array = np.concatenate([[0], np.cumsum(self.lengths)])
        self.centres_km: Array = self.edges_km[:-1] + self.lengths / 2

        #: The links that ghost cells feed, and those that they drain.
        self.entries, self.exits = np.array([0]), np.array([len(counts) - 1])
        ghosts = len(self.entries) + len(self.exits)
        self.stretch_of: Indices = np.concatenate([self.link_of, len(counts) + np.arange(ghosts)])
        #: Free speed, capacity and jam density: (3, stretches).
        self.diagram: Array = diagrams[[*range(len(counts)), *self.entries, *self.exits]].T
        middles = (self.first_cell + self.last_cell) // 2
        beside = [middles, self.first_cell[self.entries], self.last_cell[self.exits]]
        self.stretch_km: Array = self.centres_km[np.concatenate(beside)]

        order = [self.cells, *range(self.cells), self.cells + 1]
        #: (upstream cell, downstream cell) of every plain edge.
        self.edges: Indices = np.column_stack([order[:-1], order[1:]])

    def cell_at(self, position: float) -> int:
        """The cell at a position (km). On an edge it is the downstream one."""
        if not 0 <= position <= self.edges_km[-1] + _EDGE_KM:
            allowed = f"from 0 to {self.edges_km[-1]:.10g} km"
            raise SettingError("", f"{position:g} km is off the road, which runs {allowed}")
        cell = np.searchsorted(self.edges_km, position + _EDGE_KM, side="right") - 1
        return min(int(cell), self.cells - 1)

    def span_km(self, link: int) -> tuple[float, float]:
        """Where a link starts and ends."""
        start, end = self.edges_km[[self.first_cell[link], self.last_cell[link] + 1]]
        return float(start), float(end)
