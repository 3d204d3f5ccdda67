"""Ensemble filters that weigh members by the errors' own law, and not by its variance alone."""

import copy

import numpy as np

from filterbench.core.gaussian import GaussianObservation, normal_error_caveats
from filterbench.core.interfaces import Model, Observation
from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import well_behaved

from .localization import LocalizedFilter
from .prior import Prior


class LikelihoodPrior(Prior):
    """A prior with the `sd` (p,) that the error law takes, which for some is not that of R."""

    def __init__(self, prior: Prior, sd: Array) -> None:
        vars(self).update(vars(prior), mean=prior.mean, anomalies=prior.anomalies)
        self.sd = sd

    def copy(self) -> "LikelihoodPrior":
        """One with arrays of its own."""
        return copy.deepcopy(self)


@well_behaved
class LikelihoodFilter(LocalizedFilter):
    """Its `analyse` gets a `LikelihoodPrior`."""

    def check(self, model: Model, observation: Observation) -> None:
        """Also refuses correlated reading errors, unless `half_width` is infinite."""
        super().check(model, observation)
        self.require_independent_errors(observation)

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        """What a report should say of this pair. Errors need not be normal."""
        untrue = normal_error_caveats(observation)
        caveats = [each for each in super().caveats(model, observation) if each not in untrue]
        if any(
            getattr(type(observation), name, None) is not getattr(GaussianObservation, name)
            for name in ("log_likelihood", "log_likelihood_terms")
        ):
            caveats.append("it weighs by the observation's `error` law, not by its log_likelihood")
        return caveats

    def _prior(self, forecast: Array, predicted: Array, reading: Array, t: int) -> Prior | None:
        prior = super()._prior(forecast, predicted, reading, t)
        _, noise = self.observation.noise(reading, t)
        return prior and LikelihoodPrior(prior, np.sqrt(noise.variances))
