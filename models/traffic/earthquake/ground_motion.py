"""Ground-motion models: the shaking that a magnitude, a distance and the ground imply."""

import numpy as np

from filterbench.numerics.arrays import Array

from ..io.events import Fault
from ..road.network import Site

# Campbell's F, as in OpenQuake's `campbell_1997`.
_FAULT_TERMS = {"strike_slip": 0.0, "normal": 0.5, "reverse": 1.0}


def campbell_pga(magnitude: Array, distance_km: Array, site: Site, fault: Fault) -> Array:
    """The median horizontal peak ground acceleration (g), by Campbell (1997)."""
    ln_r = np.log(distance_km)
    saturation = 0.149 * np.exp(0.647 * magnitude)
    ln_pga = -3.512 + 0.904 * magnitude - 1.328 * np.log(np.hypot(distance_km, saturation))
    ln_pga += (site == "soft_rock") * (0.440 - 0.171 * ln_r)
    ln_pga += (site == "hard_rock") * (0.405 - 0.222 * ln_r)
    ln_pga += _FAULT_TERMS[fault] * (1.125 - 0.112 * ln_r - 0.0957 * magnitude)
    pga: Array = np.exp(ln_pga)
    return pga


def campbell_sd(pga: Array) -> Array:
    """The sd of ln PGA about these medians (g): the law's own, as in OpenQuake's version."""
    return np.select([pga < 0.068, pga > 0.21], [0.55, 0.39], 0.173 - 0.140 * np.log(pga))
