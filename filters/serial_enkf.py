"""The square-root filter that takes one reading at a time."""

import numpy as np
from numpy.random import Generator

from filterbench.arrays import Array
from filterbench.interfaces import Model, Observation
from filterbench.registry import register

from .localization import LocalizedFilter
from .prior import Prior
from .serial_kernel import update_in_turn


@register("serial_enkf")
class SerialEnKF(LocalizedFilter):
    """Serial square-root filter, tapered (Whitaker and Hamill 2002).

    The predicted readings are updated beside the state (Anderson and Collins 2007), so that the
    observation is evaluated only once.
    """

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        self.require_independent_errors(observation)

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        S, d = prior.whitened()
        taper, n = self.localization.joint(prior.sensors), len(prior.mean)
        mean, anomalies = np.concatenate([prior.mean, -d]), np.concatenate([prior.anomalies.T, S.T])
        anomalies = np.ascontiguousarray(anomalies)
        update_in_turn(mean, anomalies, taper.indptr, taper.indices, taper.data)
        analysis: Array = mean[:n] + anomalies[:n].T
        return analysis
