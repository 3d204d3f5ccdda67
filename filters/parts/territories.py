"""The state shared out among the sites of a switching model."""

import numpy as np

from filterbench.core.geometry import Geometry, is_placed
from filterbench.core.protocols import Switching
from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import helper
from filterbench.numerics.threads import in_blocks

_WIDENINGS = 24
_VALUES_IN_A_BLOCK = 150_000


class Territories:
    """Each column and sensor belongs to its nearest site.

    The columns on a border, and the model's parameters, are `shared`: there, a
    site's hypotheses all hold the same values, so that its neighbours meet only its posterior.
    """

    def __init__(self, model: Switching, sensors: Array) -> None:
        space = model.space
        modes, moving = space[model.mode_field], np.arange(space.size)[space.updated]
        sites, places, reach = space.positions[modes], space.positions[moving], model.reach()
        is_shared = np.ones(space.size, bool)
        self.of_column = nearest(space.geometry, space.positions, sites, reach)
        self.of_sensor = nearest(space.geometry, sensors, sites, reach)
        i, j, _ = space.geometry.pairs(places, places, reach * (1 + 1e-9))
        is_shared[moving] = False
        is_shared[moving[i[self.of_column[moving[i]] != self.of_column[moving[j]]]]] = True
        self.of_column[modes], is_shared[modes] = np.arange(len(sites)), False
        self.shared = np.flatnonzero(is_shared)


def nearest(geometry: Geometry, positions: Array, sites: Array, radius: float) -> Indices:
    """Each position's nearest site; the first site for what no site can reach."""
    found, open_ = np.zeros(len(positions), np.int64), np.flatnonzero(is_placed(positions))
    for _ in range(_WIDENINGS if len(sites) > 1 else 0):
        i, j, distance = geometry.pairs(positions[open_], sites, radius)
        order = np.lexsort((distance, i))
        placed, first = np.unique(i[order], return_index=True)
        found[open_[placed]] = j[order[first]]
        open_, radius = np.delete(open_, placed), 4 * radius
        if not len(open_):
            break
    return found


def choose(probabilities: Array, uniforms: Array) -> Indices:
    """Modes (..., rows, sites), from `probabilities` (..., sites, modes) and (rows, sites)."""
    limits = np.ascontiguousarray(probabilities.cumsum(axis=-1)[..., :-1].mT)
    modes = np.zeros((*limits.shape[:-2], *uniforms.shape), np.int64)
    for each in np.ndindex(limits.shape[:-2]):
        _count_passed(limits[each], np.ascontiguousarray(uniforms), modes[each])
    return modes


@helper
def _count_passed(limits: Array, uniforms: Array, modes: Indices) -> None:
    for limit in range(len(limits)):
        for row in range(len(uniforms)):
            for site in range(limits.shape[1]):
                modes[row, site] += uniforms[row, site] >= limits[limit, site]


def compose(hypotheses: Array, choices: Indices, site_of: Indices) -> Array:
    """Rows that take each territory from the hypothesis chosen for it: (rows, size).

    `hypotheses` is (modes, n, size) and `choices` (rows, sites). Row r is made of member r mod n.
    The members are last in the memory of the result, and best so in that of the hypotheses.
    """
    by_column, (_, n, size) = np.ascontiguousarray(hypotheses.mT, float), hypotheses.shape
    # Where each site's rows find their values of the first column.
    sources = np.ascontiguousarray(choices.T * (size * n) + np.arange(len(choices)) % n, np.uintp)
    columns = np.empty((size, len(choices)))

    def gather(some: slice) -> None:
        _gather(by_column.ravel()[some.start * n :], n, sources, site_of[some], columns[some])

    in_blocks(gather, size, max(1, _VALUES_IN_A_BLOCK // len(choices)))
    return columns.T


@helper
def _gather(values: Array, n: int, sources: Indices, site_of: Indices, columns: Array) -> None:
    for column, site in enumerate(site_of):
        start = np.uint64(column * n)
        for row in range(columns.shape[1]):
            columns[column, row] = values[start + sources[site, row]]
