"""The fixed-lag ensemble Kalman smoother."""

from dataclasses import field

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.core.registry import register
from filterbench.core.settings import Count, NonNegative

from ..parts.anchors import choose_anchors
from ..parts.ensemble_kalman import Forecast
from ..parts.ensemble_smoother import EnsembleSmoother
from ..parts.kernels.centring import centred
from ..parts.transforms import Transform


@register("enks")
class EnKS(EnsembleSmoother):
    """Ensemble Kalman smoother (Evensen and van Leeuwen 2000), in square-root form.

    The ETKF's mixing of the members is applied to their past as well. Only the present is inflated.
    With a `transform_spacing`, in the units of `half_width`, the transforms are found only at
    points that far apart, and each variable takes that of the nearest.
    """

    #: How many earlier readings each new one reaches back to, revising every step on the way.
    lag: Count = 4
    #: The distance between the points at which transforms are found, in the units of `half_width`.
    #: With 0, every variable has its own.
    transform_spacing: NonNegative = 0.0

    #: The variables at which transforms are found, and those that take each one's.
    _anchors: Indices | None = field(default=None, init=False, repr=False)
    _domains: list[Indices] = field(default_factory=list, init=False, repr=False)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """The first members. It also gives each variable the point whose transform it takes."""
        space, self._anchors = model.estimating(self.estimate).space, None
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

    def moved(self, columns: Array, transform: Transform) -> Array:
        """The analysis of the state at several times, side by side: (N, times × n)."""
        if self._anchors is None or len(transform.w) == 1:
            return super().moved(columns, transform)
        (mean, anomalies), N, n = centred(columns), len(columns), sum(map(len, self._domains))
        # By variable, so that a domain's values lie together: (n, times, N).
        local = anomalies.reshape(N, -1, n).T.copy()
        for k, variables in enumerate(self._domains):
            own, block = type(transform)(*(part[k] for part in transform)), local[variables]
            local[variables] = own(block.reshape(-1, N).T).T.reshape(block.shape)
        return np.asarray(mean + local.T.reshape(columns.shape))

    def smooth(self, states: Array, forecast: Forecast, t: int, rng: Generator) -> Array:
        """The ensembles (steps, N, size) that end in the forecast, all mixed as its analysis is."""
        assert forecast.prior
        newest_first, prior = states[::-1], forecast.prior
        analysis = self._mixed(self._movable(newest_first), self.transform(*self.by_domain(prior)))
        analysis = self._respread_first(analysis, prior.ensemble, forecast.inflation, rng)
        rows = self._restored(analysis, newest_first).reshape(-1, states.shape[-1])
        return self.model.constrain(rows).reshape(states.shape)[::-1]
