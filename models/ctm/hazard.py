"""From an earthquake to the shaking at a bridge."""

import math
from dataclasses import field
from typing import Annotated, Literal

import numpy as np

from filterbench.arrays import Array
from filterbench.errors import SettingError
from filterbench.settings import NonNegative, Positive, Range

from .road import Bridge, Located, Site

Fault = Literal["strike_slip", "reverse"]
#: Peak ground acceleration (g) and velocity (cm/s), and spectral accelerations (g) at 0.3, 1, 3 s.
Measure = Literal["pga", "pgv", "sa03", "sa10", "sa30"]
Place = tuple[float, float]
EARTH_RADIUS_KM = 6371.0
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


def great_circle_km(first: Place, second: Place) -> float:
    """The distance between two (latitude, longitude) pairs."""
    lat1, lon1, lat2, lon2 = map(math.radians, (*first, *second))
    across = math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(math.sin((lat2 - lat1) / 2) ** 2 + across))


class Quake(Located):
    """An earthquake as reported. Its errors are shared by all the bridges.

    Those of `magnitude` and distance pass through the attenuation law, and `scatter_sd` is that
    of the logarithm of the shaking itself. `shaking` gives a bridge's measures directly.
    """

    time_min: NonNegative
    magnitude: Annotated[float, Range(-2, 10)] | None = None
    magnitude_sd: Annotated[float, Range(0, 1)] = 0.3
    distance_sd_km: NonNegative = 3.0
    scatter_sd: Annotated[float, Range(0, 2)] = 0.0
    fault: Fault = "strike_slip"
    shaking: dict[str, dict[Measure, Positive]] = field(default_factory=dict)

    def possibilities(self) -> tuple[Array, Array]:
        """What the event may really have been, by Gauss-Hermite quadrature.

        Gives the probabilities (cases,), and the three errors (3, cases).
        """
        sds = self.magnitude_sd, self.distance_sd_km, self.scatter_sd
        rules = [_normal_rule(sd) for sd in sds]
        errors = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
        weights = np.meshgrid(*(weights for _, weights in rules), indexing="ij")
        return np.prod(weights, axis=0).ravel(), np.reshape(errors, (len(rules), -1))

    def distance_km(self, name: str, bridge: Bridge, place: Place | None) -> float:
        """From the epicentre: by coordinates where both have them."""
        if self.place and place:
            return great_circle_km(self.place, place)
        if self.place:
            raise SettingError("", f"has an epicentre, so bridge {name} needs its lat and lon")
        if bridge.distance_km is None:
            raise SettingError("", f"needs its lat and lon, or else bridge {name} a distance_km")
        return bridge.distance_km

    def intensities(
        self, name: str, bridge: Bridge, place: Place | None, errors: Array
    ) -> dict[Measure, Array]:
        """The measures that are known at a bridge, in each case: (cases,)."""
        scatter = np.exp(errors[2])
        if name in self.shaking:
            return {measure: value * scatter for measure, value in self.shaking[name].items()}
        if self.magnitude is None:
            raise SettingError("magnitude", f"is required, since no shaking is given for {name}")
        distance = np.maximum(self.distance_km(name, bridge, place) + errors[1], _NEAREST_KM)
        pga = campbell_pga(self.magnitude + errors[0], distance, bridge.site, self.fault)
        return {"pga": pga * scatter}


def _normal_rule(sd: float) -> tuple[Array, Array]:
    """Nodes and weights that integrate a smooth function of a normal error."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES if sd else 1)
    return sd * nodes, weights / weights.sum()
