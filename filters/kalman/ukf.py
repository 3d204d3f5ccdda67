"""The unscented Kalman filter."""

from typing import Any, cast

from filterbench import Array, register, well_behaved
from filterbench.filters.parts.moments import Batch, MomentFilter, Updated, covariance_root
from filterbench.plugins.settings import NonNegative, Positive


@register("ukf")
@well_behaved
class UKF(MomentFilter):
    """Unscented Kalman filter (Julier and Uhlmann 1997), by filterpy, with scaled sigma points."""

    #: α, which scales the sigma points' distance from the mean.
    alpha: Positive = 1.0
    #: β, which adds to the central point's weight in the covariance. 2 suits a normal prior.
    beta: NonNegative = 2.0
    #: κ. With n variables, the sigma points lie α √(n + κ) sds from the mean.
    kappa: NonNegative = 0.0

    def _points(self, n: int) -> Any:
        from filterpy.kalman import MerweScaledSigmaPoints

        return MerweScaledSigmaPoints(n, self.alpha, self.beta, self.kappa, covariance_root)

    def predict(self, x: Array, P: Array, f: Batch, Q: Array) -> tuple[Array, Array]:
        from filterpy.kalman import unscented_transform

        points = self._points(len(x))
        x, P = unscented_transform(f(points.sigma_points(x, P)), points.Wm, points.Wc, Q)
        return x, P

    def update(self, x: Array, P: Array, h: Batch, R: Array, y: Array) -> Updated:
        from filterpy.kalman import UnscentedKalmanFilter

        points = self._points(len(x))
        kalman = UnscentedKalmanFilter(len(x), len(y), 1, None, None, points)
        kalman.x, kalman.P, kalman.sigmas_f = x, P, points.sigma_points(x, P)
        # filterpy asks for the sigma points' readings one by one, in order.
        predicted = iter(h(kalman.sigmas_f))
        kalman.update(y, R, hx=lambda _: next(predicted))
        return cast(Updated, kalman)
