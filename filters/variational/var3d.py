"""Three-dimensional variational assimilation, and its hybrid with an ensemble."""

from dataclasses import field
from typing import Annotated, cast

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, Model, Observation, Range, register, well_behaved
from filterbench.filters.parts.ensemble import failure_diagnostics
from filterbench.filters.parts.kernels.anomalies import centred
from filterbench.filters.parts.variational import VariationalFilter
from filterbench.plugins.declarations import is_written_for
from filterbench.protocols import Drifting


@register("var3d")
@well_behaved
class Var3D(VariationalFilter):
    """3D-Var (Lorenc 1986): the model carries the mean, and every analysis assumes the same B.

    With an `ensemble_share` β it is the hybrid of Hamill and Snyder (2000): the covariance is
    (1 - β) B + β P, where P is that of `members` that follow the same gain with perturbed readings.
    """

    #: The share β of the covariance that comes from an ensemble of `members`. With 0 there is no
    #: ensemble, and only the mean is carried.
    ensemble_share: Annotated[float, Range(0, 1, tune=False)] = 0.0

    _has_drift: bool = field(default=False, init=False, repr=False)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """The model's initial mean with B's variances; for the hybrid, a sample of members."""
        belief = super().start(model, observation, rng)
        is_current = is_written_for(self.model, "drift", "step")
        self._has_drift = isinstance(self.model, Drifting) and is_current
        return Belief(self.model.initial(self.members, rng)) if self.ensemble_share else belief

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        """Step the mean, or the hybrid's members, and analyse the reading against that."""
        if self.ensemble_share:
            return self._hybrid_cycle(belief.ensemble, reading, t, rng)
        mean, variance = self._carried(belief.ensemble, t, rng), self.background_variance
        forecast = self.belief(mean, variance)
        if not np.isnan(reading).all():
            mean, variance = self.updated(mean, reading, t)
        return Belief(self.model.constrain(mean[None]), variance=variance, forecast=forecast)

    def _carried(self, state: Array, t: int, rng: Generator) -> Array:
        """The step of a state (1, size) without noise, or else the mean of several with it."""
        if self._has_drift:
            return cast(Drifting, self.model).drift(state, t).ravel()
        stepped = self._stepped(np.repeat(state, self.members, axis=0), t, rng)[0]
        return centred(self.model.space.wrapping.gathered(stepped))[0]

    def _hybrid_cycle(self, ensemble: Array, reading: Array, t: int, rng: Generator) -> Belief:
        (forecast, failed), space = self._stepped(ensemble, t, rng), self.model.space
        analysis, beta, N = forecast, self.ensemble_share, len(forecast)
        if not np.isnan(reading).all():
            mean, anomalies = centred(space.wrapping.gathered(forecast))
            A = np.zeros_like(anomalies)
            A[:, space.updated] = anomalies[:, space.updated]
            Z = np.vstack([np.sqrt(beta / (N - 1)) * A, np.sqrt(1 - beta) * self.root])
            found, noise = self.analysed(mean, Z, reading, t)
            errors = centred(rng.standard_normal((N, len(noise))))[1]
            misses = errors - found.S[:N] * np.sqrt((N - 1) / beta)
            analysis = self.model.constrain(forecast + found.v @ Z + found.increments(misses, Z))
        return Belief(analysis, diagnostics=failure_diagnostics(failed), forecast=Belief(forecast))
