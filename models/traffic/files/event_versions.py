"""Which reports are of one event, and which of them stands."""

from collections.abc import Sequence
from typing import NamedTuple

from filterbench.plugins.settings import Configurable

EARTHQUAKE, DELETED, SCENARIO = "earthquake", "deleted", "scenario"
_MAGNITUDE_ROUNDING = 0.06  # A ShakeMap gives one decimal, and a catalogue may give two.


class Version(Configurable):
    """What a report of an earthquake says of itself, which decides between two of one event."""

    #: Every id of its event, in lower case.
    ids: list[str]
    #: `earthquake`, `deleted`, `scenario`, or the file's own word, such as `quarry blast`.
    kind: str = EARTHQUAKE
    #: When it was written, in seconds since 1970.
    issued: float | None = None
    #: Whether it is a ShakeMap.
    is_map: bool = False
    #: A ShakeMap's version number.
    map_number: float | None = None
    #: The magnitude that it gives.
    magnitude: float | None = None

    @property
    def shakes(self) -> bool:
        return self.kind in (EARTHQUAKE, SCENARIO)

    def replaces(self, other: "Version") -> bool:
        """Whether this stands, given after another report of the same event."""
        if (self.kind == SCENARIO) != (other.kind == SCENARIO):
            return other.kind == SCENARIO
        age = _order(self.issued, other.issued) or _order(self.map_number, other.map_number)
        if self.shakes and not other.shakes:
            # A ShakeMap may still be drawn for an event that its catalogue has withdrawn.
            return age > 0 and (other.is_map or not self.is_map)
        if not self.shakes and other.is_map and not self.is_map:
            return True
        change = abs((self.magnitude or 0) - (other.magnitude or 0))
        if self.shakes and self.is_map != other.is_map and change < _MAGNITUDE_ROUNDING:
            return self.is_map  # It holds all that the bare epicentre does, and more.
        return age >= 0


def _order(first: float | None, second: float | None) -> float:
    return 0 if first is None or second is None else first - second


class Reports(NamedTuple):
    """Those of one event, by their places in a list."""

    places: list[int]
    standing: int
    ids: set[str]


def by_event(versions: Sequence[Version]) -> list[Reports]:
    """Reports are of one event if a chain of shared ids joins them. In order of first mention."""
    groups: dict[int, tuple[list[int], set[str]]] = {}
    group_of: dict[str, int] = {}
    for place, version in enumerate(versions):
        known = {group_of[each] for each in version.ids if each in group_of}
        joined = [groups.pop(each) for each in known]
        places = sorted([place, *(each for group in joined for each in group[0])])
        groups[place] = places, set(version.ids).union(*(ids for _, ids in joined))
        group_of |= dict.fromkeys(groups[place][1], place)
    found = []
    for places, ids in sorted(groups.values(), key=lambda group: group[0]):
        standing = places[0]
        for place in places[1:]:
            standing = place if versions[place].replaces(versions[standing]) else standing
        found.append(Reports(places, standing, ids))
    return found
