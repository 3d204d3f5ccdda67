"""The columns of a road's state. The compiled step relies on their order."""

import numpy as np

from filterbench.core.geometry import Line
from filterbench.core.space import Field, StateSpace
from filterbench.numerics.arrays import Array

from ..earthquake.fragility import DAMAGE_STATES
from .distances import RoadDistances
from .grid import Grid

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
