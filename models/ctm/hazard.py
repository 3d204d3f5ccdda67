"""From an earthquake to the shaking at a bridge."""

from typing import Annotated, Literal

import numpy as np

from filterbench.arrays import Array
from filterbench.settings import Configurable, NonNegative, Range

from .road import Bridge, Site

Fault = Literal["strike_slip", "reverse"]
_NEAREST_KM = 0.1  # The law takes the logarithm of the distance.
_NODES = 9


def campbell_pga(magnitude: Array, distance_km: Array, site: Site, fault: Fault) -> Array:
    """The median horizontal peak ground acceleration (g), by Campbell (1997)."""
    ln_r = np.log(distance_km)
    saturation = 0.149 * np.exp(0.647 * magnitude)
    ln_pga = -3.512 + 0.904 * magnitude - 1.328 * np.log(np.hypot(distance_km, saturation))
    ln_pga += (site == "soft_rock") * (0.440 - 0.171 * ln_r)
    ln_pga += (site == "hard_rock") * (0.405 - 0.222 * ln_r)
    ln_pga += (fault == "reverse") * (1.125 - 0.112 * ln_r - 0.0957 * magnitude)
    pga: Array = np.exp(ln_pga)
    return pga


class Quake(Configurable):
    """An earthquake as reported: its magnitude and distance are uncertain."""

    time_min: NonNegative
    magnitude: Annotated[float, Range(0, 10)]
    magnitude_sd: Annotated[float, Range(0, 1)] = 0.3
    distance_sd_km: NonNegative = 3.0
    fault: Fault = "strike_slip"

    def possibilities(self) -> tuple[Array, Array]:
        """What the event may really have been, by Gauss-Hermite quadrature.

        Gives the probabilities (cases,), and the errors of magnitude and distance (2, cases).
        """
        rules = [normal_rule(sd) for sd in (self.magnitude_sd, self.distance_sd_km)]
        errors = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
        weights = np.meshgrid(*(weights for _, weights in rules), indexing="ij")
        return np.prod(weights, axis=0).ravel(), np.reshape(errors, (len(rules), -1))

    def pga(self, bridge: Bridge, errors: Array) -> Array:
        """The shaking (g) at a bridge in each case, (cases,)."""
        distance = np.maximum(bridge.distance_km + errors[1], _NEAREST_KM)
        return campbell_pga(self.magnitude + errors[0], distance, bridge.site, self.fault)


def normal_rule(sd: float) -> tuple[Array, Array]:
    """Nodes and weights that integrate a smooth function of a normal error."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES if sd else 1)
    return sd * nodes, weights / weights.sum()
