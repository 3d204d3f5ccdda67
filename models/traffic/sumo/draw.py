"""Draws a case from its number, by stratified sampling. This needs no SUMO."""

import math
from bisect import bisect
from dataclasses import dataclass, replace
from itertools import pairwise
from random import Random
from typing import Literal

from filterbench.errors import InputError

from .case import (
    CELL_M,
    LANE_CAPACITY_VPH,
    MINUTE_S,
    Bottleneck,
    Bridge,
    Case,
    Demand,
    Fault,
    OffRamp,
    OnRamp,
    Road,
    Station,
)

# The traits that a case has by its number, so that any 36 consecutive cases are balanced.

CYCLE = 36
# Coprime with the 36 strata, so that it visits them all, and a few cases in a row differ widely.
_STRIDE = 11

Loss = Literal["none", "one lane", "two lanes", "all lanes", "two bridges"]
Trend = Literal["steady", "rising", "falling"]

_PLACES: dict[Loss, int] = {
    "none": 7,
    "one lane": 5,
    "two lanes": 9,
    "all lanes": 8,
    "two bridges": 7,
}
_LOSSES = [loss for loss, places in _PLACES.items() for _ in range(places)]
_TRENDS: tuple[Trend, ...] = ("steady", "rising", "falling")
_FAULTS: dict[int, Fault] = {1: "missing", 4: "zeros"}
_REOPENED = (9, 16, 23, 26, 31)


@dataclass(frozen=True)
class Stratum:
    loss: Loss
    lanes: int
    trend: Trend
    five_minutes: bool
    bottleneck: Bottleneck | None
    fault: Fault | None
    misses_rows: bool
    #: Two bridges lie between the same two stations. In other cases they may, by chance.
    shared_gap: bool
    reopens: bool


def stratum(number: int) -> Stratum:
    place = number * _STRIDE % CYCLE
    # Latin squares: each kind of loss meets every level of the other traits.
    column, row, square = place % 3, place // 3, place // 9
    lanes = 2 + column
    loss = _LOSSES[place]
    if loss == "two lanes" and lanes == 2:  # That would be all of them.
        loss = "one lane"
    bottleneck: Bottleneck | None = None
    if (column + 2 * row + square) % 3 == 1:
        bottleneck = "lane drop" if lanes > 2 and square != 1 else "heavy on-ramp"
    return Stratum(
        loss=loss,
        lanes=lanes,
        trend=_TRENDS[(row + square) % 3],
        five_minutes=(column + row) % 3 == 2,
        bottleneck=bottleneck,
        fault=_FAULTS.get(place % 7),
        misses_rows=place % 4 == 2,
        shared_gap=place % 5 == 3,
        reopens=place in _REOPENED,
    )


# Pairs are the bounds of a uniform draw.

#: By the number of lanes. SUMO's time goes by the vehicle, so wider roads are shorter.
ROAD_CELLS = {2: (28, 44), 3: (28, 36), 4: (28, 30)}
FILL_S = 600
BEFORE_SHOCK_MIN = (25, 30)
AFTER_SHOCK_S = 2100
REOPEN_AFTER_S = 1200

RAMPS_OF_A_KIND = (1, 2)
#: Between two ramps or a ramp and a lane drop, and from the entry. Closer ones would weave.
JUNCTION_GAP_CELLS = 4
ON_RAMP_VPH = (250, 650)
HEAVY_RAMP_VPH = (1200, 1500)
OFF_RAMP_VPH = (250, 650)
#: Demand over capacity where the road is busiest: when steady, and at a trend's two ends.
LOADS = {"steady": (0.6, 0.9), "low": (0.6, 0.7), "high": (0.8, 0.9)}
#: The same at a recurrent bottleneck, which has to queue. A lane drop takes more before it does.
BOTTLENECK_LOADS = {
    "heavy on-ramp": {"steady": (1.03, 1.15), "low": (1.02, 1.05), "high": (1.06, 1.2)},
    "lane drop": {"steady": (1.12, 1.2), "low": (1.1, 1.13), "high": (1.16, 1.25)},
}
HIGHEST_LOAD = 0.9

SPACING_M = (500, 2000)
#: Leaves room for two bridges between two stations.
SHARED_SPACING_M = (1000, 2000)
#: A gap between stations over the case's usual gap.
UNEVENNESS = (0.7, 1.3)
FEWEST_STATIONS = 4
#: Keeps a loop clear of its cell's ends.
LOOP_MARGIN_M = 20
FAILED_STATIONS = (1, 2)
MISSING_SHARE = (0.01, 0.05)

