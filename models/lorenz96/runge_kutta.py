"""The compiled Lorenz-96 step."""

import numpy as np

from filterbench import Array
from filterbench.numerics.compiled import fused, strict_helper, strict_kernel
from filterbench.numerics.memory_order import is_members_last

# Members are stepped together while their four working copies fit the second-level cache.
_MOST_TOGETHER = 16_000


def runge_kutta(ensemble: Array, forcing: float | None, dt: float, steps: int) -> Array:
    """Classical fourth-order steps of dx[j]/dt = (x[j+1] - x[j-2]) x[j-1] - x[j] + forcing.

    With no `forcing`, each member's last column is its own, and stays as it is.
    """
    if is_members_last(ensemble) and ensemble.size <= _MOST_TOGETHER:
        moved = ensemble.T.copy()
        _advance(moved.reshape(1, -1), len(ensemble), forcing, dt, steps)
        return moved.T
    moved = ensemble.copy()
    _advance(moved, 1, forcing, dt, steps)
    return moved


@strict_kernel
def _advance(groups: Array, members: int, forcing: float | None, dt: float, steps: int) -> None:
    """In place. Each row holds some `members`, one variable after another."""
    n, kind = groups.shape[1] - (members if forcing is None else 0), groups.dtype
    # The trial points, with two variables of wrap-around before them and one after.
    trial, after = np.empty(n + 3 * members, kind), np.empty(n + 3 * members, kind)
    total, force = np.empty(n, kind), np.empty(n, kind)
    for group in range(len(groups)):
        x = groups[group]
        for j in range(n):
            force[j] = x[n + j % members] if forcing is None else forcing
        for _ in range(steps):
            inner = trial[2 * members :]
            for j in range(n):
                inner[j], total[j] = x[j], 0.0
            for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
                _stage(x, trial, force, members, weight, reach * dt, total, after)
                trial, after = after, trial
            for j in range(n):
                x[j] = fused(dt, total[j], x[j])


@strict_helper
def _stage(
    x: Array,
    trial: Array,
    force: Array,
    members: int,
    weight: float,
    reach: float,
    total: Array,
    after: Array,
) -> None:
    """Add the slope at the `trial` points to `total`, and put the next trial points in `after`."""
    n = len(total)
    before, here, ahead = trial[members:], trial[2 * members :], trial[3 * members :]
    for j in range(2 * members):
        trial[j] = trial[np.uint64(n + j)]
    for j in range(members):
        here[np.uint64(n + j)] = here[j]
    inner = after[2 * members :]
    for j in range(n):
        slope = fused(ahead[j] - trial[j], before[j], -here[j]) + force[j]
        total[j] = fused(weight, slope, total[j])
        inner[j] = fused(reach, slope, x[j])
