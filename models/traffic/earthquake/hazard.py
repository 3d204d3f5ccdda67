"""From an earthquake to the shaking at a bridge; and which of several reports of it counts."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from filterbench.errors import SettingError
from filterbench.numerics.arrays import Array
from filterbench.plugins.settings import NonNegative, Positive, Range, build, plain

from ..io.events import DELETED, SCENARIO, Event, Version, by_event, read_event
from ..io.events import Fault as Fault
from ..road.network import EARTH_RADIUS_KM, Bridge, Located, Road
from .ground_motion import VS30, boore_median, boore_sd, campbell_pga, campbell_sd, mean_rupture_km

#: Peak ground acceleration (g) and velocity (cm/s), and spectral accelerations (g) at 0.3, 1, 3 s.
Measure = Literal["pga", "pgv", "sa03", "sa10", "sa30"]
Place = tuple[float, float]
_NEAREST_KM = 0.1  # The law takes the logarithm of the distance.
_NODES = 9
_MAGNITUDES, _DISTANCES, _DEEPEST_KM = (5, 8), (3, 60), 30
FAINTEST = 1e-6  # A grid may hold zeros, and fragilities take logarithms.
_SPECTRAL: tuple[Measure, ...] = ("sa03", "sa10")
_ONLY_IF_SET = ("depth_km", "shaking_sd", "version")


def great_circle_km(first: Place, second: tuple[Any, Any]) -> Any:
    """The distance between two (latitude, longitude) pairs. The second may hold arrays."""
    # The C library's functions do not follow the processor, as NumPy's do.
    xp: Any = np if np.ndim(second[0]) else math
    lat1, lon1, lat2, lon2 = map(xp.radians, (*first, *second))
    across = xp.cos(lat1) * xp.cos(lat2) * xp.sin((lon2 - lon1) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * xp.asin(xp.sqrt(xp.sin((lat2 - lat1) / 2) ** 2 + across))


class Quake(Located):
    """An earthquake as reported, with its epicentre at `lat` and `lon`.

    Its errors are shared by all the bridges. Those of the magnitude and the distance pass through
    the attenuation law (Campbell 1997), which gives the geometric mean of the two horizontal
    components; a ShakeMap gives the greater, and neither is converted. With a `file`, the other
    settings fill its gaps.
    """

    #: When it strikes, in minutes from the start. On a corridor, a file's own time is the default.
    time_min: NonNegative | None = None
    #: An event file: USGS GeoJSON, QuakeML or a ShakeMap grid.
    file: str | None = None
    #: Which event to take from a file of several, by any of its ids.
    event_id: str | None = None
    #: Its magnitude.
    magnitude: Annotated[float, Range(-2, 10)] | None = None
    #: The sd of the magnitude's error.
    magnitude_sd: Annotated[float, Range(0, 1)] = 0.3
    #: The sd of the error in the epicentral distance, in km.
    distance_sd_km: NonNegative = 3.0
    #: The sd of the logarithm of the shaking itself. With `own` it is the law's, the ShakeMap's or
    #: `shaking_sd`. The default is `own` with a `file` or `shaking_sd`, and else 0.
    scatter_sd: Annotated[float, Range(0, 2)] | Literal["own"] | None = None
    #: The style of faulting.
    fault: Fault = "strike_slip"
    #: By bridge, its intensity measures, in place of the law's: `pgv` in cm/s, and the others in g.
    shaking: dict[str, dict[Measure, Positive]] = field(default_factory=dict)
    #: The depth of the hypocentre, in km. With none, distances are to the epicentre.
    depth_km: Annotated[float, Range(-10, 1000)] | None = None
    #: By bridge, the sd of the logarithm of each measure in `shaking`.
    shaking_sd: dict[str, dict[Measure, NonNegative]] = field(default_factory=dict)
    #: What a file said of itself. Live estimation fills it in, to keep an event without its file.
    version: Version | None = None

    def prepare(self) -> None:
        self.event: Event | None = None
        self.report, self._depth_km = self.version, self.depth_km
        if self.file:
            gaps = {"latitude": self.lat, "longitude": self.lon}
            gaps |= {"magnitude": self.magnitude, "time": self.time_min}
            self.event = event = read_event(Path(self.file).expanduser(), self.event_id, gaps)
            self.report = event.version
            if self.shakes:
                self.lat, self.lon, self.magnitude = event.lat, event.lon, event.magnitude
                self.fault = event.fault or self.fault
                self._depth_km = self.depth_km if event.depth_km is None else event.depth_km
        elif self.scatter_sd is None:
            self.scatter_sd = "own" if self.shaking_sd else 0.0
        #: None where each bridge has its own.
        self._scatter_sd = None if self.scatter_sd == "own" else self.scatter_sd
        super().prepare()

    def plain_settings(self) -> dict[str, Any]:
        """Without the settings that are newer than stored results and checkpoints, if unused."""
        found = super().plain_settings().items()
        return {k: v for k, v in found if k not in _ONLY_IF_SET or v not in (None, {})}

    @property
    def shakes(self) -> bool:
        """False for an event that was deleted, or is no earthquake."""
        return self.report is None or self.report.shakes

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
        return {measure: max(value, FAINTEST) for measure, value in found.items()}

    def _given_sds(self, name: str, place: Place | None) -> dict[Any, float]:
        """The sds of the logarithms of that shaking, as far as they are known."""
        own = self.shaking_sd.get(name, {})
        if name in self.shaking or not (self.event and self.event.shakemap and place):
            return own
        mapped: dict[Any, float] = self.event.shakemap.sds_at(*place)
        return mapped | own

    def without_file(self, road: Road) -> dict[str, Any]:
        """Settings that give this road's bridges the same shaking, without reading the file."""
        places = {name: road.place_of(each) for name, each in road.bridges.items()}
        found = {**plain(self), "file": None, "event_id": None, "version": plain(self.report)}
        found["scatter_sd"] = "own" if self._scatter_sd is None else self._scatter_sd
        for key, read in (("shaking", self._given), ("shaking_sd", self._given_sds)):
            found[key] = {name: own for name, at in places.items() if (own := read(name, at))}
        return found | {"depth_km": self._depth_km}

    def in_words(self) -> str:
        """Such as "M 6.9 at 37.04, -121.88 (nc216859, a ShakeMap)"."""
        said = "Given shaking" if self.magnitude is None else f"M {self.magnitude:g}"
        said += f" at {self.lat:g}, {self.lon:g}" if self.place else ""
        if not (report := self.report):
            return said
        name = self.event.title or self.event.id if self.event else " = ".join(report.ids)
        about = [name, *["a ShakeMap"] * report.is_map, *["a scenario"] * (report.kind == SCENARIO)]
        return f"{said} ({'; '.join(filter(None, about))})"

    def cautions(self) -> list[str]:
        """A warning if the event is not a real earthquake."""
        if self.report is None or (self.shakes and self.report.kind != SCENARIO):
            return []
        name = f"{self.event.id} in {self.file}" if self.event else " = ".join(self.report.ids)
        if self.shakes:
            return [f"Warning: the event {name} is a scenario or a test, and is used as if real."]
        kind = self.report.kind
        what = "was deleted (not existing)" if kind == DELETED else f"is no earthquake ({kind})"
        return [f"Warning: the event {name} {what}, so it damages nothing."]

    def _scatter_notes(self, road: Road, needed: Mapping[str, Sequence[str]]) -> list[str]:
        known, lacking = [], set[str]()
        for name, measures in needed.items():
            place = road.place_of(road.bridges[name])
            if self._given(name, place) is not None:
                sds = self._given_sds(name, place)
                known += [sds[each] for each in measures if each in sds]
                lacking |= set(measures) - sds.keys()
        notes = []
        if known:
            span = " to ".join(dict.fromkeys(f"{each(known):.2f}" for each in (min, max)))
            notes.append(f"The shaking has its own scatter: an sd of {span} in its logarithm.")
        if lacking:
            notes.append(
                f"Warning: no uncertainty is given for {', '.join(sorted(lacking))}, so it is "
                "taken as exact: zip uncertainty.xml with the grid, or set scatter_sd."
            )
        return notes

    def notes(self, road: Road, needed: Mapping[str, Sequence[str]] | None = None) -> list[str]:
        """What a file said, and where the attenuation law is used beyond its data.

        `needed` has the measures that each bridge's class asks for.
        """
        notes, event = self.cautions(), self.event
        if event:
            place = f"{event.lat:g}, {event.lon:g}"
            how = "a ShakeMap" if event.shakemap else f"taken as {self.fault}"
            notes.append(
                f"Read {self.file}: event {event.id}, M {event.magnitude:g} at {place}, {how}."
            )
            if event.filled:
                notes.append(f"It gives no {' or '.join(event.filled)}, so the settings do.")
        if self._scatter_sd is None:
            notes += self._scatter_notes(road, needed or {})
        if not road.bridges:
            notes.append("Warning: the road has no bridge, so the earthquake changes nothing.")
        depth = max(self._depth_km or 0, 0)
        by_law = {
            name: math.hypot(self.distance_km(name, bridge, road.place_of(bridge)), depth)
            for name, bridge in road.bridges.items()
            if self._given(name, road.place_of(bridge)) is None
        }
        if spectral := [
            name for name in by_law if set((needed or {}).get(name, ())) & set(_SPECTRAL)
        ]:
            notes.append(
                "With no ShakeMap, spectral accelerations are rough: they are Boore and others' "
                "(2014), for a rupture that may lie any way."
            )
            by_law = {name: km for name, km in by_law.items() if name not in spectral}
        if by_law and self._depth_km is not None:
            notes.append(
                f"With no rupture, distances are to the hypocentre, at a depth of {depth:g} km."
            )
        elif by_law and self.report:
            notes.append("With no depth known, distances are to the epicentre: set depth_km.")
        if by_law and self._scatter_sd is None:
            notes.append("The shaking has Campbell's own scatter: 0.39 to 0.55 in its logarithm.")
        beyond = []
        if by_law and not _MAGNITUDES[0] <= (self.magnitude or 0) <= _MAGNITUDES[1]:
            beyond.append(f"the magnitude is {self.magnitude:g}")
        if by_law and depth > _DEEPEST_KM:
            beyond.append(f"the depth is {depth:g} km")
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

        Gives the probabilities (cases,), and the three errors (3, cases). Where the scatter is
        each bridge's own, the last is in sds.
        """
        scatter = 1.0 if self._scatter_sd is None else self._scatter_sd
        sds = self.magnitude_sd, self.distance_sd_km, scatter
        rules = [normal_rule(sd) for sd in sds]
        errors = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
        weights = np.meshgrid(*(weights for _, weights in rules), indexing="ij")
        return np.prod(weights, axis=0).ravel(), np.reshape(errors, (len(rules), -1))

    def distance_km(self, name: str, bridge: Bridge, place: Place | None) -> float:
        """From the epicentre: by coordinates where both have them."""
        if self.place and place:
            return float(great_circle_km(self.place, place))
        if self.place:
            raise SettingError("", f"has an epicentre, so bridge {name} needs its lat and lon")
        if bridge.distance_km is None:
            raise SettingError("", f"needs its lat and lon, or else bridge {name} a distance_km")
        return bridge.distance_km

    def intensities(
        self,
        name: str,
        bridge: Bridge,
        place: Place | None,
        errors: Array,
        needed: Sequence[str] = (),
    ) -> dict[Measure, Array]:
        """The measures that are known at a bridge, in each case: (cases,).

        From an epicentre, spectral accelerations are computed only if one is `needed`.
        """
        is_own = self._scatter_sd is None
        if (given := self._given(name, place)) is not None:
            sds = self._given_sds(name, place) if is_own else dict.fromkeys(given, 1.0)
            return {
                key: value * np.exp(sds.get(key, 0) * errors[2]) for key, value in given.items()
            }
        if self.magnitude is None:
            raise SettingError("magnitude", f"is required, since no shaking is given for {name}")
        distance = self.distance_km(name, bridge, place) + errors[1]
        magnitude, found = self.magnitude + errors[0], dict[Measure, Array]()
        if set(needed) & set(_SPECTRAL):
            km = mean_rupture_km(magnitude, abs(distance))
            for measure in _SPECTRAL:
                median = boore_median(measure, magnitude, km, VS30[bridge.site], self.fault)
                found[measure] = median * np.exp(errors[2] * (boore_sd(measure) if is_own else 1))
        if self._depth_km is not None:
            distance = np.hypot(distance, max(self._depth_km, 0))
        distance = np.maximum(distance, _NEAREST_KM)
        pga = campbell_pga(magnitude, distance, bridge.site, self.fault)
        return found | {"pga": pga * np.exp(errors[2] * (campbell_sd(pga) if is_own else 1))}


def normal_rule(sd: float) -> tuple[Array, Array]:
    """Nodes and weights that integrate a smooth function of a normal error."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES if sd else 1)
    return sd * nodes, weights / weights.sum()


