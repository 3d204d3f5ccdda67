"""The Kalman filter."""

from typing import Any

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.errors import Refusal
from filterbench.core.interfaces import Model, Observation
from filterbench.core.protocols import LinearGaussian, LinearSensors
from filterbench.core.registry import register

from ..parts.moments import Batch, MomentFilter


@register("kf")
class KF(MomentFilter):
    """Kalman (1960), by filterpy's KalmanFilter: exact for a linear-Gaussian model."""

    def check(self, model: Model, observation: Observation) -> None:
        if not isinstance(model, LinearGaussian):
            raise Refusal("the Kalman filter needs a linear model with normal noise")
        if not isinstance(observation, LinearSensors) or observation.linear_operator() is None:
            raise Refusal("the Kalman filter needs readings that are linear in the state")
        super().check(model, observation)

    def predict(self, x: Array, P: Array, f: Batch, Q: Array) -> tuple[Array, Array]:
        from filterpy.kalman import predict

        x, P = predict(x, P, self.model.linear_form().transition, Q)
        return x, P

    def update(self, x: Array, P: Array, h: Batch, R: Array, y: Array) -> Any:
        from filterpy.kalman import KalmanFilter

        kalman = KalmanFilter(len(x), len(y))
        kalman.x, kalman.P, kalman.H = x, P, h(np.eye(len(x))).T
        kalman.update(y, R)
        return kalman
