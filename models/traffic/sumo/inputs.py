"""Writes a case as SUMO's input files. Each cell is an edge, and lane 0 is the rightmost."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree

from .case import CELL_M, Bridge, Case, Drivers, Road

RAMP_SPEED_MS = 22
RAMP_M = 300
#: How far to the side a ramp ends. It only shapes the drawing.
RAMP_ASIDE_M = 40
#: A six-foot loop. A mere point would often lie between the vehicles of a standing queue.
LOOP_M = 1.8
#: Every reading interval, and the minute, is a multiple of this.
SAMPLE_S = 30
#: A changing demand is constant for this long.
DEMAND_STEP_S = 300
#: Lets drivers stop before a bridge that shuts, so that none is still entering at the shock.
AMBER_S = 4
SIDE_ROAD_SPEED_MS = 14
CRAWL_SPEED_MS = 1.8
HALT_SPEED_MS = 0.3
#: A detour is signed over this many cells before its off-ramp.
SIGNED_CELLS = 4
#: In an evacuation: the demand over the usual, the share of it that exits, and the exit's speed.
EVACUATION_SURGE, EVACUATION_EXIT_SHARE, EVACUATION_EXIT_SPEED_MS = 1.5, 1 / 3, 3
#: To SUMO's speed signs, this is the lane's own limit.
_USUAL_SPEED = -1

NODES, EDGES, CONNECTIONS = "road.nod.xml", "road.edg.xml", "road.con.xml"
ROUTES, ADDITIONAL = "road.rou.xml", "road.add.xml"
LOOP_OUTPUT, EDGE_OUTPUT, MERGE_OUTPUT = "loops.xml", "edges.xml", "merges.xml"


def edge_id(cell: int) -> str:
    return f"cell{cell}"


def mainline_lanes(road: Road, cell: int) -> list[str]:
    """SUMO's names of a cell's lanes from the right, without any acceleration lane."""
    first = int(road.merges_at(cell))
    return [f"{edge_id(cell)}_{first + lane}" for lane in range(road.lanes_at(cell))]


def write_inputs(case: Case, folder: Path) -> None:
    files: dict[str, tuple[str, Iterable[Element]]] = {
        NODES: ("nodes", _nodes(case)),
        EDGES: ("edges", _edges(case)),
        CONNECTIONS: ("connections", _connections(case.road)),
        ROUTES: ("routes", [_drivers(case.drivers), *_flows(case)]),
        ADDITIONAL: ("additional", [*_measurements(case), *_closures(case), *_story(case)]),
    }
    for name, (tag, children) in files.items():
        ElementTree(_xml(tag, *children)).write(folder / name)


def _xml(tag: str, *children: Element, **attributes: object) -> Element:
    """A trailing underscore is dropped, which allows `from_`."""
    element = Element(tag, {key.rstrip("_"): str(value) for key, value in attributes.items()})
    element.extend(children)
    return element


def _barred(case: Case) -> list[Bridge]:
    """The bridges before which vehicles stand. A detour from the first moment leaves none."""
    if case.story.detour_s == case.shock_s:
        return []
    return [bridge for bridge in case.damaged if case.shuts(bridge)]


def _nodes(case: Case) -> Iterator[Element]:
    barred = {bridge.cell for bridge in _barred(case)}
    for cell in range(case.road.cells + 1):
        kind = "traffic_light" if cell in barred else "priority"
        yield _xml("node", id=f"node{cell}", x=cell * CELL_M, y=0, type=kind)
    for on in case.road.on_ramps:
        yield _xml("node", id=f"on{on.cell}", x=on.cell * CELL_M - RAMP_M, y=-RAMP_ASIDE_M)
    for off in case.road.off_ramps:
        yield _xml("node", id=f"off{off.cell}", x=off.cell * CELL_M + RAMP_M, y=-RAMP_ASIDE_M)


def _edges(case: Case) -> Iterator[Element]:
    road = case.road
    for cell in range(road.cells):
        yield _xml(
            "edge",
            id=edge_id(cell),
            from_=f"node{cell}",
            to=f"node{cell + 1}",
            numLanes=road.lanes_at(cell) + road.merges_at(cell),
            speed=case.drivers.speed_limit_ms,
            length=CELL_M,
            priority=2,
        )
    ramp = {"numLanes": 1, "speed": RAMP_SPEED_MS, "length": RAMP_M, "priority": 1}
    for on in road.on_ramps:
        yield _xml("edge", id=f"on{on.cell}", from_=f"on{on.cell}", to=f"node{on.cell}", **ramp)
    for off in road.off_ramps:
        yield _xml(
            "edge", id=f"off{off.cell}", from_=f"node{off.cell}", to=f"off{off.cell}", **ramp
        )
    if case.story.detour_s is not None:
        ends = {"from_": f"off{road.off_ramps[0].cell}", "to": f"on{road.on_ramps[0].cell}"}
        yield _xml("edge", id="side", numLanes=1, speed=SIDE_ROAD_SPEED_MS, priority=1, **ends)


def _connections(road: Road) -> Iterator[Element]:
    def link(source: str, target: str) -> Element:
        (before, lane_before), (after, lane_after) = source.split("_"), target.split("_")
        return _xml("connection", from_=before, to=after, fromLane=lane_before, toLane=lane_after)

    for cell in range(1, road.cells):
        # Lanes are matched from the left, so it is the rightmost that ends at a lane drop.
        sources, targets = mainline_lanes(road, cell - 1), mainline_lanes(road, cell)
        yield from map(link, reversed(sources), reversed(targets))
    for on in road.on_ramps:
        yield link(f"on{on.cell}_0", f"{edge_id(on.cell)}_0")
    for off in road.off_ramps:
        yield link(mainline_lanes(road, off.cell - 1)[0], f"off{off.cell}_0")


def _drivers(drivers: Drivers) -> Element:
    """SUMO's default car following (Krauss) and lane changing (LC2013)."""
    car = _xml(
        "vType",
        id="car",
        length=drivers.length_m,
        minGap=drivers.standing_gap_m,
        tau=drivers.headway_s,
        sigma=drivers.dawdling,
        speedDev=0.08,
        probability=1 - drivers.truck_share,
    )
    truck = _xml(
        "vType", id="truck", vClass="truck", length=14, maxSpeed=27, probability=drivers.truck_share
    )
    return _xml("vTypeDistribution", car, truck, id="drivers")


