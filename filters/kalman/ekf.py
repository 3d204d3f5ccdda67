"""The extended Kalman filter."""

from typing import cast

import numpy as np

from filterbench import Array, declared, register, well_behaved
from filterbench.filters.parts.moments import Batch, MomentFilter, Updated
from filterbench.plugins.settings import Positive

_LEAST_STEP = 1e-7  # About the root of float64's precision.
_LEAST_STEP_IN_FLOAT32, _MOST_SDS = 3e-4, 0.05


@register("ekf")
@well_behaved
class EKF(MomentFilter):
    """Extended Kalman filter, by filterpy, with Jacobians from differences."""

    #: The differences' step, in sds of each variable. A wide one averages over a model's kinks.
    difference: Positive = 1e-4

    def predict(self, x: Array, P: Array, f: Batch, Q: Array) -> tuple[Array, Array]:
        from filterpy.kalman import predict

        return f(x[None])[0], predict(x, P, self._jacobian(f, x, P), Q)[1]

    def update(self, x: Array, P: Array, h: Batch, R: Array, y: Array) -> Updated:
        from filterpy.kalman import ExtendedKalmanFilter

        kalman = ExtendedKalmanFilter(len(x), len(y))
        kalman.x, kalman.P = x, P
        kalman.update(y, lambda x: self._jacobian(h, x, P), lambda x: h(x[None])[0], R)
        return cast(Updated, kalman)

    def _jacobian(self, function: Batch, x: Array, P: Array) -> Array:
        """Central differences, in one call of the function: (outputs, n)."""
        # The floor is a share of the value, so that no step depends on the variables' units.
        sd = np.sqrt(abs(np.diag(P)))
        step = np.maximum(self.difference * sd, _LEAST_STEP * abs(x))
        # Unless both declare otherwise, they may work in float32.
        if "valid_results" not in declared(self.model) & declared(self.observation):
            step = np.maximum(step, np.minimum(_LEAST_STEP_IN_FLOAT32 * abs(x), _MOST_SDS * sd))
        above, below = np.split(function(x + np.concatenate([np.diag(step), -np.diag(step)])), 2)
        # A variable that is known to be 0 passes on no variance, whatever its slope.
        slopes: Array = (above - below).T / np.where(step > 0, 2 * step, np.inf)
        return slopes
