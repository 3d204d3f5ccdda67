"""What a simulated case consists of. Times are in seconds since the road began to fill."""

from dataclasses import dataclass
from typing import Literal

CELL_M = 250
MINUTE_S = 60
#: About what leaves a queue on an intact road, as measured in SUMO.
LANE_CAPACITY_VPH = 2000

Bottleneck = Literal["lane drop", "heavy on-ramp"]
Fault = Literal["missing", "zeros", "frozen"]
#: The forms in which a filter can be given a case's readings.
Form = Literal["drawn", "five_minutes", "speeds", "five_minute_speeds"]


def centre_km(cell: int) -> float:
    return (cell + 0.5) * CELL_M / 1000


@dataclass(frozen=True)
class OnRamp:
    """It runs beside its cell as an acceleration lane."""

    cell: int
    #: Its demand over the demand at the road's entry.
    ratio: float


@dataclass(frozen=True)
class OffRamp:
    """It leaves at the upstream end of its cell."""

    cell: int
    share: float


@dataclass(frozen=True)
class Road:
    cells: int
    lanes: int
    on_ramps: tuple[OnRamp, ...] = ()
    off_ramps: tuple[OffRamp, ...] = ()
    bottleneck: Bottleneck | None = None
    #: The heavy on-ramp's cell, or the first cell that has a lane fewer.
    bottleneck_cell: int | None = None

    def lanes_at(self, cell: int) -> int:
        """The mainline's lanes, without any acceleration lane."""
        if self.bottleneck == "lane drop" and self.bottleneck_cell is not None:
            return self.lanes - (cell >= self.bottleneck_cell)
        return self.lanes

    def merges_at(self, cell: int) -> bool:
        return any(ramp.cell == cell for ramp in self.on_ramps)


@dataclass(frozen=True)
class Demand:
    """The flow that wants to enter the mainline. It changes linearly, and the ramps follow it."""

    first_vph: int
    last_vph: int


@dataclass(frozen=True)
class Station:
    name: str
    cell: int
    #: From the cell's upstream end.
    offset_m: int
    #: How it fails at the shock, for good.
    fault: Fault | None = None

    @property
    def position_km(self) -> float:
        return (self.cell * CELL_M + self.offset_m) / 1000


@dataclass(frozen=True)
class Bridge:
    """It fills one cell."""

    name: str
    cell: int
    bridge_class: str
    lanes_lost: int = 0

    @property
    def position_km(self) -> float:
        return centre_km(self.cell)


@dataclass(frozen=True)
class Drivers:
    """The parameters of SUMO's car following (Krauss). All but the last two are of cars alone."""

    headway_s: float = 1.1
    #: Krauss's sigma, from 0 for perfect driving to 1.
    dawdling: float = 0.5
    length_m: float = 4.6
    standing_gap_m: float = 2.5
    speed_limit_ms: float = 30
    truck_share: float = 0.07


@dataclass(frozen=True)
class Answer:
    """The verdicts that are right for a bridge, from one minute after the shock to another."""

    bridge: str
    first_minute: int
    last_minute: int
    right: tuple[str, ...]


@dataclass(frozen=True)
class Story:
    """What happens at the shock besides a loss of lanes. A plain case has the empty story."""

    name: str = ""
    #: The bridges that keep their lanes, but are crossed at walking pace.
    crawling: tuple[str, ...] = ()
    #: When traffic is first sent round the closed bridge, from the off-ramp to the on-ramp.
    detour_s: int | None = None
    #: For how long all traffic stops.
    halt_s: int = 0
    #: Where a crash leaves one lane.
    crash_cell: int | None = None
    #: Demand rises, and more of it takes the off-ramp than that can carry.
    evacuation: bool = False
    answers: tuple[Answer, ...] = ()


@dataclass(frozen=True)
class Case:
    number: int
    #: Of SUMO, and of the rows that go missing.
    seed: int
    road: Road
    demand: Demand
    stations: tuple[Station, ...]
    bridges: tuple[Bridge, ...]
    interval_s: int
    #: The readings start here, once the road has filled.
    start_s: int
    #: The earthquake, and the loss of lanes if there is one. It falls on a whole minute.
    shock_s: int
    end_s: int
    reopen_s: int | None = None
    #: The chance that any one row of readings is missing.
    missing_share: float = 0.0
    drivers: Drivers = Drivers()
    story: Story = Story()

    @property
    def damaged(self) -> tuple[Bridge, ...]:
        """The bridges that lose lanes."""
        return tuple(bridge for bridge in self.bridges if bridge.lanes_lost)

    @property
    def loss_end_s(self) -> int:
        return self.end_s if self.reopen_s is None else self.reopen_s

    def shuts(self, bridge: Bridge) -> bool:
        """Whether the bridge loses all its lanes."""
        return bridge.lanes_lost == self.road.lanes_at(bridge.cell)

    def describe(self) -> str:
        road, demand = self.road, self.demand
        flow = str(demand.first_vph)
        if demand.last_vph != demand.first_vph:
            flow += f" to {demand.last_vph}"
        parts = [
            f"{road.cells * CELL_M / 1000:g} km of {road.lanes} lanes",
            f"{flow} veh/h enter",
            f"{len(self.stations)} stations every {self.interval_s} s",
        ]
        if road.bottleneck_cell is not None:
            parts.append(f"{road.bottleneck} at {road.bottleneck_cell * CELL_M / 1000:g} km")
        failures = {"missing": "falls silent", "zeros": "reports zeros", "frozen": "freezes"}
        parts += [f"{each.name} {failures[each.fault]}" for each in self.stations if each.fault]
        if self.missing_share:
            parts.append(f"{self.missing_share:.0%} of rows missing")
        losses = [f"{name} is crossed at walking pace" for name in self.story.crawling]
        losses += [
            f"{bridge.name} loses {bridge.lanes_lost} of {road.lanes_at(bridge.cell)} lanes"
            for bridge in self.damaged
        ]
        parts += losses or ["no loss"]
        if self.reopen_s is not None:
            parts.append(f"reopened after {(self.reopen_s - self.shock_s) // MINUTE_S} min")
        story = f" of the story {self.story.name}" if self.story.name else ""
        return f"case {self.number}{story}: {', '.join(parts)}"
