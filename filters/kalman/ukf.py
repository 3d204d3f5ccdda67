"""The unscented Kalman filter."""

import numpy as np

from filterbench import Array, Model, Observation, Refusal, register, well_behaved
from filterbench.filters.parts.kernels.sigma_points import sigma_points, unscented_image
from filterbench.filters.parts.moments import Batch, MomentFilter
from filterbench.plugins.settings import Finite, NonNegative, Positive


@register("ukf")
@well_behaved
class UKF(MomentFilter):
    """Unscented Kalman filter (Julier and Uhlmann 1997), in square-root form, with scaled points.

    With a `lag` it is also the unscented smoother of Rauch, Tung and Striebel.
    """

    #: α, which scales the sigma points' distance from the mean.
    alpha: Positive = 1.0
    #: β, which adds to the central point's weight in the covariance. 2 suits a normal prior.
    beta: NonNegative = 2.0
    #: κ. With n variables, the sigma points lie α √(n + κ) sds from the mean. It is above -n.
    kappa: Finite = 0.0

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        if self.kappa <= -(n := len(model.space.positions[model.space.updated])):
            raise Refusal(f"with {n} variables, kappa must be above {-n}, not {self.kappa:g}")

    def _image(self, function: Batch, normal: Array, n: int) -> Array:
        """The weighted mean and covariance of f at the sigma points."""
        points, alpha = sigma_points(normal, n, self.alpha, self.kappa)
        return unscented_image(np.ascontiguousarray(function(points)), alpha, self.beta, self.kappa)
