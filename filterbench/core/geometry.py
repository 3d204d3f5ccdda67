"""Distances between positions, for localization. No all-pairs matrix is ever formed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Indices

Pairs = tuple[Indices, Indices, Array]


class Geometry(ABC):
    """The space that a model's positions live in. A position is one number."""

    units: str

    @abstractmethod
    def pairs(self, first: Array, second: Array, radius: float) -> Pairs:
        """Every `(i, j, distance)` with `first[i]` within `radius` of `second[j]`."""


@dataclass(frozen=True)
class Line(Geometry):
    """Positions along a line."""

    units: str = "cells"

    def pairs(self, first: Array, second: Array, radius: float) -> Pairs:
        order = np.argsort(second, kind="stable")
        starts = np.searchsorted(second[order], first - radius, side="left")
        counts = np.searchsorted(second[order], first + radius, side="right") - starts
        i = np.repeat(np.arange(len(first)), counts)
        j = order[np.arange(len(i)) + np.repeat(starts + counts - np.cumsum(counts), counts)]
        return i, j, np.abs(first[i] - second[j])


@dataclass(frozen=True)
class Ring(Geometry):
    """Positions from 0 to `length`, where the ends meet."""

    length: float
    units: str = "cells"

    def pairs(self, first: Array, second: Array, radius: float) -> Pairs:
        unrolled = np.concatenate([second - self.length, second, second + self.length])
        return shortest(Line().pairs(first, unrolled, min(radius, self.length / 2)), len(second))


def shortest(pairs: Pairs, count: int) -> Pairs:
    """Keep the shortest way for each pair, where `j` and `j + count` are the same point."""
    i, j, distance = pairs
    j = j % max(count, 1)
    order = np.lexsort((distance, j, i))
    keep = order[np.diff((i * count + j)[order], prepend=-1) != 0]
    return i[keep], j[keep], distance[keep]
