"""A road as the user describes it."""

from dataclasses import field
from typing import Annotated, Literal

from filterbench.errors import SettingError, unknown
from filterbench.settings import Configurable, Count, Positive, Range

Site = Literal["soil", "soft_rock", "hard_rock"]


class Link(Configurable):
    """A uniform stretch. Its triangular diagram is the road's, unless it has its own."""

    length_km: Positive
    lanes: Annotated[int, Range(1, 30)]
    cells: Count | None = None
    free_speed_kmh: Positive | None = None
    capacity_vph_per_lane: Positive | None = None
    jam_density_vpkm_per_lane: Positive | None = None


class Bridge(Configurable):
    """A link that an earthquake can damage."""

    link: str
    class_: str
    distance_km: Positive
    site: Site = "soil"


class Road(Configurable):
    """Links by name, in the order of travel."""

    links: dict[str, Link]
    bridges: dict[str, Bridge] = field(default_factory=dict)
    free_speed_kmh: Positive = 110.0
    capacity_vph_per_lane: Positive = 2000.0
    jam_density_vpkm_per_lane: Positive = 125.0

    def prepare(self) -> None:
        if not self.links:
            raise SettingError("links", "needs at least one link")
        for name in self.links:
            speed, capacity, jam = self.diagram(name)
            if capacity / speed > jam / 2:
                raise SettingError(
                    f"links.{name}",
                    f"its critical density, capacity / free speed = {capacity / speed:.4g} veh/km, "
                    f"must be at most half of its jam density of {jam:.4g}",
                )
        for name, bridge in self.bridges.items():
            if bridge.link not in self.links:
                raise SettingError(f"bridges.{name}.link", unknown("link", bridge.link, self.links))

    def diagram(self, name: str) -> tuple[float, float, float]:
        """A link's free speed (km/h), capacity (veh/h) and jam density (veh/km), over all lanes."""
        link = self.links[name]
        return (
            link.free_speed_kmh or self.free_speed_kmh,
            link.lanes * (link.capacity_vph_per_lane or self.capacity_vph_per_lane),
            link.lanes * (link.jam_density_vpkm_per_lane or self.jam_density_vpkm_per_lane),
        )
