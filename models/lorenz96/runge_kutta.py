"""The compiled Lorenz-96 step."""

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.compiled import fused, strict_kernel


@strict_kernel
def runge_kutta(ensemble: Array, forcing: float | None, dt: float, steps: int) -> Array:
    """Classical fourth-order steps of dx[j]/dt = (x[j+1] - x[j-2]) x[j-1] - x[j] + forcing.

    With no `forcing`, each member's last column is its own, and stays as it is.
    """
    size = ensemble.shape[1] - (1 if forcing is None else 0)
    result, kind = ensemble.copy(), ensemble.dtype
    # The trial point, with two cells of wrap-around before it and one after.
    padded, slope, total = np.empty(size + 3, kind), np.empty(size, kind), np.empty(size, kind)
    for member in range(len(result)):
        x = result[member]
        force = x[size] if forcing is None else forcing
        for _ in range(steps):
            slope[:] = total[:] = 0.0
            for reach, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
                for j in range(size):
                    padded[j + 2] = fused(reach * dt, slope[j], x[j])
                padded[0], padded[1], padded[size + 2] = padded[size], padded[size + 1], padded[2]
                for j in range(size):
                    across = padded[j + 3] - padded[j]
                    slope[j] = fused(across, padded[j + 1], -padded[j + 2]) + force
                    total[j] = fused(weight, slope[j], total[j])
            for j in range(size):
                x[j] = fused(dt, total[j], x[j])
    return result
