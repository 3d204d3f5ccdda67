"""What every model of a road has: its cells, its bridges, and the earthquakes that shake them."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from filterbench.core.interfaces import Model
from filterbench.core.protocols import Summary
from filterbench.errors import SettingError, under, unknown
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.settings import NonNegative, Positive, Probability, build, plain

from ..earthquake.classes import BRIDGE_CLASSES, HazusClass, class_key
from ..earthquake.damage import Damage, Shock, Shocks, extensive_share
from ..earthquake.fragility import CapacityFactors, Fragility
from ..earthquake.hazard import Quake
from ..earthquake.sequence import revised, standing_quakes
from ..road import Road
from . import measures
from .grid import Grid
from .landmarks import landmarks
from .uncertainty import CUT_SD, Uncertainty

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
            from ..files.bridges import read_bridges

            bridges = read_bridges(Path(self.bridges_file).expanduser(), self._notes)
            with under("road"):
                self.road = build(
                    Road, plain(self.road) | {"bridges": plain(self.road.bridges) | bridges}
                )
            self.bridges_file = None  # The road holds them now.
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
        when = quake.event.time if quake.shakes else 0.0  # A deletion need not say when.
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
        return measures.summaries(self, ensemble)

    def landmarks(self) -> dict[str, Any]:
        return landmarks(self.road, self.grid, list(self._quakes.values()))