BRIDGES = (3, 5)
BRIDGE_GAP_CELLS = 2
BRIDGE_CLASSES = ("msc_concrete", "msc_steel", "msss_concrete", "msss_steel")
#: Room for a queue upstream of a bridge that loses lanes.
APPROACH_CELLS = 10
MOST_ATTEMPTS = 100_000


def draw_case(number: int) -> Case:
    """Case `number`, which is the same whatever was drawn before it."""
    if number < 0:
        raise InputError(f"a case's number must be 0 or more, not {number}")
    rng, traits = Random(f"closures {number}"), stratum(number)
    # These are drawn once, so that the retries below do not favour the values that fit easily.
    spacing_m = rng.uniform(*(SHARED_SPACING_M if traits.shared_gap else SPACING_M))
    bridge_count = rng.randint(*BRIDGES)
    for _ in range(MOST_ATTEMPTS):
        traffic = _traffic(rng, traits)
        if traffic is None:
            continue
        road, demand = traffic
        stations = draw_stations(rng, road, spacing_m)
        bridges = _bridges(rng, traits, road, stations, bridge_count)
        if bridges and len(stations) >= FEWEST_STATIONS:
            break
    else:
        raise RuntimeError(f"no road fits case {number}: {traits}")
    for index in rng.sample(range(len(stations)), rng.randint(*FAILED_STATIONS)):
        stations[index] = replace(stations[index], fault=traits.fault)
    interval_s = 300 if traits.five_minutes else 30
    shock_s = FILL_S + rng.randint(*BEFORE_SHOCK_MIN) * MINUTE_S
    return Case(
        number=number,
        seed=rng.randrange(2**31),
        road=road,
        demand=demand,
        stations=tuple(stations),
        bridges=tuple(bridges),
        interval_s=interval_s,
        start_s=FILL_S,
        shock_s=shock_s,
        end_s=math.ceil((shock_s + AFTER_SHOCK_S) / interval_s) * interval_s,
        reopen_s=shock_s + REOPEN_AFTER_S if traits.reopens else None,
        missing_share=round(rng.uniform(*MISSING_SHARE), 2) if traits.misses_rows else 0.0,
    )


def _apart(rng: Random, free: list[int], count: int, gap: int) -> list[int]:
    """Up to `count` of the free cells, in random order, no two of them closer than `gap`."""
    chosen: list[int] = []
    while free and len(chosen) < count:
        chosen.append(rng.choice(free))
        free = [cell for cell in free if abs(cell - chosen[-1]) >= gap]
    return chosen


def _traffic(rng: Random, traits: Stratum) -> tuple[Road, Demand] | None:
    """A road and its demand, or None if it would be overloaded away from its bottleneck."""
    cells = rng.randint(*ROAD_CELLS[traits.lanes])
    ons, offs = rng.randint(*RAMPS_OF_A_KIND), rng.randint(*RAMPS_OF_A_KIND)
    wanted = ons + offs + bool(traits.bottleneck)
    places = _apart(rng, list(range(JUNCTION_GAP_CELLS, cells - 2)), wanted, JUNCTION_GAP_CELLS)
    if len(places) < wanted:
        return None
    usual_vph = HIGHEST_LOAD * LANE_CAPACITY_VPH * traits.lanes

    def ratio(bounds_vph: tuple[int, int]) -> float:
        return round(rng.uniform(*bounds_vph) / usual_vph, 3)

    on_ramps = [OnRamp(places.pop(), ratio(ON_RAMP_VPH)) for _ in range(ons)]
    off_ramps = [OffRamp(places.pop(), ratio(OFF_RAMP_VPH)) for _ in range(offs)]
    narrows = places.pop() if traits.bottleneck else None
    if narrows is not None and traits.bottleneck == "heavy on-ramp":
        on_ramps.append(OnRamp(narrows, ratio(HEAVY_RAMP_VPH)))
    road = Road(
        cells=cells,
        lanes=traits.lanes,
        on_ramps=tuple(sorted(on_ramps, key=lambda ramp: ramp.cell)),
        off_ramps=tuple(sorted(off_ramps, key=lambda ramp: ramp.cell)),
        bottleneck=traits.bottleneck,
        bottleneck_cell=narrows,
    )

    per_vph = loads(road, 1.0)
    ruling, bounds = max(per_vph), LOADS
    if narrows is not None and traits.bottleneck:
        ruling, bounds = per_vph[narrows], BOTTLENECK_LOADS[traits.bottleneck]
    steady, low, high = (round(rng.uniform(*pair) / ruling) for pair in bounds.values())
    ends = {"steady": (steady, steady), "rising": (low, high), "falling": (high, low)}
    demand = Demand(*ends[traits.trend])
    # Beyond a bottleneck the road is nearly full, so only a further merge could overload it.
    peak = loads(road, max(demand.first_vph, demand.last_vph))
    ordinary = [
        load
        for cell, load in enumerate(peak)
        if narrows is None or cell < narrows or (cell > narrows and road.merges_at(cell))
    ]
    return (road, demand) if max(ordinary) <= HIGHEST_LOAD else None


