"""A road's state: its columns, and the speeds, queues and travel times that follow from them.

The compiled step relies on the order of the columns.
"""

from typing import Protocol

import numpy as np

from filterbench.core.geometry import Line
from filterbench.core.protocols import Summary
from filterbench.core.space import Field, StateSpace
from filterbench.numerics.arrays import Array, Indices

from ..earthquake.fragility import DAMAGE_STATES
from ..road.grid import Grid, RoadDistances
from ..road.network import Road

DIAGRAM_FIELDS = {"free_speed": "km/h", "capacity": "veh/h", "jam_density": "veh/km"}


def road_space(grid: Grid, bridges: tuple[str, ...], lowest: Array, highest: Array) -> StateSpace:
    """`lowest` and `highest` (3, stretches) bound the members' diagrams."""
    at, ghosts = grid.stretch_km, np.arange(len(grid.link_names), len(grid.stretch_km))
    fields = [Field("density", grid.cells, "veh/km", 0, highest[2, grid.link_of], grid.centres_km)]
    for name, own in zip(("inflow", "outflow"), np.split(ghosts, [len(grid.entries)]), strict=True):
        fields.append(Field(name, len(own), "veh/km", 0, highest[2, own], at[own], parameter=True))
    for (name, units), low, high in zip(DIAGRAM_FIELDS.items(), lowest, highest, strict=True):
        fields.append(Field(name, len(at), units, low, high, at, parameter=True))
    places = at[grid.bridge_links]
    fields.append(
        Field("damage", len(bridges), "state", 0, 3, places, True, DAMAGE_STATES, bridges)
    )
    return StateSpace(*fields, geometry=Line("km") if grid.is_one_line else RoadDistances(grid))


# What follows from a road's densities: speeds, queues and travel times.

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
