"""Vehicles that report their own speed as they drive."""

import numpy as np
from numpy.random import Generator

from filterbench.numerics.arrays import Array

from .grid import Grid


def visits(grid: Grid, speeds: Array, hours: float, probes: int, rng: Generator) -> Array:
    """Which cells hold a probe at each time, from the true `speeds` (times, cells) in km/h.

    Probes start anywhere, and turn by the diverges' fractions. When one leaves, another enters.
    """
    upstream, downstream, shares = grid.turns
    cells = rng.choice(grid.cells, probes, p=grid.lengths / grid.lengths.sum())
    into_km = rng.random(probes) * grid.lengths[cells]
    held = np.zeros(speeds.shape, bool)
    for t, speed in enumerate(speeds):
        held[t, cells] = True
        into_km += speed[cells] * hours
        while len(crossing := np.flatnonzero(into_km >= grid.lengths[cells])):
            into_km[crossing] -= grid.lengths[cells[crossing]]
            for probe in crossing:
                link = grid.link_of[cells[probe]]
                if cells[probe] < grid.last_cell[link]:
                    cells[probe] += 1
                elif (onward := upstream == link).any():
                    cells[probe] = grid.first_cell[rng.choice(downstream[onward], p=shares[onward])]
                else:
                    cells[probe] = grid.first_cell[rng.choice(grid.entries)]
    return held
