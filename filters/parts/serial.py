"""The square-root analysis that takes one reading at a time."""

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.threads import in_blocks

from .kernels.serial import move_tiles, readings_in_turn
from .localization import Localization
from .prior import Prior

_PRODUCTS_IN_A_BLOCK = 5_000_000  # About half a millisecond's work for a thread.


def serial_analysis(prior: Prior, localization: Localization) -> tuple[Array, Array]:
    """The analysis (N, n), and each whitened reading's innovation and variance in turn (2, p)."""
    (S, d), (among, to_tiles) = prior.whitened(), localization.in_turn
    slots = np.full(len(among[0]) - 1, -1)
    slots[prior.sensors] = np.arange(len(d))
    innovations, analysis = d.copy(), np.array(prior.ensemble, float)
    variances, regressors, moves = readings_in_turn(S.T.copy(), innovations, slots, among)

    def move(tiles: slice) -> None:
        move_tiles(analysis, tiles.start, tiles.stop, regressors, moves, slots, to_tiles)

    tiles = len(to_tiles[0]) - 1
    products = prior.members * (to_tiles[2].size + 1)
    in_blocks(move, tiles, max(1, tiles * _PRODUCTS_IN_A_BLOCK // products))
    return analysis, np.array([innovations, variances])
