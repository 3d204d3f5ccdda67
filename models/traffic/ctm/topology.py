"""How a road's links connect. Links are numbered in the order given."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array, Indices

from ..road import Road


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
