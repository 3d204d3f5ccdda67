"""The square-root filter that takes one reading at a time."""

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.interfaces import Model, Observation
from filterbench.core.registry import register
from filterbench.core.threads import in_blocks

from ..parts.kernels.serial import move_tiles, readings_in_turn
from ..parts.localization import Localization, LocalizedFilter
from ..parts.prior import Prior

_PRODUCTS_IN_A_BLOCK = 5_000_000  # About half a millisecond's work for a thread.


@register("serial_enkf")
class SerialEnKF(LocalizedFilter):
    """Serial square-root filter, tapered (Whitaker and Hamill 2002).

    The predicted readings are updated beside the state (Anderson and Collins 2007), so that the
    observation is evaluated only once.
    """

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        self.require_independent_errors(observation)

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        return serial_analysis(prior, self.localization)[0]


def serial_analysis(prior: Prior, localization: Localization) -> tuple[Array, Array]:
    """The analysis (N, n), and each whitened reading's innovation and variance in turn (2, p).

    For a reading with the predicted anomalies y, the innovation d and its variance s = var y + 1,
    a variable x has the gain K = ρ cov(x, y) / s, and moves by K (d - y / (1 + 1 / √s)).
    """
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
