"""From an earthquake to the shaking at a bridge."""

import math
from dataclasses import field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.errors import SettingError
from filterbench.core.settings import NonNegative, Positive, Range, plain

from ..files.events import Event, read_event
from ..road import Bridge, Located, Road, Site

Fault = Literal["strike_slip", "reverse"]
#: Peak ground acceleration (g) and velocity (cm/s), and spectral accelerations (g) at 0.3, 1, 3 s.
Measure = Literal["pga", "pgv", "sa03", "sa10", "sa30"]
Place = tuple[float, float]
EARTH_RADIUS_KM = 6371.0
_NEAREST_KM = 0.1  # The law takes the logarithm of the distance.
_NODES = 9
_MAGNITUDES, _DISTANCES, _DEEPEST_KM = (5, 8), (3, 60), 30
_FAINTEST = 1e-6  # A grid may hold zeros, and fragilities take logarithms.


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
    `file` is USGS GeoJSON, QuakeML or a ShakeMap grid; what it says replaces the other settings.
    """

    time_min: NonNegative | None = None
    file: str | None = None
    event_id: str | None = None
    magnitude: Annotated[float, Range(-2, 10)] | None = None
    magnitude_sd: Annotated[float, Range(0, 1)] = 0.3
    distance_sd_km: NonNegative = 3.0
    scatter_sd: Annotated[float, Range(0, 2)] = 0.0
    fault: Fault = "strike_slip"
    shaking: dict[str, dict[Measure, Positive]] = field(default_factory=dict)

    def prepare(self) -> None:
        self.event: Event | None = None
        if self.file:
            self.event = event = read_event(Path(self.file).expanduser(), self.event_id)
            self.lat, self.lon, self.magnitude = event.lat, event.lon, event.magnitude
            if event.reverse is not None:
                self.fault = "reverse" if event.reverse else "strike_slip"
        super().prepare()

    @property
    def minute(self) -> float:
        if self.time_min is None:
            raise SettingError("time_min", "is required: the minutes from the start to the quake")
        return self.time_min

    def _given(self, name: str, place: Place | None) -> dict[Any, float] | None:
        """The shaking at a bridge, where it does not come from the attenuation law."""
        if name in self.shaking or not (self.event and self.event.shakemap):
            return self.shaking.get(name)
        if place is None:
            raise SettingError("", f"is a ShakeMap, so bridge {name} needs its lat and lon")
        found = self.event.shakemap.at(*place, f"bridge {name}")
        return {measure: max(value, _FAINTEST) for measure, value in found.items()}

    def without_file(self, road: Road) -> dict[str, Any]:
        """Settings that say all that the file does about this road's bridges."""
        given = {
            name: self._given(name, road.place_of(each)) for name, each in road.bridges.items()
        }
        shaking = {name: measures for name, measures in given.items() if measures}
        return {**plain(self), "file": None, "event_id": None, "shaking": shaking}

    def notes(self, road: Road) -> list[str]:
        """What a file said, and where the attenuation law is used beyond its data."""
        notes, event = [], self.event
        if event:
            place = f"{event.lat:g}, {event.lon:g}"
            how = "a ShakeMap" if event.shakemap else f"taken as {self.fault}"
            notes.append(
                f"Read {self.file}: event {event.id}, M {event.magnitude:g} at {place}, {how}."
            )
        if not road.bridges:
            notes.append("Warning: the road has no bridge, so the earthquake changes nothing.")
        by_law = {
            name: self.distance_km(name, bridge, road.place_of(bridge))
            for name, bridge in road.bridges.items()
            if self._given(name, road.place_of(bridge)) is None
        }
        beyond = []
        if by_law and not _MAGNITUDES[0] <= (self.magnitude or 0) <= _MAGNITUDES[1]:
            beyond.append(f"the magnitude is {self.magnitude:g}")
        if by_law and event and (event.depth_km or 0) > _DEEPEST_KM:
            beyond.append(f"the depth is {event.depth_km:g} km")
        outside = [name for name, km in by_law.items() if not _DISTANCES[0] <= km <= _DISTANCES[1]]
        beyond += [f"bridge {name} is {by_law[name]:.1f} km away" for name in outside[:3]]
        if beyond:
            notes.append(
                f"Warning: Campbell (1997) holds for shallow quakes of magnitude "
                f"{_MAGNITUDES[0]} to "
                f"{_MAGNITUDES[1]}, {_DISTANCES[0]} to {_DISTANCES[1]} km away; "
                f"{', and '.join(beyond)}."
            )
        return notes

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
        if (given := self._given(name, place)) is not None:
            return {measure: value * scatter for measure, value in given.items()}
        if self.magnitude is None:
            raise SettingError("magnitude", f"is required, since no shaking is given for {name}")
        distance = np.maximum(self.distance_km(name, bridge, place) + errors[1], _NEAREST_KM)
        pga = campbell_pga(self.magnitude + errors[0], distance, bridge.site, self.fault)
        return {"pga": pga * scatter}


def _normal_rule(sd: float) -> tuple[Array, Array]:
    """Nodes and weights that integrate a smooth function of a normal error."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES if sd else 1)
    return sd * nodes, weights / weights.sum()
