"""States of a long run from rest, from which experiments start."""

from functools import lru_cache

import numpy as np

from filterbench import Array, InputError
from filterbench.io.storage import cached_array
from filterbench.models.quasi_geostrophic.dynamics import Physics, advance, helmholtz_factors

#: Raise it whenever the same settings would give other states.
FORMAT_VERSION = 2


@lru_cache(maxsize=2)  # The truth's and the filters', where their settings differ.
def free_run(
    size: int, physics: Physics, dt: float, spin_up: int, interval: int, samples: int
) -> Array:
    """ψ after `spin_up` steps of `dt`, and then every `interval` steps: (samples, size²).

    The states are read-only, and in single precision whether or not they come from the disk.
    """

    def compute() -> Array:
        psi, factors = np.zeros((1, size, size)), helmholtz_factors(size, physics.froude)
        states = np.empty((samples, size * size), np.float32)
        for sample in range(samples):
            advance(psi, physics, factors, dt, interval if sample else spin_up)
            if not (abs(psi) < np.finfo(np.float32).max).all():
                raise InputError(
                    f"the ocean's free run blew up by time {(spin_up + sample * interval) * dt:g}: "
                    "it needs a shorter dt, or on a coarse grid more friction"
                )
            states[sample] = psi.ravel()
        return states

    key = {"size": size, **physics._asdict(), "dt": dt}
    key |= {"spin_up": spin_up, "interval": interval, "samples": samples}
    states = cached_array(f"quasi_geostrophic-v{FORMAT_VERSION}", key, compute)
    states.flags.writeable = False
    return states
