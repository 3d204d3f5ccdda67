"""The Kalman filter."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, Model, Observation, Refusal, register, well_behaved
from filterbench.core.linear import stated_maps, stated_start
from filterbench.filters.parts.diffuse import diffuse_analysis, diffuse_forecast, is_diffuse
from filterbench.filters.parts.kernels.square_roots import affine_image, analysis, forecast
from filterbench.filters.parts.linear_series import Maps, filtered_series
from filterbench.filters.parts.moments import Analysed, Batch, MomentFilter
from filterbench.plugins.declarations import is_written_for
from filterbench.protocols import SeriesMoments


@register("kf")
@well_behaved
class KF(MomentFilter):
    """Kalman (1960), in square-root form: exact for a linear-Gaussian model.

    The model is x(t) = F x(t - 1) + c + N(0, Q), and the reading H x(t) + d + N(0, R). All six may
    change with time, Q and R may be singular, and the start may be diffuse. With a `lag` it is also
    the smoother of Rauch, Tung and Striebel (1965).
    """

    tunable = False
    _uses_matrices = True

    def check(self, model: Model, observation: Observation) -> None:
        space = model.space
        if space.wrapping or len(space.moving) < len(space.fields) or not stated_maps(model, 1, 1):
            raise Refusal(
                "the Kalman filter needs a linear model with normal noise: a matrix and an offset "
                "(affine_maps or linear_form), with no angles. For any other, use ekf or ukf"
            )
        if not stated_start(model):
            raise Refusal(
                "the Kalman filter needs a linear model with a normal start: (mean, covariance) or "
                "SciPy's normal. For any other, ekf takes the moments of a sample"
            )
        if observation.reading_wrapping or not stated_maps(observation, 1, 1):
            raise Refusal(
                "the Kalman filter needs readings that are linear in the state: a matrix and an "
                "offset (affine_maps or linear_operator). For any others, use ekf or ukf"
            )
        super().check(model, observation)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        self._steps, self._sensors = Maps(model), Maps(observation)
        return super().start(model, observation, rng)

    def _forecast(self, normal: Array, belief: Belief, noise: Array, t: int) -> Array:
        F, c, _ = self._steps.at(t)
        if is_diffuse(normal):
            return diffuse_forecast(normal, F, c, noise, bool(self.lag))
        return forecast(affine_image(normal, F, c), noise, self._linked)

    def _analysis(self, normal: Array, belief: Belief, reading: Array, t: int) -> Analysed:
        H, d, _ = self._sensors.at(t)
        _, reading, noise = self._sensors_at(normal, belief, reading, t)
        if is_diffuse(normal):
            return diffuse_analysis(normal, H, d, noise, reading, self.inflation)
        image = affine_image(normal, H, d)
        return analysis(normal, self._size, image, noise, reading, self.inflation)

    def _noise_of(self, model: Model) -> tuple[Callable[[int], Array] | None, Array | None]:
        return lambda t: self._steps.at(t)[2], None

    def _image(self, function: Batch, normal: Array, n: int) -> Array:
        values = function(np.eye(n + 1, n))
        return affine_image(normal, (values[:n] - values[n]).T.copy(), values[n].copy())

    def filter_series(self, first: Belief, readings: Array) -> SeriesMoments | None:
        """The loop's numbers by one compiled pass, after any steps that are still diffuse."""
        is_own = is_written_for(self, "filter_series", "cycle", "smooth_series")
        is_plain = self._has_plain_errors and not self._constrains and not self._by_covariances
        if not is_own or not is_plain or self.lag not in (0, "all"):
            return None
        beliefs, rng = [first], np.random.default_rng(0)  # Nothing is drawn.
        while is_diffuse(self._normal(beliefs[-1])) and (t := len(beliefs)) <= len(readings):
            beliefs.append(self.cycle(beliefs[-1], readings[t - 1].copy(), t, rng))
        parts = self.model, self.observation, self.extra_noise, self.inflation, bool(self.lag)
        found = filtered_series([self._normal(each) for each in beliefs], readings, *parts)
        evidence = sum(each.diagnostics.get("log_evidence", 0.0) for each in beliefs)
        return found and found._replace(log_evidence=found.log_evidence + evidence)
