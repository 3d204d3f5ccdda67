"""Writes a case as SUMO's input files. Each cell is an edge, and lane 0 is the rightmost."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree

from .case import CELL_M, Case, Road

SPEED_LIMIT_MS = 30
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
TRUCK_SHARE = 0.07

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
        EDGES: ("edges", _edges(case.road)),
        CONNECTIONS: ("connections", _connections(case.road)),
        ROUTES: ("routes", [_drivers(), *_flows(case)]),
        ADDITIONAL: ("additional", [*_measurements(case), *_closures(case)]),
    }
    for name, (tag, children) in files.items():
        ElementTree(_xml(tag, *children)).write(folder / name)


def _xml(tag: str, *children: Element, **attributes: object) -> Element:
    """A trailing underscore is dropped, which allows `from_`."""
    element = Element(tag, {key.rstrip("_"): str(value) for key, value in attributes.items()})
    element.extend(children)
    return element


def _nodes(case: Case) -> Iterator[Element]:
    barred = {bridge.cell for bridge in case.damaged if case.shuts(bridge)}
    for cell in range(case.road.cells + 1):
        kind = "traffic_light" if cell in barred else "priority"
        yield _xml("node", id=f"node{cell}", x=cell * CELL_M, y=0, type=kind)
    for on in case.road.on_ramps:
        yield _xml("node", id=f"on{on.cell}", x=on.cell * CELL_M - RAMP_M, y=-RAMP_ASIDE_M)
    for off in case.road.off_ramps:
        yield _xml("node", id=f"off{off.cell}", x=off.cell * CELL_M + RAMP_M, y=-RAMP_ASIDE_M)


def _edges(road: Road) -> Iterator[Element]:
    for cell in range(road.cells):
        yield _xml(
            "edge",
            id=edge_id(cell),
            from_=f"node{cell}",
            to=f"node{cell + 1}",
            numLanes=road.lanes_at(cell) + road.merges_at(cell),
            speed=SPEED_LIMIT_MS,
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


def _drivers() -> Element:
    """SUMO's default car following (Krauss) and lane changing (LC2013)."""
    car = _xml("vType", id="car", length=4.6, tau=1.1, speedDev=0.08, probability=1 - TRUCK_SHARE)
    truck = _xml(
        "vType", id="truck", vClass="truck", length=14, maxSpeed=27, probability=TRUCK_SHARE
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
    routes = list(_routes(case.road))
    for index, (edges, _) in enumerate(routes):
        yield _xml("route", id=f"route{index}", edges=" ".join(edges))
    first_vph, last_vph = case.demand.first_vph, case.demand.last_vph
    for begin_s in range(0, case.end_s, DEMAND_STEP_S):
        progress = min((begin_s + DEMAND_STEP_S / 2) / case.end_s, 1)
        entry_vph = first_vph + (last_vph - first_vph) * progress
        for index, (_, ratio) in enumerate(routes):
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
    for bridge in case.damaged:
        lanes = mainline_lanes(case.road, bridge.cell)
        if case.shuts(bridge):
            # Closing every lane would break the routes. A red signal just holds the vehicles.
            phases = [
                _xml("phase", duration=duration_s, state=colour * len(lanes))
                for duration_s, colour in (
                    (case.shock_s - AMBER_S, "G"),
                    (AMBER_S, "y"),
                    (case.loss_end_s - case.shock_s, "r"),
                    (case.end_s, "G"),
                )
            ]
            node = f"node{bridge.cell}"
            yield _xml("tlLogic", *phases, id=node, programID="loss", type="static")
        else:
            shut = [
                _xml("closingLaneReroute", id=lane, allow="authority")
                for lane in lanes[: bridge.lanes_lost]
            ]
            interval = _xml("interval", *shut, begin=case.shock_s, end=case.loss_end_s)
            # The rerouter only shuts lanes. It sits on the last edge, where it reroutes nobody.
            last = edge_id(case.road.cells - 1)
            yield _xml("rerouter", interval, id=f"loss{bridge.name}", edges=last)
