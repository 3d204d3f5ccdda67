"""The compiled Runge-Kutta steps of the Lorenz-96 models."""

import numpy as np

from filterbench import Array
from filterbench.numerics.compiled import fused, strict_helper, strict_kernel
from filterbench.numerics.memory_order import is_members_last

# The compiled Lorenz-96 step.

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


# The compiled step of Lorenz-96 with two scales, whole or truncated.

#: The forcing F, the coupling h c / b, the fast advection c b, and the fast damping c.
Rates = tuple[float, float, float, float]


@strict_helper
def _slope(x: Array, slope: Array, slow: int, rates: Rates, closure: Array) -> None:
    forcing, coupling, advection, damping = rates
    u, v, v_slope = x[:slow], x[slow:], slope[slow:]
    fast = len(v)
    if fast:
        for j in (0, fast - 2, fast - 1):  # The ends, where the ring closes.
            v_slope[j] = advection * v[(j + 1) % fast] * (v[j - 1] - v[(j + 2) % fast])
        before, after, second, inner = v[:-3], v[2:], v[3:], v_slope[1:]
        for j in range(fast - 3):
            inner[j] = advection * after[j] * (before[j] - second[j])
    each = fast // slow
    for k in range(slow):
        own, own_slope = v[k * each : (k + 1) * each], v_slope[k * each : (k + 1) * each]
        total, drive = 0.0, coupling * u[k]
        for j in range(each):
            own_slope[j] += fused(-damping, own[j], drive)
        for j in range(each // 4):  # In fours, so that few additions wait for the last.
            total += (own[4 * j] + own[4 * j + 1]) + (own[4 * j + 2] + own[4 * j + 3])
        for value in own[each - each % 4 :]:
            total += value
        fitted = 0.0
        for power in range(len(closure) - 1, -1, -1):
            fitted = fitted * u[k] + closure[power]
        carried = (u[k + 1 - slow] - u[k - 2]) * u[k - 1]
        slope[k] = carried - u[k] + forcing - coupling * total - fitted


@strict_kernel
def two_scale_steps(
    ensemble: Array, slow: int, rates: Rates, closure: Array, dt: float, steps: int
) -> Array:
    """Classical fourth-order steps of states whose first `slow` columns are U, and the rest V.

    A polynomial in U with the coefficients `closure`, the constant first, is taken off U's slope.
    """
    result, size = ensemble.copy(), ensemble.shape[1]
    trial, slope, final = np.empty(size), np.empty(size), np.empty(size)
    for member in range(len(result)):
        x = result[member]
        for _ in range(steps):
            for j in range(size):
                trial[j] = final[j] = x[j]
            for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
                _slope(trial, slope, slow, rates, closure)
                for j in range(size):
                    final[j] = fused(weight * dt, slope[j], final[j])
                    trial[j] = fused(reach * dt, slope[j], x[j])
            for j in range(size):
                x[j] = final[j]
    return result
