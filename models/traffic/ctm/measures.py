"""What follows from a road's densities: speeds, queues and travel times."""

from typing import Protocol

import numpy as np

from filterbench.core.protocols import Summary
from filterbench.core.space import StateSpace
from filterbench.numerics.arrays import Array, Indices

from ..road import Road
from .fields import DIAGRAM_FIELDS
from .grid import Grid

QUEUED_BELOW = 0.5  # Of the free speed.
_CRAWL_KMH = 1.0  # Travel times take a jam that is not closed to move at least this fast.


class Measured(Protocol):
    road: Road
    grid: Grid
    space: StateSpace

    def capacity_left(self, ensemble: Array) -> Array: ...

    def speeds(self, ensemble: Array, cells: Indices | slice) -> Array: ...


def speeds(model: Measured, ensemble: Array, cells: Indices | slice) -> Array:
    """By each member's own damaged diagram: (members, cells), in km/h."""
    links, density = model.grid.link_of[cells], ensemble[:, : model.grid.cells][:, cells]
    free, capacity, jam = (ensemble[:, model.space[name]][:, links] for name in DIAGRAM_FIELDS)
    left = model.capacity_left(ensemble)[links].T
    congested = capacity / (jam - capacity / free) * (left * jam / np.maximum(density, 1e-9) - 1)
    speed: Array = np.clip(congested, 0, free)
    return speed


def summaries(model: Measured, ensemble: Array) -> dict[str, Summary]:
    """The total length of queues, and each route's travel time if the present speeds held."""
    grid, speed = model.grid, model.speeds(ensemble, slice(None))
    free, capacity = grid.diagram[:2, grid.link_of]
    queued = (speed < QUEUED_BELOW * free) & (ensemble[:, : grid.cells] > capacity / free)
    found = {"queue_length": Summary((queued @ grid.lengths)[:, None], "km", ("all links",))}
    routes = model.road.routes or ({"whole road": grid.link_names} if grid.is_one_line else {})
    if routes:
        minutes = np.add.reduceat(
            60 * grid.lengths / speed.clip(_CRAWL_KMH), grid.first_cell, axis=1
        )
        minutes[model.capacity_left(ensemble)[: len(grid.link_names)].T == 0] = np.inf
        paths = ([grid.link_index[name] for name in path] for path in routes.values())
        times = np.column_stack([minutes[:, path].sum(axis=1) for path in paths])
        found["travel_time"] = Summary(times, "min", tuple(routes))
    return found
