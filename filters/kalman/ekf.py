"""The extended Kalman filter."""

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, Model, Observation, declared, register, well_behaved
from filterbench.filters.parts.kernels.sigma_points import difference_points, tangent_image
from filterbench.filters.parts.moments import Batch, MomentFilter
from filterbench.plugins.settings import Positive


@register("ekf")
@well_behaved
class EKF(MomentFilter):
    """Extended Kalman filter, in square-root form, with Jacobians from central differences.

    With a `lag` it is also the extended smoother of Rauch, Tung and Striebel.
    """

    #: The differences' step, in sds of each variable. A wide one averages over a model's kinks.
    difference: Positive = 1e-4

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        self._may_be_float32 = "valid_results" not in declared(model) & declared(observation)
        return super().start(model, observation, rng)

    def _image(self, function: Batch, normal: Array, n: int) -> Array:
        """f(x) ≈ f(mean) + J (x - mean)."""
        points = difference_points(normal, n, self.difference, self._may_be_float32)
        return tangent_image(normal, points, np.ascontiguousarray(function(points)))
