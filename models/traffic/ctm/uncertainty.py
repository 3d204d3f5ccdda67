"""How members of a road model differ from each other."""

from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench.numerics.arrays import Array
from filterbench.plugins.settings import Configurable, NonNegative, Range

CUT_SD = 3.0
RelativeSd = Annotated[float, Range(0, 0.1)]


class Uncertainty(Configurable):
    """Standard deviations. The defaults are those of the I-155 experiment."""

    #: Of each member's free speed on each link, as a share of the nominal one; cut at 3 sd.
    free_speed: RelativeSd = 0.03
    #: Of its capacity, likewise.
    capacity: RelativeSd = 0.05
    #: Of its jam density, likewise.
    jam_density: RelativeSd = 0.05
    #: Of each cell's density at time 0, in veh/km.
    initial_vpkm: Annotated[float, Range(0, 1000)] = 20.0
    #: Of the densities at time 0 in the ghost cells, just beyond the road's ends, in veh/km.
    initial_boundary_vpkm: Annotated[float, Range(0, 1000)] = 10.0
    #: Of the ghost cells' densities, redrawn every step, as a share of the nominal ones.
    boundary: NonNegative = 0.25
    #: Of each step's change in those densities where a filter estimates them, as the same share.
    boundary_walk: NonNegative = 0.02
    #: Of each step's change in an estimated free speed, capacity or jam density, as a share of that
    #: one's sd above.
    diagram_walk: NonNegative = 0.02
    #: Of the flow that a cell sends in free flow, at every edge and step, in veh/h.
    free_flow_vph: NonNegative = 50.0
    #: Of a flow at capacity, in veh/h.
    at_capacity_vph: NonNegative = 100.0
    #: Of the flow that a cell receives in congestion, in veh/h.
    congested_vph: NonNegative = 150.0


def truncated_normal(
    mean: Array, sd: Array | float, low: Array, high: Array, members: int, rng: Generator
) -> Array:
    """(members, len(mean)) normals, each redrawn until it lies within its limits."""
    mean, sd = np.broadcast_arrays(mean, sd)
    values = rng.standard_normal((members, len(mean)))
    values *= sd
    values += mean
    # NumPy searches one axis several times quicker than two.
    rows, columns = np.divmod(np.flatnonzero((values < low) | (values > high)), len(mean))
    while len(rows):
        values[rows, columns] = again = mean[columns] + sd[columns] * rng.standard_normal(len(rows))
        outside = (again < low[columns]) | (again > high[columns])
        rows, columns = rows[outside], columns[outside]
    return values


def smoothed(values: Array, least_sd: Array, rng: Generator, kept: float = 0.9) -> Array:
    """New values (members, parts) near the old, of the same mean and sd (Liu and West 2001).

    Resampling for other reasons would wear that sd away, so it has a floor.
    """
    sd = np.sqrt(1 - kept**2) * np.maximum(values.std(axis=0), least_sd)
    near: Array = kept * values + (1 - kept) * values.mean(axis=0)
    near += sd * rng.standard_normal(values.shape)
    return near