def _routes(road: Road) -> Iterator[tuple[list[str], float]]:
    """Each route's edges, and its demand over the demand at the entry."""
    origins: list[tuple[list[str], int, float]] = [([], 0, 1.0)]
    origins += [([f"on{ramp.cell}"], ramp.cell, ramp.ratio) for ramp in road.on_ramps]
    for approach, first, ratio in origins:
        for off in sorted(road.off_ramps, key=lambda ramp: ramp.cell):
            if off.cell > first:
                mainline = map(edge_id, range(first, off.cell))
                yield [*approach, *mainline, f"off{off.cell}"], ratio * off.share
                ratio *= 1 - off.share
        yield [*approach, *map(edge_id, range(first, road.cells))], ratio


def _flows(case: Case) -> Iterator[Element]:
    for index, (edges, _) in enumerate(_routes(case.road)):
        yield _xml("route", id=f"route{index}", edges=" ".join(edges))
    first_vph, last_vph = case.demand.first_vph, case.demand.last_vph
    for begin_s in range(0, case.end_s, DEMAND_STEP_S):
        progress = min((begin_s + DEMAND_STEP_S / 2) / case.end_s, 1)
        entry_vph = first_vph + (last_vph - first_vph) * progress
        road = case.road
        if case.story.evacuation and begin_s >= case.shock_s:
            exits = tuple(replace(off, share=EVACUATION_EXIT_SHARE) for off in road.off_ramps)
            road, entry_vph = replace(road, off_ramps=exits), entry_vph * EVACUATION_SURGE
        for index, (_, ratio) in enumerate(_routes(road)):
            yield _xml(
                "flow",
                id=f"route{index}at{begin_s}",
                route=f"route{index}",
                type="drivers",
                begin=begin_s,
                end=begin_s + DEMAND_STEP_S,
                period=f"exp({entry_vph * ratio / 3600:.6f})",  # Poisson arrivals.
                departLane="free",
                departSpeed="avg",
            )