# Several reports may be of one event, and a later one revises or withdraws an earlier.

Settings = dict[str, Any]
_SOLUTION = ("lat", "lon", "magnitude", "shaking")


def standing_quakes(given: Mapping[str, Quake], notes: list[str]) -> dict[str, Quake]:
    """One for each real event, by its key: its latest version, from its earliest minute."""
    keys, quakes = list(given), list(given.values())
    found = {}
    for reports in by_event([quake.report or Version(ids=[]) for quake in quakes]):
        quake, key = copy.copy(quakes[reports.standing]), keys[reports.standing]
        if len(reports.places) > 1:
            listed = " and ".join(quakes[each].file or "a live report" for each in reports.places)
            used = quake.file or "the live report"
            notes.append(f"{listed} are one event, with no aftershock: {used} stands.")
        if quake.shakes:
            minutes = [quakes[each].time_min for each in reports.places if quakes[each].shakes]
            quake.time_min = min((each for each in minutes if each is not None), default=None)
            found[key] = quake
        else:
            notes += quake.cautions()
    return found


def revised(
    events: Mapping[str, Settings], name: str, settings: Settings
) -> tuple[dict[str, Settings], str | None]:
    """The events of a live run after one more report. See `Shakeable`."""
    names, reports = [*events, name], [*events.values(), settings]
    versions = [
        build(Version, each.get("version") or {"ids": [key.lower()]})
        for key, each in zip(names, reports, strict=True)
    ]
    new = len(events)
    own = next(each for each in by_event(versions) if new in each.places)
    earlier, standing = own.places[:-1], own.standing
    if not earlier:
        key = name if name not in events else f"{name} ({new + 1})"  # Another network's code.
        return {**events, key: settings}, None if versions[new].shakes else ""
    entry, before = dict(reports[standing]), reports[earlier[0]]
    # A checkpoint from before versions were kept goes on with the numbers that it had.
    is_repeat = "version" not in before and all(before.get(k) == entry.get(k) for k in _SOLUTION)
    if is_repeat and versions[standing].shakes:
        entry = dict(before)
    minutes = [reports[each]["time_min"] for each in own.places if versions[each].shakes]
    entry["time_min"] = min(minutes, default=before["time_min"])
    entry["version"] = plain(versions[standing]) | {"ids": sorted(own.ids)}
    # The event keeps its first name and place, so that the order of random draws stays.
    after = {
        names[each]: entry if each == earlier[0] else reports[each]
        for each in range(new)
        if each not in earlier[1:]
    }
    if standing != new:
        return after, f"The report of {name} is not used: the one already given stands."
    if not versions[new].shakes:
        was_acting = any(versions[each].shakes for each in earlier)
        return after, f"The event {name} is withdrawn, with the damage it implied." * was_acting
    if len(earlier) == 1 and entry | {"version": None} == before | {"version": None}:
        return after, ""
    known = " and ".join(names[each] for each in earlier)
    acts = f"It is no aftershock, and acts from minute {entry['time_min']:g}."
    return after, f"The event {name} replaces the earlier report of {known}. {acts}"
