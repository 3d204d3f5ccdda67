"""A road cut into cells: the grid, how its links connect, and distances along it."""

import math
import re
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from filterbench.core.geometry import Geometry, Line, Pairs
from filterbench.errors import SettingError, unknown
from filterbench.numerics.arrays import Array, Indices

from .network import Road

MOST_CELLS = 200_000
MOST_SUBSTEPS = 200
_EDGE_KM = 1e-9  # A position this close to a cell's edge is on it.


class Layout(NamedTuple):
    """A grid, as the kernels take it."""

    firsts: Indices  # Each stretch's first cell, and then the number of road and ghost cells.
    sweep_kmh: Array  # For each link, its cells' length over the sub-step.
    substeps: int
    joints: Indices  # (upstream stretch, downstream stretch) of every plain edge between two.
    trunks: Indices  # For each junction: its one stretch, and whether it is a merge.
    starts: Indices  # Where each junction's entries in the next two begin.
    branches: Indices
    shares: Array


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
        self.cells: int = sum(counts)
        if self.cells > MOST_CELLS:
            raise SettingError("links", f"make {self.cells} cells; the most is {MOST_CELLS}")
        crossings = reach / (lengths / counts)
        self.substeps: int = math.ceil(crossings.max() - _EDGE_KM)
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

        self.link_index = {name: index for index, name in enumerate(self.link_names)}
        self.bridge_links = np.array([self.link_index[b.link] for b in road.bridges.values()], int)
        self._topology = topology = Topology(road)
        #: The links that ghost cells feed, and those that they drain.
        self.entries, self.exits = topology.entries, topology.exits
        self.turns, self.is_one_line = topology.turns, topology.is_one_line
        ghosts = len(self.entries) + len(self.exits)
        self.stretch_of: Indices = np.concatenate([self.link_of, len(counts) + np.arange(ghosts)])
        #: Free speed, capacity and jam density: (3, stretches).
        self.diagram: Array = diagrams[[*range(len(counts)), *self.entries, *self.exits]].T
        middles = (self.first_cell + self.last_cell) // 2
        beside = [middles, self.first_cell[self.entries], self.last_cell[self.exits]]
        self.stretch_km: Array = self.centres_km[np.concatenate(beside)]

        self.layout = self._layout(self.lengths[self.first_cell] * self.substeps / step_hours)

    def _layout(self, sweep_kmh: Array) -> Layout:
        topology, links = self._topology, len(self.first_cell)
        ghosts = np.arange(len(self.entries) + len(self.exits))
        feeding, draining = np.split(links + ghosts, [len(self.entries)])
        behind, ahead = topology.joints.T
        upstream = np.concatenate([behind, feeding, self.exits])
        downstream = np.concatenate([ahead, self.entries, draining])

        trunks, branches, shares, starts = [], [], [], [0]
        for junction in topology.junctions:
            trunks.append((junction.trunk, junction.is_merge))
            branches += list(junction.branches)
            shares += list(junction.shares)
            starts.append(len(branches))
        return Layout(
            np.concatenate([self.first_cell, self.cells + np.arange(len(ghosts) + 1)]),
            sweep_kmh,
            self.substeps,
            np.column_stack([upstream, downstream]).astype(int),
            np.array(trunks, int).reshape(-1, 2),
            np.array(starts),
            np.array(branches, int),
            np.array(shares, float),
        )

    @cached_property
    def adjacent(self) -> Indices:
        """Every pair of road cells that traffic passes between, (pairs, 2)."""
        inner, (behind, ahead, _) = np.setdiff1d(np.arange(self.cells), self.last_cell), self.turns
        across = np.column_stack([self.last_cell[behind], self.first_cell[ahead]])
        return np.concatenate([np.column_stack([inner, inner + 1]), across])

    @cached_property
    def chains(self) -> Indices:
        """Each cell's run of links that no junction breaks, and its order there: (2, cells)."""
        chain, place = self._topology.chains()[:, self.link_of]
        return np.array([chain, place * self.cells + np.arange(self.cells)])

    def cells_at(self, positions: Array) -> Indices:
        """The cells at positions along the links laid end to end (km)."""
        cells = np.searchsorted(self.edges_km, positions + _EDGE_KM, side="right") - 1
        return np.minimum(cells, self.cells - 1)

    def cell_at(self, position: float | str) -> int:
        """The cell at a position: km, or LINK:KM. On an edge it is the downstream one."""
        (start, end), last, where = (0.0, self.edges_km[-1]), self.cells - 1, "the road"
        if isinstance(position, str):
            where, _, distance = position.rpartition(":")
            if not re.fullmatch(r"\s*-?(\d+\.?\d*|\.\d+)\s*", distance) or not where:
                raise SettingError("", f"must be a number or LINK:KM, not {position!r}")
            if where not in self.link_index:
                raise SettingError("", unknown("link", where, self.link_index))
            link, position = self.link_index[where], float(distance)
            (start, end), last = self.span_km(link), self.last_cell[link]
        elif not self.is_one_line:
            raise SettingError("", f"in a network, a position is LINK:KM, not {position:g}")
        if not 0 <= position <= end - start + _EDGE_KM:
            allowed = f"from 0 to {end - start:.10g} km"
            raise SettingError("", f"{position:g} km is off {where}, which runs {allowed}")
        return min(int(self.cells_at(np.array(start + position))), int(last))

    def span_km(self, link: int) -> tuple[float, float]:
        """Where a link starts and ends."""
        start, end = self.edges_km[[self.first_cell[link], self.last_cell[link] + 1]]
        return float(start), float(end)


