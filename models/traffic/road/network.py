"""A road or a network, as the user describes it."""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import field, replace
from typing import Annotated, Literal

from filterbench.errors import SettingError, under, unknown
from filterbench.plugins.settings import (
    Configurable,
    Count,
    Finite,
    NonNegative,
    Positive,
    Probability,
    Range,
)

Site = Literal["soil", "soft_rock", "hard_rock"]
EARTH_RADIUS_KM = 6371.0
_SUM_TOLERANCE = 2e-3  # Three thirds may be written 0.333.


class Located(Configurable):
    """Something that may have coordinates, in degrees."""

    #: The latitude, in degrees north. Give both coordinates, or neither.
    lat: Annotated[float, Range(-90, 90)] | None = None
    #: The longitude, in degrees east.
    lon: Annotated[float, Range(-180, 180)] | None = None

    def prepare(self) -> None:
        if (self.lat is None) != (self.lon is None):
            raise SettingError(
                "lat" if self.lat is None else "lon", "is missing: give both or none"
            )

    @property
    def place(self) -> tuple[float, float] | None:
        return None if self.lat is None or self.lon is None else (self.lat, self.lon)


class Link(Configurable):
    """A uniform stretch. Its triangular diagram is the road's, unless it has its own."""

    #: Its length, in km.
    length_km: Positive
    #: Its number of lanes.
    lanes: Annotated[int, Range(1, 30)]
    #: The node at which it starts, if the road has nodes.
    from_: str | None = None
    #: The node at which it ends.
    to: str | None = None
    #: How many cells it is cut into. By default, as many as the CFL bound allows; with more, the
    #: model takes sub-steps.
    cells: Count | None = None
    #: Its own free-flow speed, in km/h.
    free_speed_kmh: Positive | None = None
    #: Its own capacity, in veh/h/lane.
    capacity_vph_per_lane: Positive | None = None
    #: Its own jam density, in veh/km/lane.
    jam_density_vpkm_per_lane: Positive | None = None


class Node(Located):
    """Where links meet, or traffic enters or leaves."""

    #: Of an entry: the flow that wants to enter, in veh/h. It is a number, or [minute, veh/h]
    #: points joined by straight lines.
    demand_vph: NonNegative | list[tuple[NonNegative, NonNegative]] | None = None
    #: Whether traffic leaves the network here.
    exit: bool = False
    #: Of a merge: each arriving link's share of the room, summing to 1. By default, by capacity.
    priorities: dict[str, Positive] | None = None
    #: Of a diverge: the share of the traffic that takes each leaving link, summing to 1.
    fractions: dict[str, Probability] | None = None

    def prepare(self) -> None:
        super().prepare()
        if isinstance(self.demand_vph, list):
            minutes = [minute for minute, _ in self.demand_vph]
            if not minutes or minutes != sorted(minutes):
                raise SettingError("demand_vph", "needs [minute, veh/h] points in order of time")


class Bridge(Located):
    """A link that an earthquake can damage. With no coordinates it is at its link's middle.

    On a road with no nodes, `position_km` and `length_km` may cut a link out for it instead.
    """

    #: Its fragility class: `msc_concrete`, `msc_steel`, `msss_concrete`, `msss_steel`, `hwb1` to
    #: `hwb28`, or a name under `model.fragility`.
    class_: str
    #: The link that it damages, as a whole.
    link: str = ""
    #: In place of `link`: where its middle is, in km along the road.
    position_km: Finite | None = None
    #: The length of the link that is then cut out, in km.
    length_km: Positive = 0.5
    #: Its distance from the epicentre, in km, in place of what coordinates give.
    distance_km: Positive | None = None
    #: The ground on which it stands, for the attenuation law.
    site: Site = "soil"
    #: Of a Hazus class: K_skew × K_3D, which multiplies its medians from moderate damage on. With
    #: it, the spectrum's shape counts too. An inventory gives it.
    hazus_factor: Positive | None = None


