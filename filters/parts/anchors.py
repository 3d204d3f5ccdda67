"""A coarser set of points at which local analyses are solved, for the variables around to share."""

from typing import NamedTuple

import numpy as np

from filterbench.core.geometry import Geometry, is_placed
from filterbench.numerics.arrays import Array, Indices

from .localization import Sparse, taper


class Anchors(NamedTuple):
    """The points at which local analyses are solved, for the variables around to share."""

    #: Which variables are anchors, (k,).
    variables: Indices
    #: Each anchor's share in every variable's transform: sparse, (k, n). Its columns sum to 1.
    shares: Sparse


def choose_anchors(geometry: Geometry, positions: Array, spacing: float) -> Anchors:
    """Anchors at least `spacing` apart, with one nearer than that to each of the `positions`.

    Shares fall off as a taper of that half-width, so the analysis has no seams for a model to
    differentiate. Variables with no position all have the same transform, and an anchor to
    themselves. With a spacing of 0, every variable is its own anchor.
    """
    from scipy.sparse import csr_array, eye_array

    if not spacing:
        return Anchors(np.arange(len(positions)), eye_array(len(positions), format="csr"))
    placed, unplaced = np.flatnonzero(is_placed(positions)), np.flatnonzero(~is_placed(positions))
    chosen = placed[_thinned(geometry, positions[placed], spacing)]
    near = taper(geometry, positions[chosen], positions[placed], spacing).tocoo()
    rows = np.concatenate([near.row, np.full(len(unplaced), len(chosen))])
    columns = np.concatenate([placed[near.col], unplaced])
    weights = np.concatenate([near.data, np.ones(len(unplaced))])
    weights /= np.bincount(columns, weights)[columns]
    variables = np.concatenate([chosen, unplaced[:1]])
    return Anchors(
        variables, csr_array((weights, (rows, columns)), (len(variables), len(positions)))
    )


def _thinned(geometry: Geometry, positions: Array, spacing: float) -> Indices:
    """Goes through the positions in order, and takes each that no taken one is near."""
    from scipy.sparse import csr_array

    i, j, distance = geometry.pairs(positions, positions, spacing)
    near = csr_array((distance < spacing, (i, j)), (len(positions), len(positions)))
    near.eliminate_zeros()
    taken, is_covered = [], np.zeros(len(positions), bool)
    for point in range(len(positions)):
        if not is_covered[point]:
            taken.append(point)
            is_covered[near.indices[near.indptr[point] : near.indptr[point + 1]]] = True
    return np.array(taken, int)
