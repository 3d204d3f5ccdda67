"""From a detector file to the settings of a model and its stations.

`CorridorFit` does this. The functions before it lay out the road, and place its bridges.
"""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import InputError, SettingError, under
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.registry import create
from filterbench.plugins.settings import Finite, build, coerce, merged, plain

from ..earthquake.bridges import bridge_settings, is_yaml, read_bridges
from ..earthquake.hazard import Quake
from ..io.detectors import Detectors
from ..io.inventory import read_inventory
from ..io.options import POSITIONS, km_per_unit
from ..road.network import EARTH_RADIUS_KM, Road
from ..verdicts.road_filter import LEAST_DAMAGE
from .calibration import (
    FREE_SPEED_LIMITS,
    SURE_SCORE,
    direction_score,
    fit_capacities,
    fit_diagram,
    fit_flow,
    fit_local_sd,
    fit_noise,
    fit_speed,
    fit_speed_noise,
    headroom,
)
from .density import DensityRule
from .history.past import Past
from .route import FARTHEST_BRIDGE_KM, on_route, projected
from .settings import DetectorSettings

# The road under a corridor's stations, and the bridges on it.

_CELL_KM = 0.2  # Finer than the CFL bound asks, since waves of a kilometre must survive.
_FINEST_KM = 0.08
_MOST_CELLS, _MOST_SUBSTEPS, _FASTEST_KMH = 2000, 150, 150
_MISPLACED_KM = 5.0  # More than rounded coordinates or a realigned road explain.
_LONGEST_EXTENSION_KM = 10.0  # A bridge further beyond the stations is more likely a wrong unit.


@dataclass
class Axis:
    """From positions as the file gives them (in km) to km along the road."""

    origin_km: float
    sign: int

    def __call__(self, positions_km: Array) -> Array:
        return self.sign * (positions_km - self.origin_km)


def cell_km(length_km: float, interval: float, apart_km: float = math.inf) -> float:
    """The length of a cell. If that is affordable, places `apart_km` apart get one each."""
    wanted = min(_CELL_KM, max(0.95 * apart_km, _FINEST_KM))
    return max(wanted, length_km / _MOST_CELLS, _FASTEST_KMH * interval / 3600 / _MOST_SUBSTEPS)


def has_own_links(road: Mapping[str, Any]) -> bool:
    """Whether the user gives links, and not just changes to the guessed link `corridor`."""
    links = road.get("links", {})
    return bool(links.keys() - {"corridor"} or "length_km" in links.get("corridor", {}))


def lay_out(
    given: Mapping[str, Any],
    guesses: Mapping[str, Any],
    axis: Axis,
    stations: pd.DataFrame,
    cell: float,
) -> Road:
    """The user's road, with guesses for what it leaves out. `stations` has `km` along the road."""
    road = merged({**guesses, "links": {}} if has_own_links(given) else guesses, given)
    with under("model.road"):
        listed = _listed(road).items()
        road["bridges"] = {n: _placed(n, each, axis, stations, cell) for n, each in listed}
        built = build(Road, road)
        _check_coordinates(built, stations)
    for link in built.links.values():
        link.cells = link.cells or max(1, round(link.length_km / cell))
    return built


def _check_coordinates(road: Road, stations: pd.DataFrame) -> None:
    """Refuse a bridge whose coordinates, which set its shaking, belie its place along the road.

    Two places are no further apart in a straight line than by road. A bridge is held against the
    stations if they have coordinates, and else against the other bridges.
    """
    columns = ["lat", "lon", "km"]
    given = {name: [each.lat, each.lon, each.position_km] for name, each in road.bridges.items()}
    bridges = pd.DataFrame(list(given.values()), list(given), columns, float).dropna()
    known = stations.reindex(columns=columns).dropna()
    for name, (lat, lon, km) in bridges.iterrows():
        others = known if len(known) else bridges.drop(name)
        east = ((others.lon - lon + 180) % 360 - 180) * math.cos(math.radians(lat))
        straight = np.radians(np.hypot(east, others.lat - lat)) * EARTH_RADIUS_KM
        excess = (straight - abs(others.km - km))[abs(others.km - km).nsmallest(3).index]
        # Of two bridges that disagree, and no third, nothing says which is wrong.
        if len(others) > 1 and (least := excess.min()) > _MISPLACED_KM:
            raise SettingError(
                f"bridges.{name}",
                f"its lat and lon lie at least {least:,.0f} km from its position along the road, "
                f"by the {'stations' if len(known) else 'other bridges'}: correct one or the other",
            )


