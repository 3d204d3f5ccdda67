"""The state shared out among the sites of a switching model."""

import numpy as np

from filterbench.core.arrays import Array, Indices
from filterbench.core.compiled import kernel
from filterbench.core.geometry import Geometry, is_placed
from filterbench.core.protocols import Switching

_WIDENINGS = 24


class Territories:
    """Each column and sensor belongs to its nearest site.

    The columns on a border, and the model's parameters, are `shared`: there, a
    site's hypotheses all hold the same values, so that its neighbours meet only its posterior.
    """

    def __init__(self, model: Switching, sensors: Array) -> None:
        space = model.space
        modes, moving = space[model.mode_field], np.arange(space.size)[space.updated]
        sites, places, reach = space.positions[modes], space.positions[moving], model.reach()
        self.shared = np.ones(space.size, bool)
        self.of_column = nearest(space.geometry, space.positions, sites, reach)
        self.of_sensor = nearest(space.geometry, sensors, sites, reach)
        i, j, _ = space.geometry.pairs(places, places, reach * (1 + 1e-9))
        self.shared[moving] = False
        self.shared[moving[i[self.of_column[moving[i]] != self.of_column[moving[j]]]]] = True
        self.of_column[modes], self.shared[modes] = np.arange(len(sites)), False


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
    limits = probabilities.cumsum(axis=-1)[..., None, :, :-1]
    modes: Indices = (uniforms[..., None] >= limits).sum(axis=-1)
    return modes


@kernel
def compose(hypotheses: Array, choices: Indices, site_of: Indices) -> Array:
    """Rows that take each territory from the hypothesis chosen for it: (rows, size).

    `hypotheses` is (modes, n, size) and `choices` (rows, sites). Row r is made of member r mod n.
    """
    rows = np.empty((len(choices), len(site_of)))
    for row in range(len(rows)):
        member, chosen = row % hypotheses.shape[1], choices[row]
        for column, site in enumerate(site_of):
            rows[row, column] = hypotheses[chosen[site], member, column]
    return rows
