"""Distances between positions, for localization. No all-pairs matrix is ever formed."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array, Indices, as_floats

Pairs = tuple[Indices, Indices, Array]


class Geometry(ABC):
    """The space that a model's positions live in. A position is one number, or a row of them.

    Localization uses it to find the sensors near each variable, so a filter's `half_width` is in
    its units. Give a `Line`, a `Ring` or a `Box` to a `StateSpace` or a `FunctionModel`, or extend
    this class for another metric. On a ring of length 10, position 0 is near 9, and not near 5:

    >>> import numpy as np
    >>> import filterbench as fb
    >>> i, j, distance = fb.Ring(10).pairs(np.array([0.0]), np.array([5.0, 9.0]), radius=2)
    >>> i.tolist(), j.tolist(), distance.tolist()
    ([0], [1], [1.0])
    """

    #: The name of the unit of distance, such as `km`.
    units: str

    @abstractmethod
    def pairs(self, first: Array, second: Array, radius: float) -> Pairs:
        """Every `(i, j, distance)` with `first[i]` within `radius` of `second[j]`.

        `first` and `second` are positions, (points,) or (points, dimensions). The result is three
        arrays of one length, with each pair once.
        """


@dataclass(frozen=True)
class Line(Geometry):
    """Positions along a line: the distance between a and b is `|a - b|`."""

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
    """Positions from 0 to `length`, where the ends meet: a periodic domain, as in Lorenz-96."""

    #: The distance once round.
    length: float
    units: str = "cells"

    def pairs(self, first: Array, second: Array, radius: float) -> Pairs:
        unrolled = np.concatenate([second - self.length, second, second + self.length])
        return shortest(Line().pairs(first, unrolled, min(radius, self.length / 2)), len(second))


@dataclass(frozen=True)
class Box(Geometry):
    """Straight-line distances in any number of dimensions; positions are (points, dimensions).

    `Box()` is flat space, and `Box([360, None])` a cylinder.
    """

    #: For each axis, the length after which it repeats, or None where it does not.
    periods: Sequence[float | None] = ()
    units: str = "cells"

    def __post_init__(self) -> None:
        if not isinstance(self.periods, Sequence | np.ndarray) or not all(
            p is None or p > 0 for p in self.periods
        ):
            raise InputError(f"Box takes a positive period or None for each axis: {self.periods}")

    def pairs(self, first: Array, second: Array, radius: float) -> Pairs:
        from scipy.spatial import KDTree

        if not len(first) or not len(second):
            return np.empty(0, int), np.empty(0, int), np.empty(0)
        # To SciPy, an axis of size 0 does not repeat.
        sizes = np.array([p if p and p < np.inf else 0.0 for p in self.periods], float)
        trees = [
            KDTree(
                _folded(each.reshape(len(each), -1), sizes), boxsize=sizes if sizes.any() else None
            )
            for each in (first, second)
        ]
        found = trees[0].sparse_distance_matrix(trees[1], radius, output_type="ndarray")
        return found["i"], found["j"], found["v"]


def _folded(points: Array, sizes: Array) -> Array:
    points = points.astype(float)
    for axis in np.flatnonzero(sizes):
        # Twice, since the remainder of a tiny negative number rounds to the period itself.
        points[:, axis] = points[:, axis] % sizes[axis] % sizes[axis]
    return points


def as_positions(values: object, what: str) -> Array:
    """(points,) on a line, or (points, dimensions)."""
    positions = as_floats(values, what)
    if positions.ndim > 2:
        raise InputError(f"{what} must be (points,) or (points, dimensions), not {positions.shape}")
    return positions[:, 0] if positions.shape[1:] == (1,) else positions


def is_placed(positions: Array) -> Array:
    """Which points have a position, (points,). The others hold NaN."""
    return np.asarray(np.isfinite(positions).all(axis=tuple(range(1, positions.ndim))))


def shortest(pairs: Pairs, count: int) -> Pairs:
    """Keep the shortest way for each pair, where `j` and `j + count` are the same point."""
    i, j, distance = pairs
    j = j % max(count, 1)
    order = np.lexsort((distance, j, i))
    keep = order[np.diff((i * count + j)[order], prepend=-1) != 0]
    return i[keep], j[keep], distance[keep]
