"""Ensemble filters that weigh members by the errors' own law, and not by its variance alone."""

import copy
from typing import cast

import numpy as np

from filterbench.core.gaussian import GaussianObservation, normal_error_caveats
from filterbench.core.interfaces import Model, Observation
from filterbench.core.protocols import Separable
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import is_written_for, well_behaved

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


# Each sensor's own share of a likelihood, for filters that weigh sensors by their place.


def require_separable(observation: Observation) -> None:
    if not isinstance(observation, Separable):
        raise Refusal(
            "it needs a likelihood that splits over the sensors: add "
            "log_likelihood_terms(ensemble, reading, t) to the observation"
        )


def sensor_terms(observation: Observation, ensemble: Array, reading: Array, t: int) -> Array:
    """The log density of each present sensor for each member, (members, present)."""
    if is_written_for(observation, "log_likelihood_terms", "log_likelihood"):
        return cast(Separable, observation).log_likelihood_terms(ensemble, reading, t)
    # A subclass has its own likelihood, and the terms that it inherits are of another one.
    alone = (
        np.where(np.arange(len(reading)) == sensor, reading, np.nan)
        for sensor in np.flatnonzero(~np.isnan(reading))
    )
    return np.column_stack([observation.log_likelihood(ensemble, each, t) for each in alone])