def loads(road: Road, entry_vph: float) -> list[float]:
    """Each cell's demand over its capacity. A cell passes on no more than its capacity."""
    joining = {ramp.cell: ramp.ratio * entry_vph for ramp in road.on_ramps}
    leaving = {ramp.cell: ramp.share for ramp in road.off_ramps}
    flow_vph, found = entry_vph, []
    for cell in range(road.cells):
        capacity_vph = road.lanes_at(cell) * LANE_CAPACITY_VPH
        flow_vph = flow_vph * (1 - leaving.get(cell, 0)) + joining.get(cell, 0)
        found.append(flow_vph / capacity_vph)
        flow_vph = min(flow_vph, capacity_vph)
    return found


def draw_stations(rng: Random, road: Road, spacing_m: float) -> list[Station]:
    stations: list[Station] = []
    # The first cell is left out, because vehicles appear in it.
    position_m = CELL_M + rng.uniform(0, spacing_m / 2)
    while position_m < road.cells * CELL_M:
        cell, offset_m = divmod(round(position_m), CELL_M)
        if road.merges_at(cell):  # A station here would count only some of the ramp's vehicles.
            cell, offset_m = cell + 1, 0
        offset_m = min(max(offset_m, LOOP_MARGIN_M), CELL_M - LOOP_MARGIN_M)
        if cell < road.cells:
            stations.append(Station(f"s{len(stations) + 1:02}", cell, offset_m))
        gap_m = min(max(spacing_m * rng.uniform(*UNEVENNESS), SPACING_M[0]), SPACING_M[1])
        position_m = cell * CELL_M + offset_m + gap_m
    return stations


def _bridges(
    rng: Random, traits: Stratum, road: Road, stations: list[Station], count: int
) -> list[Bridge] | None:
    """The bridges with their losses, or None if they do not suit the stratum."""
    # Next to a merge or a lane drop, not even the truth could say which of the two holds a queue.
    taken = [ramp.cell for ramp in road.on_ramps]
    if road.bottleneck_cell is not None:
        taken.append(road.bottleneck_cell)
    exits = {ramp.cell for ramp in road.off_ramps}
    free = [
        cell
        for cell in range(2, road.cells - 2)
        if cell not in exits and all(abs(cell - other) >= BRIDGE_GAP_CELLS for other in taken)
    ]
    cells = sorted(_apart(rng, free, count, BRIDGE_GAP_CELLS))
    watched = [station.cell for station in stations]
    gaps = [bisect(watched, cell) for cell in cells if cell not in watched]
    shared = any(one == other and 0 < one < len(watched) for one, other in pairwise(gaps))
    if len(cells) < count or (traits.shared_gap and not shared):
        return None

    candidates = [
        cell
        for cell in cells
        if cell >= APPROACH_CELLS
        and sum(other < cell for other in watched) >= 2
        and watched[-1] > cell
        and (traits.loss != "two lanes" or road.lanes_at(cell) > 2)
    ]
    damaged = {"none": 0, "two bridges": 2}.get(traits.loss, 1)
    if len(candidates) < damaged:
        return None
    lost = {
        cell: _lanes_lost(rng, traits, road.lanes_at(cell))
        for cell in rng.sample(candidates, damaged)
    }
    # The lane that an exit leaves from cannot be shut just before it: SUMO would have no route.
    if any(cell + 1 in exits and lanes < road.lanes_at(cell) for cell, lanes in lost.items()):
        return None
    return [
        Bridge(chr(ord("A") + index), cell, rng.choice(BRIDGE_CLASSES), lost.get(cell, 0))
        for index, cell in enumerate(cells)
    ]


def _lanes_lost(rng: Random, traits: Stratum, lanes: int) -> int:
    choices = {"one lane": 1, "two lanes": 2, "all lanes": lanes}
    return choices.get(traits.loss) or rng.choice(sorted(set(choices.values())))