def _measurements(case: Case) -> Iterator[Element]:
    road = case.road
    for station in case.stations:
        for index, lane in enumerate(mainline_lanes(road, station.cell)):
            yield _xml(
                "inductionLoop",
                id=f"{station.name}_{index}",
                lane=lane,
                pos=station.offset_m,
                length=LOOP_M,
                period=case.interval_s,
                file=LOOP_OUTPUT,
            )
    # Only a merge needs its lanes apart, to leave out the acceleration lane.
    for tag, name, merges in ("edgeData", EDGE_OUTPUT, False), ("laneData", MERGE_OUTPUT, True):
        edges = [edge_id(cell) for cell in range(road.cells) if road.merges_at(cell) == merges]
        if edges:
            yield _xml(
                tag,
                id=tag,
                file=name,
                begin=case.start_s,
                period=SAMPLE_S,
                edges=" ".join(edges),
                writeAttributes="density speed entered",
            )


def _closures(case: Case) -> Iterator[Element]:
    for bridge in _barred(case):
        # Closing every lane would break the routes. A red signal just holds the vehicles.
        phases = [
            _xml("phase", duration=duration_s, state=colour * case.road.lanes_at(bridge.cell))
            for duration_s, colour in (
                (case.shock_s - AMBER_S, "G"),
                (AMBER_S, "y"),
                (case.loss_end_s - case.shock_s, "r"),
                (case.end_s, "G"),
            )
        ]
        yield _xml("tlLogic", *phases, id=f"node{bridge.cell}", programID="loss", type="static")
    for bridge in case.damaged:
        if not case.shuts(bridge):
            yield _shut_lanes(case, f"loss{bridge.name}", bridge.cell, bridge.lanes_lost)


def _shut_lanes(case: Case, name: str, cell: int, count: int) -> Element:
    shut = [
        _xml("closingLaneReroute", id=lane, allow="authority")
        for lane in mainline_lanes(case.road, cell)[:count]
    ]
    interval = _xml("interval", *shut, begin=case.shock_s, end=case.loss_end_s)
    # The rerouter only shuts lanes. It sits on the last edge, where it reroutes nobody.
    return _xml("rerouter", interval, id=name, edges=edge_id(case.road.cells - 1))


def _story(case: Case) -> Iterator[Element]:
    road, story = case.road, case.story

    def slowed(name: str, lanes: list[str], speed_ms: float, until_s: int) -> Element:
        steps = [
            _xml("step", time=case.shock_s, speed=speed_ms),
            _xml("step", time=until_s, speed=_USUAL_SPEED),
        ]
        return _xml("variableSpeedSign", *steps, id=name, lanes=" ".join(lanes))

    for bridge in case.bridges:
        if bridge.name in story.crawling:
            lanes = mainline_lanes(road, bridge.cell)
            yield slowed(f"crawl{bridge.name}", lanes, CRAWL_SPEED_MS, case.loss_end_s)
    if story.halt_s:
        lanes = [lane for cell in range(road.cells) for lane in mainline_lanes(road, cell)]
        yield slowed("halt", lanes, HALT_SPEED_MS, case.shock_s + story.halt_s)
    if story.evacuation:
        lanes = [f"off{off.cell}_0" for off in road.off_ramps]
        yield slowed("evacuation", lanes, EVACUATION_EXIT_SPEED_MS, case.end_s)
    if story.crash_cell is not None:
        yield _shut_lanes(case, "crash", story.crash_cell, road.lanes_at(story.crash_cell) - 1)
    if story.detour_s is not None:
        closed = [_xml("closingReroute", id=edge_id(bridge.cell)) for bridge in case.damaged]
        interval = _xml("interval", *closed, begin=story.detour_s, end=case.end_s)
        exit_cell = road.off_ramps[0].cell
        signed = map(edge_id, range(exit_cell - SIGNED_CELLS, exit_cell))
        yield _xml("rerouter", interval, id="detour", edges=" ".join(signed))
