"""The compiled loops of the serial square-root filter.

A reading moves a variable by its regression on the predicted reading, whatever the other variables
do. So the predicted readings go through all the updates first, and then each tile of variables
does, while it stays in the processor's cache.

The tapers are of all the sensors. `slots` gives each one's row among those that are present, or -1.
"""

import numpy as np

from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import helper, kernel
from filterbench.numerics.simd import BYTES, filled, load, plus_scaled, store

_WIDTH = 8
TILE = 4 * _WIDTH  # Variables. Four sums at once hide the time that each addition takes.

#: Compressed rows: where each row's entries start, their columns, and their values.
Rows = tuple[Indices, Indices, Array]


@kernel
def readings_in_turn(
    anomalies: Array, innovations: Array, slots: Indices, taper: Rows
) -> tuple[Array, Array, Array]:
    """Update whitened `anomalies` (p, N) and `innovations` (p,) by the readings before, in place.

    Gives the innovations' variances (p,), and two arrays (p, N): a variable's gain is its product
    with a row of the first, and each member moves by that gain times the row of the second.
    """
    (starts, neighbours, weights), members = taper, anomalies.shape[1]
    variances = np.empty(len(anomalies))
    regressors, moves = np.empty(anomalies.shape), np.empty(anomalies.shape)
    for sensor, own in enumerate(slots):
        if own < 0:
            continue
        y, regressor = anomalies[own], regressors[own]
        variance = 1 + _dot(y, y) / (members - 1)
        variances[own] = variance
        reduction = 1 / (1 + np.sqrt(1 / variance))
        for member in range(members):
            regressor[member] = y[member] / ((members - 1) * variance)
            moves[own, member] = innovations[own] - reduction * y[member]
        for entry in range(starts[sensor], starts[sensor + 1]):
            later = slots[neighbours[entry]]
            if later > own:
                gain = weights[entry] * _dot(anomalies[later], regressor)
                innovations[later] -= gain * innovations[own]
                for member in range(members):
                    anomalies[later, member] -= reduction * gain * y[member]
    return variances, regressors, moves


@helper
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel
def move_tiles(
    ensemble: Array,
    first: int,
    last: int,
    regressors: Array,
    moves: Array,
    slots: Indices,
    taper: Rows,
) -> None:
    """Assimilate each reading into some tiles of `ensemble` (N, n), in place.

    A row of `taper` is a tile's, and each of its values is a sensor's weights, (TILE,).
    """
    (starts, sensors, weights), (members, size) = taper, ensemble.shape
    space = np.zeros((members + 2) * TILE + _WIDTH)
    aligned = space[(BYTES - space.ctypes.data % BYTES) // 8 :][: (members + 2) * TILE]
    work = aligned.reshape(members + 2, TILE)
    tile, gains, origin = work[:members], work[members : members + 1], work[-1]
    for index in range(first, last):
        start, width = np.uint64(index * TILE), np.uint64(min(TILE, size - index * TILE))
        # The regressors sum to zero, so any origin serves. This one keeps a constant exact.
        for k in range(width):
            origin[k] = ensemble[0, start + k]
        for member in range(members):
            for k in range(width):
                tile[member, k] = ensemble[member, start + k] - origin[k]
        gains[:], pending = 0.0, 0
        for entry in range(starts[index], starts[index + 1]):
            own = slots[sensors[entry]]
            if own >= 0:
                _move_and_regress(tile, moves[pending], regressors[own], gains)
                for k in range(TILE):
                    gains[0, k] *= weights[entry, k]
                pending = own
        for member in range(members):
            move = moves[pending, member]
            for k in range(width):
                ensemble[member, start + k] = origin[k] + (tile[member, k] + move * gains[0, k])


@helper
def _move_and_regress(tile: Array, move: Array, regressor: Array, gains: Array) -> None:
    """tile += move ⊗ gains, and then gains = regressor @ tile: two readings share one pass."""
    a, b, c, d = 0, _WIDTH, 2 * _WIDTH, 3 * _WIDTH
    old = load(gains, 0, a), load(gains, 0, b), load(gains, 0, c), load(gains, 0, d)
    A = B = C = D = filled(0.0)
    for member in range(np.uint64(len(tile))):
        step, y = move[member], regressor[member]
        first = plus_scaled(load(tile, member, a), step, old[0])
        second = plus_scaled(load(tile, member, b), step, old[1])
        third = plus_scaled(load(tile, member, c), step, old[2])
        fourth = plus_scaled(load(tile, member, d), step, old[3])
        store(tile, member, a, first)
        store(tile, member, b, second)
        store(tile, member, c, third)
        store(tile, member, d, fourth)
        A, B = plus_scaled(A, y, first), plus_scaled(B, y, second)
        C, D = plus_scaled(C, y, third), plus_scaled(D, y, fourth)
    store(gains, 0, a, A)
    store(gains, 0, b, B)
    store(gains, 0, c, C)
    store(gains, 0, d, D)