def extent(
    road: Mapping[str, Any], axis: Axis, stations: pd.DataFrame, cell: float
) -> tuple[float, float]:
    """Where a guessed road has to start and end (km), to hold its stations and its bridges."""
    start, end = 0.0, float(stations.km.max()) + cell / 2
    lowest, highest = start - _LONGEST_EXTENSION_KM, end + _LONGEST_EXTENSION_KM
    with under("model.road"):
        for name, bridge in _listed(road).items():
            placed = _placed(name, bridge, axis, stations, cell)
            if lowest < (middle := placed.get("position_km", math.nan)) < highest:
                with under(f"bridges.{name}.length_km"):
                    half = coerce(placed["length_km"] or cell, Finite) / 2
                start = min(start, middle - half - cell) if middle - half < 0 else start
                end = max(end, middle + half + cell) if middle + half > end else end
    return start, end


def _listed(road: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    with under("bridges"):
        return dict(coerce(road.get("bridges", {}), dict[str, dict[str, Any]]))


def _placed(
    name: str, bridge: Mapping[str, Any], axis: Axis, stations: pd.DataFrame, cell: float
) -> dict[str, Any]:
    placed = {key: value for key, value in bridge.items() if key not in POSITIONS}
    if "link" in placed:
        return placed
    with under(f"bridges.{name}"):
        if column := next((key for key in POSITIONS if key in bridge), None):
            with under(column):
                along = float(axis(coerce(bridge[column], Finite) * km_per_unit(column)))
        elif {"lat", "lon"} <= bridge.keys() & set(stations.columns):
            along = _projected(
                coerce(bridge["lat"], Finite), coerce(bridge["lon"], Finite), stations
            )
        else:
            problem = f"needs one of {', '.join(POSITIONS)}, since the stations have no coordinates"
            raise SettingError("", problem)
    return {"length_km": cell, **placed, "position_km": along}


def _projected(lat: float, lon: float, stations: pd.DataFrame) -> float:
    along, away = projected(lat, lon, stations)
    if away > FARTHEST_BRIDGE_KM:
        raise SettingError("", f"is {away:.1f} km from the line of the stations; give its postmile")
    return along


class CorridorFit:
    """The settings `model` and `observation` of a corridor, fitted to its detector file.

    They are fitted to the `kept` stations alone, or to the history if there is one. The model has
    the `known` stations: the kept ones, and those that have a history.
    """

    def __init__(
        self,
        data: Detectors,
        settings: DetectorSettings,
        model: Mapping[str, Any],
        held_out: Indices | None = None,
        past: Past | None = None,
    ) -> None:
        self.data, self.notes, count = data, list(data.notes), len(data.stations)
        self.kept = np.unique([*range(0, count, settings.keep_every), count - 1])
        self.kept = self.kept if held_out is None else np.setdiff1d(self.kept, held_out)
        self.held_out = np.setdiff1d(np.arange(count), self.kept)
        given_values = data.of(self.kept, data.intervals)
        if not any(np.isfinite(v).any() for name, v in given_values.items() if name != "lanes"):
            raise InputError(f"{settings.file} has no usable reading. {' '.join(data.notes[1:])}")
        self.known, self.past = self.kept, past
        if past is not None:
            self.known = np.union1d(self.kept, np.flatnonzero(past.has_readings))
            given_values = self._with_silent_stations(given_values, past)
        #: The known stations' values, blank for those that are not kept; and what is fitted to.
        self.values = given_values
        self.fitted_to = values = given_values if past is None else self._history(past)
        with under("model.road"):
            given = coerce(model.get("road") or {}, dict[str, Any])
        self.rule = rule = DensityRule.fitted(
            values, settings.vehicle_length_m, settings.lanes or _lanes_of(given)
        )
        self.has_speed = "speed" in values and bool(np.isfinite(values["speed"]).any())

        density, flow = rule.per_lane(values), None
        if "flow" in values and rule.source != "flow":
            flow = rule.flow_per_lane(values)
        elif self.has_speed and rule.source != "speed":
            flow = density * values["speed"]
        diagram, fitted = fit_diagram(density, flow)
        file_km = data.positions_km
        if (length := float(np.ptp(file_km))) <= 0:
            raise InputError(f"{settings.file} has all its stations at one position")
        critical = diagram["capacity_vph_per_lane"] / diagram["free_speed_kmh"]
        sign = self._direction(
            settings, direction_score(file_km[self.known], density, flow, critical, data.interval)
        )

        # With history each station has its own bias, so each needs a cell of its own.
        closest = float(np.diff(np.unique(file_km)).min()) if past else np.inf
        cell = cell_km(length, data.interval, closest)
        listed, overpasses = self._bridges(model, data.stations.assign(km=sign * file_km))
        given = merged(given, {"bridges": listed}) if listed else given
        self.direction = "increasing" if sign > 0 else "decreasing"
        self.axis = axis = self._axis(settings, given, file_km, sign, cell)
        self.along_km = axis(file_km)
        stations = data.stations.assign(km=self.along_km)
        length = extent(given, axis, stations, cell)[1]
        links = {"corridor": {"length_km": length, "lanes": rule.lanes}}
        road = lay_out(given, diagram | {"links": links}, axis, stations, cell)
        self._note_road(road, given, fitted)
        self._check_stations(road, density)

        with np.errstate(divide="ignore", invalid="ignore"):
            speed = (
                values["speed"]
                if self.has_speed
                else None
                if flow is None
                else flow / density.clip(1)
            )
        fit = None if speed is None else fit_speed(density, np.where(density > 1, speed, np.nan))
        places = self.along_km[self.known].tolist()
        guesses = {"stations_km": places, "speed_kmh": plain(fit[0]) if fit else None}
        guesses |= fit_noise(density, data.interval)
        guesses["local_sd"] = fit_local_sd(density, file_km[self.known], data.interval)
        # If the density was derived from the speed, the speed is no independent reading.
        has_offset = self.has_speed and rule.source != "speed"
        if fit and has_offset:
            guesses |= fit_speed_noise(density, values["speed"], fit[0], data.interval)
        self.model = merged(guesses, {key: v for key, v in model.items() if v is not None})
        self.model |= {"road": plain(road), "bridges_file": None, "step_seconds": data.interval}
        self.model |= self._timed_quakes(model)
        if overpasses:
            self.model["overpasses"] = {
                name: _placed(name, each, axis, stations, cell)["position_km"]
                for name, each in overpasses.items()
            }
        self.observation: dict[str, Any] = {
            "density_at": places,
            "speed_at": places * self.has_speed,
        }
        if "speed_sd" not in guesses:
            self.observation["speed_sigma"] = fit[1] if fit else 10.0
        self.has_flow = "flow" in values and bool(np.isfinite(values["flow"]).any())
        self.observation |= {
            "flow_at": places * self.has_flow,
            "speed_only": rule.source == "speed",
        }
        # Likewise, filters get the flow only if the density was not derived from it.
        if fit and flow is not None and self.has_flow and rule.source in ("density", "occupancy"):
            by_station = values["speed"] if self.has_speed else fit[0](density)
            self.observation |= fit_flow(density, by_station, flow)
        self.observation |= self._station_settings(density, flow, road)

    def _bridges(
        self, model: Mapping[str, Any], stations: pd.DataFrame
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The settings of those in `bridges_file` that are on the road, and of those over it."""
        path, route = Path(model.get("bridges_file") or "").expanduser(), model.get("route")
        if route is None:
            return read_bridges(path, self.notes) if model.get("bridges_file") else {}, {}
        if not model.get("bridges_file") or is_yaml(path):
            raise SettingError("model.route", "needs an inventory or a table as model.bridges_file")
        own, over = on_route(read_inventory(path, self.notes), str(route), stations, self.notes)
        return bridge_settings(own), bridge_settings(over)

    def _with_silent_stations(self, values: Mapping[str, Array], past: Past) -> dict[str, Array]:
        whole = {}
        for name in dict.fromkeys([*values, *past.values]):
            whole[name] = np.full((self.data.intervals, len(self.known)), np.nan)
            whole[name][:, self.known.searchsorted(self.kept)] = values.get(name, np.nan)
        return whole

    def _history(self, past: Past) -> dict[str, Array]:
        """The known stations' past. Where one has none, its present readings follow."""
        is_new, blank = ~past.has_readings[self.known], np.full(len(past.seconds), np.nan)[:, None]
        rows = slice(None if is_new.any() else 0)
        return {
            name: np.vstack(
                [
                    past.values[name][:, self.known] if name in past.values else blank + is_new,
                    np.where(is_new, present, np.nan)[rows],
                ]
            )
            for name, present in self.values.items()
        }

    def _station_settings(self, density: Array, flow: Array | None, road: Road) -> dict[str, Any]:
        """Each station's name, lanes, capacity and critical density, as observation settings."""
        values, data = self.fitted_to, self.data
        lanes = pd.DataFrame(values.get("lanes", np.full((1, len(self.known)), np.nan)))
        found: dict[str, Any] = {"names": list(map(str, data.stations.index[self.known]))}
        found["lanes"] = lanes.median().fillna(self.rule.lanes).tolist()
        found["vehicle_length_m"] = self.rule.vehicle_length_m
        if flow is not None:
            occupancy = values.get("occupancy") if self.rule.source == "occupancy" else None
            fitted = fit_capacities(
                flow, density, occupancy, data.interval, road.capacity_vph_per_lane
            )
            speed_share = values.get("speed", flow * np.nan) / road.free_speed_kmh
            calm = np.arange(1, len(flow) + 1) * data.interval / 60 <= self._first_shock()
            calm |= self.past is not None
            more = headroom(flow[calm], speed_share[calm], data.interval, fitted[0])
            normals = np.round(np.multiply(fitted, [[more], [np.sqrt(more)]]), 1).clip(1)
            found["capacities"], found["critical_densities"] = normals.tolist()
        return found

    def _first_shock(self) -> float:
        """The minute of the first one that may have damaged a bridge; with no bridges, of any."""
        if not self.model["quake"] and not self.model["aftershocks"]:
            return np.inf
        shocks = create("model", self.model).shocks.past(sys.maxsize)
        felt = (s for s in shocks if not s.exceedance.size or s.exceedance.max() > LEAST_DAMAGE)
        return min((shock.minute for shock in felt), default=np.inf)

    def _direction(self, settings: DetectorSettings, score: float) -> int:
        found = "increasing" if score > 0 else "decreasing"
        direction, why = (
            settings.direction or self.data.direction or (self.past and self.past.direction),
            "as given",
        )
        if direction is None and abs(score) < SURE_SCORE:
            raise SettingError(
                "detectors.direction",
                "is required, since the readings do not show which way the traffic moves: "
                f"increasing or decreasing {self.data.position_column}",
            )
        if direction is None:
            direction, why = found, f"from how waves travel ({abs(score):.0f} sd)"
        elif direction != found and abs(score) >= SURE_SCORE:
            self.notes.append(f"Warning: waves travel as if the direction were {found}.")
        self.notes.append(
            f"Assumed: traffic moves toward {direction} {self.data.position_column}, {why}."
        )
        return 1 if direction == "increasing" else -1

    def _axis(
        self,
        settings: DetectorSettings,
        road: Mapping[str, Any],
        file_km: Array,
        sign: int,
        cell: float,
    ) -> Axis:
        first, per_unit = file_km[0 if sign > 0 else -1], km_per_unit(self.data.position_column)
        origin = first if has_own_links(road) else first - sign * cell / 2
        if has_own_links(road) and self.data.position_column == "position_km" and sign > 0:
            with under("model.road"):
                links = build(
                    Road, {key: v for key, v in road.items() if key in ("links", "nodes")}
                ).links
            if first >= 0 and file_km[-1] <= sum(link.length_km for link in links.values()):
                origin = 0.0
        if not has_own_links(road):
            axis = Axis(float(origin), sign)
            origin += (
                sign * extent(road, axis, self.data.stations.assign(km=axis(file_km)), cell)[0]
            )
        origin = origin if settings.road_start is None else settings.road_start * per_unit
        self.notes.append(
            f"Assumed: km 0 of the road is at {self.data.position_column} {origin / per_unit:.5g}."
        )
        return Axis(float(origin), sign)

    def _check_stations(self, road: Road, density: Array) -> None:
        names, length = self.data.stations.index, sum(k.length_km for k in road.links.values())
        if (off := (self.along_km < -1e-9) | (self.along_km > length + 1e-9)).any():
            raise SettingError(
                "model.road",
                f"is {length:.4g} km long, and the station {names[off][0]} lies at km "
                f"{self.along_km[off][0]:.4g}: lengthen it, or set detectors.road_start",
            )
        if len(blind := names[self.known][np.isfinite(density).sum(axis=0) == 0]):
            self.notes.append(f"Warning: these stations give no density: {', '.join(blind[:20])}.")
        if road.free_speed_kmh in FREE_SPEED_LIMITS:
            self.notes.append("Warning: the free speed is at its limit; check the columns' units.")

    def _note_road(self, road: Road, given: Mapping[str, Any], fitted: set[str]) -> None:
        speed_is, capacity_is = (
            "given" if key in given else "fitted" if key in fitted else "a default"
            for key in ("free_speed_kmh", "capacity_vph_per_lane")
        )
        links = road.links.values()
        lanes = "/".join(map(str, sorted({link.lanes for link in links})))
        self.notes.append(
            f"Assumed: {self.rule.describe()}. The road has "
            f"{sum(k.length_km for k in links):.1f} km and "
            f"{lanes} lane{'s' * (lanes != '1')}, to which all readings are scaled; free speed "
            f"{road.free_speed_kmh:g} km/h ({speed_is}), "
            f"capacity {road.capacity_vph_per_lane:g} veh/h/lane ({capacity_is}), jam density "
            f"{road.jam_density_vpkm_per_lane:g} veh/km/lane."
        )

    def _timed_quakes(self, model: Mapping[str, Any]) -> dict[str, Any]:
        """Event files placed on the readings' clock."""
        timed = [
            self._timed(q, f"aftershocks.{i}") for i, q in enumerate(model.get("aftershocks") or [])
        ]
        return {"quake": self._timed(model.get("quake"), "quake"), "aftershocks": timed}

    def _timed(self, given: Any, key: str) -> Any:
        length = len(next(iter(self.data.values.values()))) * self.data.interval / 60
        if not isinstance(given, Mapping):
            return given
        if (stated := given.get("time_min")) is not None:
            if isinstance(stated, int | float) and stated >= length and self.data.settled.file:
                self.notes.append(
                    f"Warning: model.{key} comes after the readings' {length:g} minutes."
                )
            return given
        with under(f"model.{key}"):
            event = build(Quake, given).event
            if event is None or not event.version.shakes:
                return given
            if not self.data.absolute:
                raise SettingError(
                    "time_min",
                    "the event's time is UTC and the readings' times have no zone: set this "
                    "(minutes from the first reading), or detectors.timezone",
                )
            minute = (event.time - self.data.start) / 60
            if minute >= length:
                late = f"the event is {(minute - length) / 60:.1f} h after the last reading"
                raise SettingError("time_min", f"{late}: set this, or check detectors.timezone")
        if minute < 0:
            self.notes.append(
                f"Warning: event {event.id} is {-minute / 60:.1f} h before the first reading."
            )
        return {**given, "time_min": max(minute, 0)}


def _lanes_of(road: Mapping[str, Any]) -> int | None:
    """The lane count of a road that the user gives, if it has just one."""
    with under("model.road.links"):
        links = coerce(road.get("links", {}), dict[str, dict[str, Any]])
    counts = {link["lanes"] for link in links.values() if type(link.get("lanes")) is int}
    return max(counts.pop(), 1) if len(counts) == 1 else None
