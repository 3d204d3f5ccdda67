"""The Kalman filter."""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Annotated, cast

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, Model, Observation, Range, Refusal, register, well_behaved
from filterbench.filters.parts.moments import Batch, MomentFilter, Updated
from filterbench.protocols import LinearGaussian, LinearSensors


@register("kf")
@well_behaved
class KF(MomentFilter):
    """Kalman (1960), by filterpy's KalmanFilter: exact for a linear-Gaussian model.

    With a `lag` it is also the smoother of Rauch, Tung and Striebel (1965).
    """

    #: Each reading revises the steps back to this many readings before it.
    lag: Annotated[int, Range(0)] = 0

    _transition: Array = field(init=False, repr=False)

    tunable = False
    _uses_matrices = True

    def check(self, model: Model, observation: Observation) -> None:
        if not isinstance(model, LinearGaussian) or model.space.wrapping:
            raise Refusal(
                "the Kalman filter needs a linear model with normal noise: one fixed matrix with "
                "no offset (linear_form). With an offset or a changing matrix, ekf is exact"
            )
        if (
            not isinstance(observation, LinearSensors)
            or observation.linear_operator() is None
            or observation.reading_wrapping
        ):
            raise Refusal(
                "the Kalman filter needs readings that are linear in the state: one fixed matrix "
                "with no offset (linear_operator). For any other matrices, ekf is exact"
            )
        super().check(model, observation)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        assert isinstance(model, LinearGaussian)
        self._transition = np.asarray(model.linear_form().transition, float)
        return super().start(model, observation, rng)

    def predict(self, x: Array, P: Array, f: Batch, Q: Array) -> tuple[Array, Array]:
        from filterpy.kalman import predict

        x, P = predict(x, P, self._transition, Q)
        return x, P

    def update(self, x: Array, P: Array, h: Batch, R: Array, y: Array) -> Updated:
        from filterpy.kalman import KalmanFilter

        kalman = KalmanFilter(len(x), len(y))
        kalman.x, kalman.P, kalman.H = x, P, h(np.eye(len(x))).T
        kalman.update(y, R)
        return cast(Updated, kalman)

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        analysis = super().cycle(belief, reading, t, rng)
        if not self.lag:
            return analysis
        is_read = not np.isnan(reading).all()
        window = _extended(
            belief.memory if t > 1 else _extended({}, belief, False), analysis, is_read
        )
        read = np.flatnonzero(window["was_read"])
        first = read[-self.lag - 1] if len(read) > self.lag else 0
        window = {name: values[first:] for name, values in window.items()}
        revised = self._smoothed(window["means"], window["covariances"], t) if is_read else {}
        return replace(analysis, memory={**analysis.memory, **window}, revised=revised)

    def _smoothed(self, means: Array, covariances: Array, t: int) -> dict[int, Belief]:
        from filterpy.kalman import KalmanFilter

        assert self._stated_noise is not None
        kalman = KalmanFilter(means.shape[1], 1)
        kalman.F = self._transition
        kalman.Q = self._stated_noise + self.extra_noise * np.eye(means.shape[1])
        xs, Ps, *_ = kalman.rts_smoother(means, covariances, inv=_pseudo_inverse)
        steps = zip(range(t + 1 - len(means), t), xs, Ps, strict=False)
        return {k: Belief(self.model.constrain(x[None]), variance=np.diag(P)) for k, x, P in steps}


def _extended(memory: Mapping[str, Array], belief: Belief, is_read: bool) -> dict[str, Array]:
    """The analyses that a later reading may still revise, with one more step."""
    latest = {
        "means": belief.ensemble,
        "covariances": belief.memory["covariance"][None],
        "was_read": np.array([is_read]),
    }
    return {k: np.concatenate([memory[k], v]) if k in memory else v for k, v in latest.items()}


def _pseudo_inverse(P: Array) -> Array:
    """Of the correlations, so that a variable in small units is not taken for a known one."""
    sd = np.sqrt(np.diag(P))
    scale = np.outer(*[np.where(sd > 0, sd, 1)] * 2)
    inverse: Array = np.linalg.pinv(P / scale, hermitian=True) / scale
    return inverse
