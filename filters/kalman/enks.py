"""The fixed-lag ensemble Kalman smoother."""

from dataclasses import field

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, Model, Observation, register, well_behaved
from filterbench.filters.parts import choose_anchors
from filterbench.filters.parts.ensemble_kalman import Forecast
from filterbench.filters.parts.ensemble_smoother import EnsembleSmoother
from filterbench.numerics.arrays import Indices
from filterbench.plugins.settings import Count, NonNegative


@register("enks")
@well_behaved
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

    def smooth(self, states: Array, forecast: Forecast, t: int, rng: Generator) -> Array:
        """The ensembles (steps, N, size) that end in the forecast, all mixed as its analysis is."""
        assert forecast.prior
        newest_first, prior = states[::-1], forecast.prior
        analysis = self._mixed(self._movable(newest_first), self.transform(*self.by_domain(prior)))
        analysis = self._adjust_first_spread(analysis, prior.ensemble, forecast.inflation, rng)
        rows = self._restored(analysis, newest_first).reshape(-1, states.shape[-1])
        return self.model.constrain(rows).reshape(states.shape)[::-1]
