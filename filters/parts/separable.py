"""Each sensor's own share of a likelihood, for filters that weigh sensors by their place."""

from typing import cast

import numpy as np

from filterbench.core.interfaces import Observation
from filterbench.core.protocols import Separable
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import is_written_for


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
