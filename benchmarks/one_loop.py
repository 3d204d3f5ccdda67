"""The perturbed-observation filter and its model as one compiled loop: the practical limit.

Members are the last axis, everything is updated in place, and nothing is checked or reported. The
loops draw from the product's own generator, so that only their structure differs from its cycle.
"""

import numba
import numpy as np

from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.normals import box_muller

compiled = numba.njit(fastmath=True, error_model="numpy")
# Once another kernel has called it, the name already stands for the compiled function.
_draw_pairs = getattr(box_muller, "_compiled", box_muller)


@compiled
def _refill(normals: Array, cycle: int) -> None:
    flat = normals.reshape(-1)
    _draw_pairs(
        np.uint64(cycle + 1) << np.uint64(40), flat[: len(flat) // 2], flat[len(flat) // 2 :]
    )


@compiled
def _assimilate(state: Array, read: Indices, reading: Array, sd: float, normals: Array) -> None:
    members = state.shape[1]
    seen, misses = np.empty((len(read), members)), np.empty((len(read), members))
    for sensor in range(len(read)):
        values, white = state[read[sensor]], normals[sensor]
        mean, target = values.mean(), reading[sensor] - sd * white.mean()
        for m in range(members):
            seen[sensor, m], misses[sensor, m] = (
                values[m] - mean,
                target + sd * white[m] - values[m],
            )
    covariance = seen @ seen.T
    for sensor in range(len(read)):
        covariance[sensor, sensor] += (members - 1) * sd * sd
    state += (state @ seen.T) @ np.linalg.solve(covariance, misses)


@compiled
def lorenz96(state: Array, readings: Array, inflation: float) -> Array:
    """The last mean. `state` is (variables, members), and every variable is read with sd 1."""
    size, members = state.shape
    normals, everything = np.empty((size, members), np.float32), np.arange(size)
    trial, slopes, sums = np.empty_like(state), np.empty_like(state), np.empty_like(state)
    for cycle in range(len(readings)):
        for j in range(size):
            for m in range(members):
                trial[j, m], sums[j, m] = state[j, m], 0.0
        for weight, reach in ((1.0, 0.025), (2.0, 0.025), (2.0, 0.05), (1.0, 0.0)):
            for j in range(size):
                ahead, behind, further = trial[(j + 1) % size], trial[j - 1], trial[j - 2]
                for m in range(members):
                    slopes[j, m] = (ahead[m] - further[m]) * behind[m] - trial[j, m] + 8.0
            for j in range(size):
                for m in range(members):
                    sums[j, m] += weight * slopes[j, m]
                    trial[j, m] = state[j, m] + reach * slopes[j, m]
        for j in range(size):
            for m in range(members):
                state[j, m] += 0.05 / 6 * sums[j, m]
        _refill(normals, cycle)
        _assimilate(state, everything, readings[cycle], 1.0, normals)
        for j in range(size):
            mean = state[j].mean()
            for m in range(members):
                state[j, m] = mean + inflation * (state[j, m] - mean)
    return np.asarray(state.sum(axis=1) / members)


@compiled
def road(state: Array, readings: Array, read: Indices, speed: Array, capacity: Array) -> Array:
    """The last mean, on one link with I-155's cells and noise. It has no bridge and no ends."""
    (cells, members), jam, hours_per_km = state.shape, 250.0, 1 / 120
    wave = capacity / (jam - capacity / speed)
    normals = np.empty((2 * cells + len(read) + len(read) % 2, members), np.float32)
    flows = np.empty((cells + 1, members))
    for cycle in range(len(readings)):
        _refill(normals, cycle)
        flows[0] = 3300.0
        for cell in range(cells):
            density, into, out = state[cell], flows[cell], flows[cell + 1]
            taking, sending = normals[2 * cell], normals[2 * cell + 1]
            for m in range(members):
                demand, top = density[m] * speed[m], capacity[m]
                queued = wave[m] * (jam - density[m]) + 150 * taking[m]
                room = top + 100 * taking[m] if demand <= top else queued
                into[m] = max(min(into[m], room), 0.0)
                out[m] = demand + 50 * sending[m] if demand <= top else top + 100 * sending[m]
        for cell in range(cells):
            for m in range(members):
                state[cell, m] += hours_per_km * (flows[cell, m] - flows[cell + 1, m])
        _assimilate(state, read, readings[cycle], 10.0, normals[2 * cells :])
        for cell in range(cells):
            for m in range(members):
                state[cell, m] = min(max(state[cell, m], 0.0), jam)
    return np.asarray(state.sum(axis=1) / members)
