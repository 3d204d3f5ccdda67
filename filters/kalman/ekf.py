"""The extended Kalman filter."""

from typing import Any

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.registry import register
from filterbench.core.settings import Positive

from ..parts.moments import Batch, MomentFilter


@register("ekf")
class EKF(MomentFilter):
    """Extended Kalman filter, by filterpy, with Jacobians from differences.

    `difference` is their step, in sds of each variable. A wide one averages over a model's kinks.
    """

    difference: Positive = 1e-4

    def predict(self, x: Array, P: Array, f: Batch, Q: Array) -> tuple[Array, Array]:
        from filterpy.kalman import predict

        return f(x[None])[0], predict(x, P, self._jacobian(f, x, P), Q)[1]

    def update(self, x: Array, P: Array, h: Batch, R: Array, y: Array) -> Any:
        from filterpy.kalman import ExtendedKalmanFilter

        kalman = ExtendedKalmanFilter(len(x), len(y))
        kalman.x, kalman.P = x, P
        kalman.update(y, lambda x: self._jacobian(h, x, P), lambda x: h(x[None])[0], R)
        return kalman

    def _jacobian(self, function: Batch, x: Array, P: Array) -> Array:
        """Central differences, in one call of the function: (outputs, n)."""
        step = np.maximum(self.difference * np.sqrt(abs(np.diag(P))), 1e-7 * (1 + abs(x)))
        above, below = np.split(function(x + np.concatenate([np.diag(step), -np.diag(step)])), 2)
        slopes: Array = (above - below).T / (2 * step)
        return slopes
