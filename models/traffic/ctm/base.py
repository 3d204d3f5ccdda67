"""`RoadModel`, the base of every model of a road: its cells, bridges and earthquakes.

Before it come two things that it uses: the landmarks for pictures, and the members' uncertainty.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.random import Generator

from filterbench.core.interfaces import Model
from filterbench.core.protocols import Summary
from filterbench.errors import SettingError, under, unknown
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.settings import (
    Configurable,
    NonNegative,
    Positive,
    Probability,
    Range,
    build,
    plain,
)

from ..earthquake.damage import Damage, Shock, Shocks, extensive_share
from ..earthquake.fragility import BRIDGE_CLASSES, CapacityFactors, Fragility, HazusClass, class_key
from ..earthquake.hazard import Place, Quake, revised, standing_quakes
from ..road.grid import Grid
from ..road.network import EARTH_RADIUS_KM, Road
from .state import summaries

# What pictures of a road mark.


def landmarks(road: Road, grid: Grid, quakes: Sequence[Quake]) -> dict[str, Any]:
    """Bridges and earthquakes; and where all nodes have coordinates, a map in km east and north."""
    spans = zip(road.bridges, map(grid.span_km, grid.bridge_links), strict=True)
    marks: dict[str, Any] = {
        "spans": [(name, *span) for name, span in spans],
        "events": [("earthquake", quake.minute) for quake in quakes],
    }
    sentences = {
        "Dotted lines bound a bridge.": road.bridges,
        "A dashed line marks an earthquake.": quakes,
        "The links are laid end to end.": not grid.is_one_line,
    }
    marks["caption"] = " ".join(text for text, applies in sentences.items() if applies)
    ends = [road.ends(name) for name in road.links]
    if all(ends):
        origin = ends[0][0]
        marks["links"] = [
            (name, *grid.span_km(index), *(_offset_km(origin, end) for end in ends[index]))
            for index, name in enumerate(road.links)
        ]
        marks["epicentres"] = [_offset_km(origin, quake.place) for quake in quakes if quake.place]
    return marks


def _offset_km(origin: Place, place: Place) -> tuple[float, float]:
    north, east = (
        math.radians(b - a) * EARTH_RADIUS_KM for a, b in zip(origin, place, strict=True)
    )
    return east * math.cos(math.radians(origin[0])), north


# How members of a road model differ from each other.

CUT_SD = 3.0
RelativeSd = Annotated[float, Range(0, 0.1)]


class Uncertainty(Configurable):
    """Standard deviations. The defaults are those of the I-155 experiment."""

    #: Of each member's free speed on each link, as a share of the nominal one; cut at 3 sd.
    free_speed: RelativeSd = 0.03
    #: Of its capacity, likewise.
    capacity: RelativeSd = 0.05
    #: Of its jam density, likewise.
    jam_density: RelativeSd = 0.05
    #: Of each cell's density at time 0, in veh/km.
    initial_vpkm: Annotated[float, Range(0, 1000)] = 20.0
    #: Of the densities at time 0 in the ghost cells, just beyond the road's ends, in veh/km.
    initial_boundary_vpkm: Annotated[float, Range(0, 1000)] = 10.0
    #: Of the ghost cells' densities, redrawn every step, as a share of the nominal ones.
    boundary: NonNegative = 0.25
    #: Of each step's change in those densities where a filter estimates them, as the same share.
    boundary_walk: NonNegative = 0.02
    #: Of each step's change in an estimated free speed, capacity or jam density, as a share of that
    #: one's sd above.
    diagram_walk: NonNegative = 0.02
    #: Of the flow that a cell sends in free flow, at every edge and step, in veh/h.
    free_flow_vph: NonNegative = 50.0
    #: Of a flow at capacity, in veh/h.
    at_capacity_vph: NonNegative = 100.0
    #: Of the flow that a cell receives in congestion, in veh/h.
    congested_vph: NonNegative = 150.0


def truncated_normal(
    mean: Array, sd: Array | float, low: Array, high: Array, members: int, rng: Generator
) -> Array:
    """(members, len(mean)) normals, each redrawn until it lies within its limits."""
    mean, sd = np.broadcast_arrays(mean, sd)
    values = rng.standard_normal((members, len(mean)))
    values *= sd
    values += mean
    # NumPy searches one axis several times quicker than two.
    rows, columns = np.divmod(np.flatnonzero((values < low) | (values > high)), len(mean))
    while len(rows):
        values[rows, columns] = again = mean[columns] + sd[columns] * rng.standard_normal(len(rows))
        outside = (again < low[columns]) | (again > high[columns])
        rows, columns = rows[outside], columns[outside]
    return values


def smoothed(values: Array, least_sd: Array, rng: Generator, kept: float = 0.9) -> Array:
    """New values (members, parts) near the old, of the same mean and sd (Liu and West 2001).

    Repeated resampling would shrink that sd to nothing, so `least_sd` is its floor.
    """
    sd = np.sqrt(1 - kept**2) * np.maximum(values.std(axis=0), least_sd)
    near: Array = kept * values + (1 - kept) * values.mean(axis=0)
    near += sd * rng.standard_normal(values.shape)
    return near


# The base class.

_PAPERS_FACTORS = (1, 0.75, 0.5, 0)


@well_behaved
class RoadModel(Model):
    """Its state starts with each cell's density, in veh/km over all lanes."""

    #: The links, nodes and bridges. `model.road_file=FILE` reads them from YAML.
    road: Road
    #: A table or YAML file of further bridges, each with a `name` and the keys of `road.bridges`.
    bridges_file: str | None = None
    #: The length of one step, in s.
    step_seconds: Positive = 15.0
    #: Of `ctm`: every cell's nominal density at time 0, in veh/km. With null, it is the free flow
    #: that the demand implies.
    initial_density: NonNegative | None = 10.0
    #: Of `ctm`: the nominal density before an entry that has no `demand_vph`, in veh/km.
    upstream_density: NonNegative = 30.0
    #: Of `ctm`: the nominal density beyond each exit, in veh/km.
    downstream_density: NonNegative = 10.0
    #: Of `ctm`: multiplies the demand at every entry.
    demand_factor: NonNegative = 1.0
    #: How the members of `ctm` differ from each other.
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    #: Whether the model runs with no noise, as a twin experiment's truth does.
    deterministic: bool = False
    #: The earthquake, if there is one.
    quake: Quake | None = None
    #: Later earthquakes. Each can only make a bridge's state worse.
    aftershocks: list[Quake] = field(default_factory=list)
    #: Whether the model is told of the earthquakes. If not, it takes the bridges to be intact.
    quake_input: bool = True
    #: What really happens to the bridges, usually set as `truth.damage`: one state for all;
    #: `prior`, to draw it for each run; or by bridge, a state or a list with one for each shock.
    damage: Damage | None = None
    #: Where a filter estimates the damage: the probability that it is drawn again from the prior,
    #: in each step.
    damage_redraw: Probability = 0.002
    #: Bridge classes of your own, by name.
    fragility: dict[str, Fragility] = field(default_factory=dict)
    #: The share of a bridge's capacity and jam density that is left by insignificant, medium, high
    #: and total damage.
    capacity_factors: CapacityFactors = _PAPERS_FACTORS

    time_units = "min"

    def prepare(self) -> None:
        sd, self._notes = self.uncertainty, list[str]()
        if self.bridges_file:
            from ..earthquake.bridges import read_bridges

            bridges = read_bridges(Path(self.bridges_file).expanduser(), self._notes)
            with under("road"):
                self.road = build(
                    Road, plain(self.road) | {"bridges": plain(self.road.bridges) | bridges}
                )
            self.bridges_file = None  # Its bridges are now in `road`.
        with under("road"):
            self.grid = Grid(self.road, self.step_seconds / 3600, 1 + CUT_SD * sd.free_speed)
        self._prepare_damage()

    def _prepare_damage(self) -> None:
        classes = []
        for name, bridge in self.road.bridges.items():
            built_in = BRIDGE_CLASSES.get(class_key(bridge.class_))
            found = self.fragility.get(bridge.class_, built_in)
            if found is None:
                problem = unknown("bridge class", bridge.class_, [*self.fragility, *BRIDGE_CLASSES])
                raise SettingError(f"road.bridges.{name}.class", problem)
            classes.append(found)
        later = {f"aftershocks.{index}": each for index, each in enumerate(self.aftershocks)}
        given = ({"quake": self.quake} if self.quake else {}) | later
        self._quakes, shocks = standing_quakes(given, self._notes), []
        needed = {name: own.measures for name, own in zip(self.road.bridges, classes, strict=True)}
        for key, quake in self._quakes.items():
            with under(key):
                shocks.append(Shock(quake, self.first_step(quake.minute), self.road, classes))
            self._notes += [n for n in quake.notes(self.road, needed) if n not in self._notes]
        factors = [
            each.factors(extensive_share(shocks, index))
            if isinstance(each, HazusClass) and self.capacity_factors == _PAPERS_FACTORS
            else each.capacity_factors or self.capacity_factors
            for index, each in enumerate(classes)
        ]
        #: The share of its capacity that each state leaves a bridge, (bridges, 4).
        self.factors = np.array(factors, float).reshape(-1, 4)
        is_told = self.quake_input or self.damage is not None
        self.shocks = Shocks(shocks if is_told else [], list(self.road.bridges))
        #: The states after 0, 1, ... shocks, where `damage` fixes them.
        self.schedule: Array | None = None
        if self.damage is not None and self.damage != "prior":
            with under("damage"):
                self.schedule = self.shocks.schedule(self.damage)

    def first_step(self, minute: float) -> int:
        """The first step that starts at or after a time."""
        return math.ceil(minute * 60 / self.step_seconds - 1e-9) + 1

    def time(self, t: Array) -> Array:
        return t * self.step_seconds / 60

    @abstractmethod
    def capacity_left(self, ensemble: Array) -> Array:
        """The share of each stretch's capacity that is left, (stretches, members)."""

    @abstractmethod
    def speeds(self, ensemble: Array, cells: Indices | slice) -> Array:
        """(members, cells), in km/h."""

    def notes(self) -> list[str]:
        return self._notes

    def event_settings(self, path: Path, event_id: str | None) -> tuple[str, float, dict[str, Any]]:
        if not self.road.bridges:
            raise SettingError(
                "model.bridges_file", "is required for an event: the road has no bridge"
            )
        quake = Quake(file=str(path), event_id=event_id)
        assert quake.event is not None
        when = quake.event.time if quake.shakes else 0.0  # A deleted event may have no time.
        return quake.event.id, when, quake.without_file(self.road) | {"time_min": 0.0}

    def revised_events(
        self, events: Mapping[str, dict[str, Any]], name: str, settings: dict[str, Any]
    ) -> tuple[dict[str, dict[str, Any]], str | None]:
        after, note = revised(events, name, settings)
        own = [each.report for each in (self.quake, *self.aftershocks) if each and each.report]
        is_own = any(set(each.ids) & set(settings["version"]["ids"]) for each in own)
        return after, "" if note is None and is_own else note

    def with_events(self, events: Sequence[dict[str, Any]]) -> Self:
        later: list[Any] = [*self.aftershocks, *events]
        return replace(self, aftershocks=later)

    def summaries(self, ensemble: Array) -> dict[str, Summary]:
        return summaries(self, ensemble)

    def landmarks(self) -> dict[str, Any]:
        quakes = list(self._quakes.values())
        severe = self.shocks.severe().round(4).tolist()
        return landmarks(self.road, self.grid, quakes) | {
            "quakes": [(quake.in_words(), quake.minute) for quake in quakes],
            "severe": dict(zip(self.road.bridges, severe, strict=True)),
        }