class Road(Configurable):
    """Links by name. With no `nodes`, they follow each other in the order given."""

    #: The road's uniform stretches, by name.
    links: dict[str, Link]
    #: The entries, exits and junctions of a network, by name.
    nodes: dict[str, Node] = field(default_factory=dict)
    #: The bridges, by name.
    bridges: dict[str, Bridge] = field(default_factory=dict)
    #: Paths whose travel time is reported, as lists of links.
    routes: dict[str, list[str]] = field(default_factory=dict)
    #: The speed of free-flowing traffic, in km/h.
    free_speed_kmh: Positive = 110.0
    #: The greatest flow, in veh/h/lane.
    capacity_vph_per_lane: Positive = 2000.0
    #: The density at a standstill, in veh/km/lane.
    jam_density_vpkm_per_lane: Positive = 125.0

    def prepare(self) -> None:
        if not self.links:
            raise SettingError("links", "needs at least one link")
        for name in self.links:
            with under(f"links.{name}"):
                self._check_link(name)
        for name, node, arriving, leaving in self.junctions():
            with under(f"nodes.{name}"):
                _check_node(node, arriving, leaving)
        for name, bridge in self.bridges.items():
            if bridge.position_km is not None and not bridge.link:
                with under(f"bridges.{name}.position_km"):
                    self._cut_out(name, bridge, bridge.position_km)
            if bridge.link not in self.links:
                raise SettingError(f"bridges.{name}.link", unknown("link", bridge.link, self.links))
        for name, path in self.routes.items():
            with under(f"routes.{name}"):
                self._check_route(path)

    def diagram(self, name: str) -> tuple[float, float, float]:
        """A link's free speed (km/h), capacity (veh/h) and jam density (veh/km), over all lanes."""
        link = self.links[name]
        return (
            link.free_speed_kmh or self.free_speed_kmh,
            link.lanes * (link.capacity_vph_per_lane or self.capacity_vph_per_lane),
            link.lanes * (link.jam_density_vpkm_per_lane or self.jam_density_vpkm_per_lane),
        )

    def junctions(self) -> Iterator[tuple[str, Node, list[str], list[str]]]:
        """Each node's name and settings, with the links that arrive and those that leave."""
        arriving: dict[str | None, list[str]] = {name: [] for name in self.nodes}
        leaving: dict[str | None, list[str]] = {name: [] for name in self.nodes}
        for name, link in self.links.items() if self.nodes else ():
            arriving[link.to].append(name)
            leaving[link.from_].append(name)
        return ((name, node, arriving[name], leaving[name]) for name, node in self.nodes.items())

    def ends(self, link: str) -> list[tuple[float, float]]:
        """The coordinates of a link's two nodes; none unless both have them."""
        names = self.links[link].from_, self.links[link].to
        places = [place for name in names if name and (place := self.nodes[name].place)]
        return places if len(places) == 2 else []

    def place_of(self, bridge: Bridge) -> tuple[float, float] | None:
        if bridge.place or not (ends := self.ends(bridge.link)):
            return bridge.place
        return (ends[0][0] + ends[1][0]) / 2, (ends[0][1] + ends[1][1]) / 2

    def _cut_out(self, name: str, bridge: Bridge, middle_km: float) -> None:
        """Give the bridge a link of its own. No piece shorter than the bridge is left beside it."""
        ends = [0.0, *itertools.accumulate(link.length_km for link in self.links.values())]
        if self.nodes or self.routes:
            raise SettingError("", "needs a road with no nodes or routes; name the bridge's link")
        if not 0 <= middle_km <= ends[-1]:
            raise SettingError("", f"is {middle_km:.4g} km along a road of {ends[-1]:.4g} km")
        index = min(bisect.bisect_right(ends, middle_km), len(self.links)) - 1
        links = list(self.links.items())
        whole, link = links[index]
        bridge.link = whole
        if any(other.link == whole for other in self.bridges.values() if other is not bridge):
            return
        room = middle_km - ends[index], ends[index + 1] - middle_km
        before, after = (
            km - bridge.length_km / 2 if km > 1.5 * bridge.length_km else 0 for km in room
        )
        bridge.link = f"{whole}/{name}"
        pieces = {
            whole: before,
            bridge.link: link.length_km - before - after,
            f"{whole}/after {name}": after,
        }
        links[index : index + 1] = [
            (piece, replace(link, length_km=km, cells=None)) for piece, km in pieces.items() if km
        ]
        self.links = dict(links)

    def _check_link(self, name: str) -> None:
        speed, capacity, jam = self.diagram(name)
        if capacity / speed > jam / 2:
            raise SettingError(
                "",
                f"its critical density, capacity / free speed = {capacity / speed:.4g} veh/km, "
                f"must be at most half of its jam density of {jam:.4g}",
            )
        for key, node in (("from", self.links[name].from_), ("to", self.links[name].to)):
            if node is None and self.nodes:
                raise SettingError(key, "is missing: in a network, every link joins two nodes")
            if node is not None and node not in self.nodes:
                raise SettingError(key, f"the link dangles: {unknown('node', node, self.nodes)}")

    def _check_route(self, path: list[str]) -> None:
        for name in path or [""]:
            if name not in self.links:
                raise SettingError("", unknown("link", name, self.links))
        for first, second in itertools.pairwise(path):
            if self.links[first].to != self.links[second].from_:
                raise SettingError("", f"{second} does not start where {first} ends")


def _check_node(node: Node, arriving: list[str], leaving: list[str]) -> None:
    if not arriving and not leaving:
        raise SettingError("", "no link starts or ends here")
    if not leaving and not node.exit:
        raise SettingError("", f"{arriving[0]} dangles here: add a link, or set exit: true")
    if not arriving and node.demand_vph is None:
        raise SettingError("", f"{leaving[0]} dangles here: add a link, or give demand_vph")
    if node.exit and leaving:
        raise SettingError("exit", f"{leaving[0]} goes on from here; give the exit a ramp link")
    if node.demand_vph is not None and (arriving or len(leaving) > 1):
        raise SettingError("demand_vph", "an entry has one link and no other; give it a ramp link")
    if len(arriving) > 1 and len(leaving) > 1:
        raise SettingError("", "both merges and diverges; split it in two, with a link between")
    if len(leaving) > 1 and node.fractions is None:
        raise SettingError("fractions", f"is required, for {', '.join(leaving)}")
    for key, shares, links in (
        ("priorities", node.priorities, arriving * bool(leaving)),
        ("fractions", node.fractions, leaving),
    ):
        if shares is not None and sorted(shares) != sorted(links):
            raise SettingError(key, f"must name exactly these links: {', '.join(links) or 'none'}")
        if shares is not None and abs(sum(shares.values()) - 1) > _SUM_TOLERANCE:
            raise SettingError(key, f"must sum to 1, not {sum(shares.values()):.4g}")
