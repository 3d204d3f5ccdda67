"""What all particle filters share."""

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.settings import NonNegative

from .ensemble import EnsembleFilter, Members
from .resampling import Scheme


class ParticleFilter(EnsembleFilter):
    """`jitter` is noise that parts the copies of a particle, as the model's `jitter` defines it."""

    members: Members = 1000
    resampling: Scheme = "systematic"
    jitter: NonNegative = 0.0

    advice = (
        "Weights collapse when readings carry much information: try local_pf, adapted_pf, "
        "more particles, or some jitter."
    )

    def jittered(self, ensemble: Array, rng: Generator) -> Array:
        return self.model.jitter(ensemble, self.jitter, rng) if self.jitter else ensemble


def is_silent(reading: Array) -> bool:
    return bool(np.isnan(reading).all())
