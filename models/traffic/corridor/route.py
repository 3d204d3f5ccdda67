"""Which bridges of an inventory carry a corridor's traffic, and which cross over it."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from filterbench.errors import SettingError
from filterbench.numerics.arrays import Array

from ..io.inventory import some
from ..io.options import POSITIONS
from ..road.network import EARTH_RADIUS_KM

FARTHEST_BRIDGE_KM = 1.0
# Under this cosine with a compass point, a road's course does not tell how it is signed.
_PLAINLY_ALONG = 0.35
_COMPASS = {"N": (0, 1), "E": (1, 0), "S": (0, -1), "W": (-1, 0)}
_KINDS = {"I": "I", "IH": "I", "INTERSTATE": "I", "US": "US", "CR": "CR", "ROAD": "ROAD", "": ""}
_POINT = r"(?:([NSEW])(?:B|BL|/B|\.B\.)?|(NORTH|SOUTH|EAST|WEST)(?: ?BOUND)?)"
_ROUTE = re.compile(rf"([A-Z. ]*?)[- ]*0*((?:(?<=[- 0])[A-Z])?\d+[A-Z]*?)[- ]*{_POINT}?")
# In free text a single letter or a bare word is more often part of a name, as in "N Main St".
_BOUND = re.compile(
    r"(?<![A-Z])(?:([NSEW])(?:BL?|/B|\.B\.?)|(NORTH|SOUTH|EAST|WEST) ?BOUND)(?![A-Z])"
)
_RAMP = re.compile(r"^(?!.*(&|\bAND\b)).*\b(RAMP|RMP|CONN|CONNECTOR)\b")


class Route(NamedTuple):
    kind: str  # I, US, SR, CR or ROAD; empty for any.
    number: str
    bound: str  # N, E, S, W or empty.

    @classmethod
    def named(cls, text: str) -> "Route":
        if not (match := _ROUTE.fullmatch(text.upper().strip())):
            return cls("", text.upper().strip(), "")
        kind = _KINDS.get(match[1].replace(".", "").strip(), "SR")
        return cls(kind, match[2], match[3] or (match[4] or "")[:1])

    def is_(self, other: "Route") -> bool:
        kinds = {self.kind, other.kind} - {""}
        return self.number == other.number and len(kinds) < 2

    def is_named_in(self, text: str) -> bool:
        """A road has several names, as I-880 and State Route 880, so only its number counts."""
        return bool(
            re.search(rf"(?<![\d.])0*{re.escape(self.number)}(?!\.?\d|ST|ND|RD|TH)", text.upper())
        )


def projected(lat: float, lon: float, stations: pd.DataFrame) -> tuple[float, float]:
    """Km along the road, and km away from the line through the stations, which have `km`."""
    known = stations.dropna(subset=["lat", "lon"]).sort_values("km").drop_duplicates(["lat", "lon"])
    if len(known) < 2:
        return math.nan, math.inf
    points = _offsets_km(known, lat, lon)
    starts, steps = points[:-1], np.diff(points, axis=0)
    shares = -np.vecdot(starts, steps) / np.vecdot(steps, steps)
    away = np.linalg.norm(starts + shares.clip(0, 1)[:, None] * steps, axis=1)
    k = int(away.argmin())
    # Beyond the first or the last station the line goes straight on.
    share = shares[k].clip(0 if k else -np.inf, 1 if k < len(steps) - 1 else np.inf)
    first, second = known.km.iloc[k : k + 2]
    return float(first + share * (second - first)), float(away[k])


def _offsets_km(places: pd.DataFrame, lat: float, lon: float) -> Array:
    """East and north, (places, 2)."""
    east = ((places.lon - lon + 180) % 360 - 180) * math.cos(math.radians(lat))
    return np.asarray(np.radians([east, places.lat - lat]).T * EARTH_RADIUS_KM)


def on_route(
    items: pd.DataFrame, name: str, stations: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The bridges of the route's mainline in the corridor's direction, and those over it."""
    route, stations = Route.named(name), stations.reindex(columns=["lat", "lon", "km"]).dropna()
    is_own = _where(items.route, lambda text: route.is_(Route.named(text)))
    if not is_own.any():
        routes = some(items.route.value_counts().index) or "none: add a column `route`"
        raise SettingError("model.route", f"no bridge is of {name}. The file's routes are {routes}")
    is_mainline = is_own & items.service.fillna("mainline").eq("mainline")
    is_mainline &= ~_where(items.carries, lambda text: _RAMP.match(text.upper()))
    is_over = ~is_mainline & _where(items.crosses, route.is_named_in)
    has_position = items[[*POSITIONS, "link"]].notna().any(axis=1)
    if len(stations) < 2 and not has_position[is_mainline].all():
        raise SettingError(
            "detectors.stations_file",
            "is needed, with each station's lat and lon, to place the inventory's bridges",
        )
    if len(lost := items.name[is_mainline & ~has_position & items.lat.isna()]):
        notes.append(f"Warning: these bridges of {name} have no usable place: {some(lost)}.")
    placed = items[(is_own | is_over) & ~has_position].dropna(subset=["lat", "lon"])
    away = [
        projected(lat, lon, stations)[1] for lat, lon in zip(placed.lat, placed.lon, strict=True)
    ]
    is_near = has_position | items.index.isin(placed.index[np.array(away) <= FARTHEST_BRIDGE_KM])

    decks = items[is_mainline & is_near]
    sides = pd.Series([_side(deck, route, stations) for _, deck in decks.iterrows()], decks.index)
    if len(unsure := decks.name[sides == 0]):
        notes.append(
            "Warning: these decks carry one direction, and get no verdict since it may be the "
            f"other: {some(unsure)}. Give the corridor's, as in "
            f"model.route='{route.kind or 'I'}-{route.number} NB', or theirs in a column "
            "`direction`."
        )
    counts = {
        "of the other direction": (sides < 0).sum(),
        "over it": (is_over & is_near).sum(),
        "of its ramps or branches": (is_own & ~is_mainline & ~is_over & is_near).sum(),
        "further along it": (is_mainline & ~is_near).sum() - len(lost),
    }
    others = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    notes.append(
        f"{'Warning: ' * (not (sides > 0).any())}{(sides > 0).sum()} bridges carry {name} by the "
        f"stations, and get its verdicts.{f' These do not: {others}.' * bool(others)}"
    )
    return decks[sides > 0], items[is_over & is_near & items.link.isna()]


def _where(texts: pd.Series, holds: Callable[[str], object]) -> pd.Series:
    return texts.isin([text for text in texts.dropna().unique() if holds(text)])


def _side(deck: pd.Series, route: Route, stations: pd.DataFrame) -> int:
    """1 if it carries the corridor's direction, -1 if only the other, and 0 if that is unknown."""
    if pd.isna(deck.direction) or (given := deck.direction.upper()) in ("BOTH", "TWO-WAY"):
        return 1
    words = (
        [re.fullmatch(_POINT, given)]
        if given != "ONE-WAY"
        else _BOUND.finditer(str(deck.carries).upper())
    )
    bounds = {match[1] or match[2][0] for match in words if match}
    if len(bounds) != 1:
        return 0
    point = _COMPASS[bounds.pop()]
    if route.bound and (agreement := np.dot(point, _COMPASS[route.bound])):
        return int(agreement)
    if len(stations) < 2:
        return 0
    ends = stations.sort_values("km").iloc[[0, -1]]
    course = _offsets_km(ends, ends.lat.iloc[0], ends.lon.iloc[0])[1]
    cosine = course @ point / np.linalg.norm(course)
    return int(np.sign(cosine)) * bool(abs(cosine) > _PLAINLY_ALONG)
