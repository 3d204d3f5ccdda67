"""The ensemble Kalman smoother, with a fixed lag or over the whole series."""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Literal

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, Model, Observation, register, well_behaved
from filterbench.core.interfaces import sensors_move
from filterbench.filters.parts import EnsembleKalmanFilter, choose_anchors
from filterbench.filters.parts.ensemble_kalman import Forecast
from filterbench.filters.parts.ensemble_smoother import EnsembleSmoother, Revision, anomaly_span
from filterbench.filters.parts.kernels.anomalies import rotate
from filterbench.numerics.arrays import Indices
from filterbench.plugins.boundary import stand_ins
from filterbench.plugins.settings import Count, NonNegative


@register("enks")
@well_behaved
class EnKS(EnsembleSmoother):
    """Ensemble Kalman smoother (Evensen and van Leeuwen 2000), in square-root form.

    The ETKF's mixing of the members is applied to their past as well. Only the present is inflated.
    With a `transform_spacing`, in the units of `half_width`, the transforms are found only at
    points that far apart, and each variable takes that of the nearest. With `lag="all"`, one pass
    back from the last reading smooths every step.
    """

    #: How many earlier readings each new one reaches back to, revising every step on the way.
    #: With `all`, every step is estimated from all the readings.
    lag: Count | Literal["all"] = 4  # type: ignore[assignment]
    #: The distance between the points at which transforms are found, in the units of `half_width`.
    #: With 0, every variable has its own.
    transform_spacing: NonNegative = 0.0

    #: The variables at which transforms are found.
    _anchors: Indices | None = field(default=None, init=False, repr=False)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """The first members. It also gives each variable the point whose transform it takes."""
        space, self._anchors, self._domains = model.estimating(self.estimate).space, None, ()
        if self.transform_spacing and np.isfinite(self.half_width):
            anchors = choose_anchors(
                space.geometry, space.positions[space.updated], self.transform_spacing
            )
            self._anchors, nearest = anchors.variables, anchors.shares.argmax(axis=0)
            self._domains = [np.flatnonzero(nearest == k) for k in range(len(self._anchors))]
        return super().start(model, observation, rng)

    def _analysed_at(self) -> Array:
        positions = super()._analysed_at()
        return positions if self._anchors is None else positions[self._anchors]

    def _finish_cycle(self, last: Belief, forecast: Forecast, t: int, rng: Generator) -> Belief:
        if self.lag != "all":
            return super()._finish_cycle(last, forecast, t, rng)
        # Only the present is analysed now. The pass back finds the same mixing again from these.
        kept = {"reading": forecast.reading, "failed": forecast.failed}
        if self.rotate:
            kept["rotation"] = rng.integers(2**53, size=1)
            rng = np.random.default_rng(kept["rotation"])
        belief = EnsembleKalmanFilter._finish_cycle(self, last, forecast, t, rng)
        return replace(belief, memory={**belief.memory, **kept})

    def smooth_series(self, beliefs: Sequence[Belief]) -> Sequence[Belief]:
        """Each step's ensemble given all the readings, from the beliefs of steps 0, 1, ...

        Step t - 1 takes the mixing of reading t, and then the revision of step t. Both are kept
        only along the anomalies Q of the forecast, since the future depends on the past through
        that alone. With N - 1 > n this is the ensemble form of the Rauch-Tung-Striebel smoother,
        in which the chance correlations of distant times do not add up. Otherwise Q is everything.
        """
        smoothed, later, N = [beliefs[-1]], None, self.members
        rows = np.arange(N)  # Whose past each member has, where some took the place of others.
        for t in range(len(beliefs) - 1, 0, -1):
            forecast, failed = beliefs[t].forecast, beliefs[t].memory["failed"]
            assert forecast
            Q = anomaly_span(self.model.space.wrapping.gathered(forecast.ensemble))
            moved = self._mixed_again(Q, beliefs[t], t)
            moved = later(moved[:, rows]) if later else moved
            later = Revision(moved - Q, np.broadcast_to(Q, moved.shape))

            rows = np.arange(N)
            if len(failed):
                rows[failed] = stand_ins(failed, N)
            states = beliefs[t - 1].ensemble[None, rows]
            states = self.stacked(self.moved(self.side_by_side(states), later), states)
            smoothed.append(Belief(self.model.constrain(states[0])))
        return smoothed[::-1]

    def _mixed_again(self, Q: Array, belief: Belief, t: int) -> Array:
        """What the analysis of step `t` makes of anomalies Q (N, r), as (domains, N, r)."""
        assert belief.forecast
        forecast, reading = belief.forecast.ensemble, belief.memory["reading"]
        if np.isnan(reading).all():
            return Q[None]
        if sensors_move(self.observation):
            self._localize(t)
        prior = self._prior(forecast, self.observation.predict(forecast, t), reading, t)
        assert prior
        moved = self.transform(*self.by_domain(prior))(Q[None])
        if self.rotate:
            columns = np.hstack(list(moved))  # The rotation leaves their means as they are.
            rotate(columns, np.random.default_rng(belief.memory["rotation"]))
            moved = np.array(np.hsplit(columns, len(moved)))
        return moved
