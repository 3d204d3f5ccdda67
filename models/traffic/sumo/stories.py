"""Draws the stories: what roads and their detectors do after an earthquake. This needs no SUMO.

Every story's road has these in order, each in a gap between stations of its own: bridge A, an
off-ramp, bridge B, an on-ramp, bridge C, the place of a crash, and bridge D.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from random import Random
from typing import Literal

from .case import (
    MINUTE_S,
    Answer,
    Bridge,
    Case,
    Demand,
    Drivers,
    Fault,
    OffRamp,
    OnRamp,
    Road,
    Station,
    Story,
)
from .draw import (
    APPROACH_CELLS,
    BEFORE_SHOCK_MIN,
    BRIDGE_CLASSES,
    FILL_S,
    MOST_ATTEMPTS,
    REOPEN_AFTER_S,
    draw_case,
    draw_stations,
)

StoryName = Literal[
    "closed",
    "one_lane",
    "crawl",
    "reopened",
    "night",
    "dead_of_night",
    "detour",
    "cordon",
    "frozen_near",
    "frozen_feed",
    "silent_near",
    "zeros_near",
    "power_loss",
    "everyone_stops",
    "crash_elsewhere",
    "evacuation",
    "two_closed",
    "crawl_and_closed",
]

#: A story is marked up to this minute after the shock.
LAST_MINUTE = 40
CLOSED, RESTRICTED, OPEN = ("closed",), ("restricted",), ("open",)
CLOSED_OR_UNKNOWN, OPEN_OR_UNKNOWN = ("closed", "unknown"), ("open", "unknown")


@dataclass(frozen=True)
class Script:
    """A story, apart from the road on which it happens."""

    #: What enters, in veh/h a lane, with the usual drivers.
    demand_vph: int
    #: A bridge that has none may be `open` or `unknown`, from the first minute.
    answers: tuple[Answer, ...] = ()
    losses: dict[str, Literal["all lanes", "one lane", "crawl"]] = field(default_factory=dict)
    #: How the stations near B fail, or all of them.
    fault: Fault | None = None
    fails_everywhere: bool = False
    reopens: bool = False
    detour_after_s: int | None = None
    halt_s: int = 0
    crash: bool = False
    evacuation: bool = False


def _from(minute: int, right: tuple[str, ...], bridges: str = "B") -> tuple[Answer, ...]:
    return tuple(Answer(name, minute, LAST_MINUTE, right) for name in bridges)


_FALLS = Script(1300, _from(10, CLOSED), {"B": "all lanes"})
_FALLS_UNSEEN = replace(_FALLS, answers=_from(10, CLOSED_OR_UNKNOWN))
_UNTIL_REOPENED = Answer("B", 10, REOPEN_AFTER_S // MINUTE_S, CLOSED)

SCRIPTS: dict[StoryName, Script] = {
    "closed": _FALLS,
    "one_lane": Script(1650, _from(10, RESTRICTED), {"B": "one lane"}),
    "crawl": Script(1400, _from(10, RESTRICTED), {"B": "crawl"}),
    "reopened": replace(_FALLS, answers=(_UNTIL_REOPENED, *_from(30, OPEN)), reopens=True),
    "night": replace(_FALLS, demand_vph=110, answers=_from(15, CLOSED)),
    "dead_of_night": replace(_FALLS, demand_vph=35, answers=_from(20, CLOSED)),
    "detour": replace(_FALLS, demand_vph=900, answers=_from(15, CLOSED), detour_after_s=300),
    "cordon": replace(_FALLS_UNSEEN, demand_vph=900, detour_after_s=0),
    "frozen_near": replace(_FALLS_UNSEEN, fault="frozen"),
    "frozen_feed": replace(_FALLS_UNSEEN, fault="frozen", fails_everywhere=True),
    "silent_near": replace(_FALLS_UNSEEN, fault="missing"),
    "zeros_near": replace(_FALLS_UNSEEN, fault="zeros"),
    "power_loss": Script(1300, _from(5, OPEN_OR_UNKNOWN), fault="zeros"),
    "everyone_stops": Script(1400, _from(15, OPEN, "ABCD"), halt_s=90),
    "crash_elsewhere": Script(1500, crash=True),
    "evacuation": Script(1100, evacuation=True),
    # Only the on-ramp's traffic reaches D.
    "two_closed": Script(
        1300,
        _from(10, CLOSED) + _from(10, CLOSED_OR_UNKNOWN, "D"),
        {"B": "all lanes", "D": "all lanes"},
    ),
    "crawl_and_closed": Script(
        1400, _from(10, RESTRICTED, "A") + _from(15, CLOSED, "D"), {"A": "crawl", "D": "all lanes"}
    ),
}

# Pairs are the bounds of a uniform draw.

LANES = (2, 3, 3, 4)
ROAD_CELLS = (36, 44)
SPACING_M = (650, 1100)
#: Of the demand at the entry.
OFF_RAMP_SHARE, ON_RAMP_RATIO = (0.06, 0.12), (0.05, 0.1)
#: The demand over the script's.
DEMAND_FACTOR = (0.95, 1.05)
#: From the off-ramp to B, so that B's queue has not reached the ramp when a detour begins.
EXIT_TO_BRIDGE_CELLS = 4
#: Stations fail within this distance of B, and so does the nearest on each side.
NEAR_KM = 1.25
DRIVERS = {
    "headway_s": (1.0, 1.5),
    "dawdling": (0.3, 0.7),
    "length_m": (4.2, 5.2),
    "standing_gap_m": (2.0, 3.0),
    "speed_limit_ms": (27, 33),
    "truck_share": (0.02, 0.15),
}
#: About the speed at which a lane carries most.
CRITICAL_SPEED_MS = 22

_INTERVAL_S, _LONG_INTERVAL_S = 30, 300
_PLACES = ("A", "off", "B", "on", "C", "crash", "D")


def drawn(number: int, story: StoryName | None = None) -> Case:
    """Case `number` of a story, or the plain case of that number."""
    return draw_case(number) if story is None else draw_story(story, number)


def draw_story(name: StoryName, number: int) -> Case:
    """Each story and number has a road, stations and drivers of its own."""
    rng, script = Random(f"story {name} {number}"), SCRIPTS[name]
    drivers = Drivers(**{key: round(rng.uniform(*pair), 2) for key, pair in DRIVERS.items()})
    road, stations, cells = _layout(rng)
    lanes_lost = {"all lanes": road.lanes, "one lane": 1}
    bridges = {
        each: Bridge(each, cells[each], rng.choice(BRIDGE_CLASSES), lanes_lost.get(loss, 0))
        for each in "ABCD"
        for loss in [script.losses.get(each, "")]
    }
    failing = stations if script.fails_everywhere else _near(stations, bridges["B"])
    # Drivers who keep longer headways get less demand, so that the road is as full.
    factor = rng.uniform(*DEMAND_FACTOR) * _seconds_apart(Drivers()) / _seconds_apart(drivers)
    entry_vph = round(script.demand_vph * road.lanes * factor)
    shock_s = FILL_S + rng.randint(*BEFORE_SHOCK_MIN) * MINUTE_S
    others = "".join(sorted(bridges.keys() - {answer.bridge for answer in script.answers}))
    return Case(
        number=number,
        seed=rng.randrange(2**31),
        road=road,
        demand=Demand(entry_vph, entry_vph),
        stations=tuple(replace(s, fault=script.fault) if s in failing else s for s in stations),
        bridges=tuple(bridges.values()),
        interval_s=_INTERVAL_S,
        start_s=FILL_S,
        shock_s=shock_s,
        end_s=math.ceil((shock_s + LAST_MINUTE * MINUTE_S) / _LONG_INTERVAL_S) * _LONG_INTERVAL_S,
        reopen_s=shock_s + REOPEN_AFTER_S if script.reopens else None,
        drivers=drivers,
        story=Story(
            name=name,
            crawling=tuple(each for each, loss in script.losses.items() if loss == "crawl"),
            detour_s=None if script.detour_after_s is None else shock_s + script.detour_after_s,
            halt_s=script.halt_s,
            crash_cell=cells["crash"] if script.crash else None,
            evacuation=script.evacuation,
            answers=script.answers + _from(1, OPEN_OR_UNKNOWN, others),
        ),
    )


def _seconds_apart(drivers: Drivers) -> float:
    """From one car's front to the next one's, in a full lane."""
    return drivers.headway_s + (drivers.length_m + drivers.standing_gap_m) / CRITICAL_SPEED_MS


def _layout(rng: Random) -> tuple[Road, list[Station], dict[str, int]]:
    """The road, its stations, and the cell of each of `_PLACES`."""
    lanes, spacing_m = rng.choice(LANES), rng.uniform(*SPACING_M)
    for _ in range(MOST_ATTEMPTS):
        road = Road(rng.randint(*ROAD_CELLS), lanes)
        stations = draw_stations(rng, road, spacing_m)
        gaps = [range(one.cell + 1, other.cell) for one, other in pairwise(stations)]
        if len(gaps := [gap for gap in gaps if gap]) < len(_PLACES):
            continue
        chosen = sorted(rng.choice(gap) for gap in rng.sample(gaps, len(_PLACES)))
        cells = dict(zip(_PLACES, chosen, strict=True))
        if cells["B"] >= max(APPROACH_CELLS, cells["off"] + EXIT_TO_BRIDGE_CELLS):
            on = OnRamp(cells["on"], round(rng.uniform(*ON_RAMP_RATIO), 3))
            off = OffRamp(cells["off"], round(rng.uniform(*OFF_RAMP_SHARE), 3))
            return replace(road, on_ramps=(on,), off_ramps=(off,)), stations, cells
    raise RuntimeError("no road fits a story")


def _near(stations: list[Station], bridge: Bridge) -> list[Station]:
    before = sum(each.cell < bridge.cell for each in stations)
    near = [each for each in stations if abs(each.position_km - bridge.position_km) <= NEAR_KM]
    return [*near, stations[before - 1], stations[before]]
