"""The compiled loops that give a corridor's densities and speeds from the parts of its state.

Each takes the whole ensemble (members, size) and the columns at which fields start, since a loop
over a slice of columns would not be vectorised.
"""

import numpy as np

from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import strict_helper, strict_kernel


@strict_helper
def add_waves(ensemble: Array, local: int, waves: int, base: Array, rippled: Array | None) -> None:
    """The background `base` (members, cells) becomes the density for one lane, in place.

    `rippled` is the share of the waves that counts, where there are queues.
    """
    for member in range(len(base)):
        density, shares, own = base[member], ensemble[member, local:], ensemble[member, waves:]
        if rippled is None:
            for cell in range(len(density)):
                density[cell] = density[cell] * (1 + shares[cell]) + own[cell]
        else:
            for cell in range(len(density)):
                density[cell] += rippled[member, cell] * (density[cell] * shares[cell] + own[cell])


@strict_helper
def write_density(per_lane: Array, lanes: Array, jam: Array, ensemble: Array) -> None:
    """Over all lanes, and within its bounds, into the first columns."""
    for member in range(len(per_lane)):
        for cell in range(len(lanes)):
            density = lanes[cell] * per_lane[member, cell]
            ensemble[member, cell] = (
                0 if density < 0 else jam[cell] if density > jam[cell] else density
            )


@strict_kernel
def felt_density(
    ensemble: Array, cells: Indices, waves: int, unfelt: Array, is_unusual: Array
) -> Array:
    """The density (members, cells) that the speed follows: less `unfelt` (cells,) times the waves.

    About a queue, where `is_unusual`, the density holds only part of the waves, and all is felt.
    """
    felt = np.empty((len(ensemble), len(cells)))
    for member in range(len(felt)):
        density, own = ensemble[member], ensemble[member, waves:]
        for k, cell in enumerate(cells):
            felt[member, k] = density[cell] - unfelt[k] * own[cell] * (not is_unusual[member, k])
    return felt


@strict_helper
def add_offsets(speeds: Array, offsets: Array, crawls: Array, stands: Array) -> None:
    """The curve's `speeds` become the traffic's, in place. All are (members, cells).

    A crawl has its curve's speed, which then tells of the density.
    """
    for member in range(len(speeds)):
        for k in range(speeds.shape[1]):
            speed = speeds[member, k] + offsets[member, k] * (not crawls[member, k])
            speeds[member, k] = (0 if speed < 0 else speed) * (not stands[member, k])