# How a road's links connect. Links are numbered in the order given.


class Junction(NamedTuple):
    """Branches that merge into the trunk by priority, or diverge from it by fraction."""

    is_merge: bool
    trunk: int
    branches: list[int]
    shares: Array


class Topology:
    def __init__(self, road: Road) -> None:
        number = {name: index for index, name in enumerate(road.links)}
        self._links = len(number)
        line = [(index, index + 1) for index in range(len(number) - 1)]
        entries, exits, joints = ([], [], []) if road.nodes else ([0], [len(number) - 1], line)
        self.junctions: list[Junction] = []
        for _, node, arriving, leaving in road.junctions():
            behind, ahead = [number[n] for n in arriving], [number[n] for n in leaving]
            if not behind or not ahead:
                entries += ahead
                exits += behind
            elif len(behind) == len(ahead):
                joints.append((behind[0], ahead[0]))
            else:
                is_merge = len(behind) > 1
                given = node.priorities if is_merge else node.fractions
                given = given or {name: road.diagram(name)[1] for name in arriving}
                shares = np.array(list(given.values())) / sum(given.values())
                trunk, branches = (ahead if is_merge else behind)[0], [number[n] for n in given]
                self.junctions.append(Junction(is_merge, trunk, branches, shares))
        self.entries, self.exits = np.array(entries, int), np.array(exits, int)
        #: (upstream link, downstream link) where one simply follows another.
        self.joints = np.array(joints, int).reshape(-1, 2)
        self.is_one_line = sorted(joints) == line and entries == [0]

        turns = [(behind, ahead, 1.0) for behind, ahead in joints]
        for is_merge, trunk, branches, shares in self.junctions:
            for branch, share in zip(branches, shares, strict=True):
                turns.append((branch, trunk, 1.0) if is_merge else (trunk, branch, share))
        table = np.array(turns).reshape(-1, 3).T
        #: For every way on: the link before, the link after, and its share of the traffic.
        self.turns: tuple[Indices, Indices, Array] = (
            table[0].astype(int),
            table[1].astype(int),
            table[2],
        )

    def chains(self) -> Indices:
        """For each link, the first of its run that no junction breaks, and its place there."""
        following = dict(self.joints.tolist())
        chains = np.array([np.arange(self._links), np.zeros(self._links, int)])
        for first in set(range(self._links)) - set(following.values()):
            link, place = first, 0
            while link in following:
                link, place = following[link], place + 1
                chains[:, link] = first, place
        return chains


# Distances along the roads of a network.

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
