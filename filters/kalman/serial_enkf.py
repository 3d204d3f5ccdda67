"""The square-root filter that takes one reading at a time."""

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.interfaces import Model, Observation
from filterbench.core.registry import register

from ..parts.kernels.serial import update_in_turn
from ..parts.localization import LocalizedFilter, Sparse
from ..parts.prior import Prior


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
        return serial_analysis(prior, self.localization.joint(prior.sensors))[0]


def serial_analysis(prior: Prior, taper: Sparse) -> tuple[Array, Array]:
    """The analysis (N, n), and each whitened reading's innovation and variance in turn (2, p)."""
    (S, d), n = prior.whitened(), len(prior.mean)
    mean, anomalies = np.concatenate([prior.mean, -d]), np.empty((n + len(d), prior.members))
    anomalies[:n], anomalies[n:] = prior.anomalies.T, S.T
    forecasts = update_in_turn(mean, anomalies, taper.indptr, taper.indices, taper.data)
    return mean[:n] + anomalies[:n].T, forecasts
