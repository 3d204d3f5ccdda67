"""Earthquakes from USGS GeoJSON, QuakeML and ShakeMap grids. Files only: nothing is fetched.

`read_event` reads any of them, zipped or not. An earthquake may be reported several times:
`by_event` groups the reports, and each one's `Version` decides which of them supersedes the others.
"""

import io
import math
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any, Literal, NamedTuple
from xml.etree.ElementTree import Element

from filterbench.errors import InputError, unknown
from filterbench.io import limits
from filterbench.io.documents import parse_json, parse_xml
from filterbench.io.paths import BOUNDED_METHODS, UNPACKING_ERRORS
from filterbench.io.text import decode, read_bytes, too_large
from filterbench.io.times import zone_offset
from filterbench.plugins.settings import Configurable

from .shakemap import ShakeMap, read_shakemap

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
        """Whether this report supersedes one of the same event that was given before it."""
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


Fault = Literal["strike_slip", "reverse", "normal"]
# The types of QuakeML 1.2 that are no earthquakes; GeoJSON uses the same words. Any other may be
# one, whether it is induced or unclassified, and to ignore it would be the worse mistake.
_NO_EARTHQUAKE = re.compile(
    "collapse|explosion|blast|road cut|crash|atmospheric|sonic|acoustic|thunder|avalanche|ice "
    "?quake|slide|meteor|eruption|duplicate"
)
_TIME = re.compile(
    r"(\d{4})\D(\d\d?)\D(\d\d?)[T ](\d\d?):(\d\d?)(?::(\d\d?(?:\.\d*)?))?(.*)", re.ASCII
)
_RANGES = {"latitude": (-90, 90), "longitude": (-360, 360), "magnitude": (-2, 10)}


@dataclass
class Event:
    id: str
    #: Seconds since 1970, UTC.
    time: float
    lat: float
    lon: float
    depth_km: float | None
    magnitude: float
    #: Whether the fault is a reverse one, where the file says.
    reverse: bool | None = None
    shakemap: ShakeMap | None = None
    fault: Fault | None = None
    version: Version = field(default_factory=lambda: Version(ids=[]))
    #: What the file lacks and the caller gave.
    filled: list[str] = field(default_factory=list)
    #: Where the file says that it was, such as "Loma Prieta, California".
    title: str = ""


@dataclass
class _Entry:
    """An event in a file, before its values are checked."""

    name: str
    version: Version
    source: Any


Gaps = Mapping[str, float | None]


def read_event(path: Path, event_id: str | None = None, gaps: Gaps | None = None) -> Event:
    """The file's one event, or the one with this among its ids.

    `gaps` stand in for a `latitude`, `longitude`, `magnitude` or `time` that the file lacks.
    Of an event that was deleted or is no earthquake only the version is read; the rest is NaN.
    """
    text, *beside = event_texts(path)
    if text[:1] not in ("{", "<"):
        raise InputError(f"{path} is not USGS GeoJSON, QuakeML or a ShakeMap grid.xml")
    try:
        root = parse_xml(text, path) if text[0] == "<" else None
        if root is None:
            entries, read = _geojson_entries(parse_json(text, path)), _from_geojson
        elif root.tag == "shakemap_grid":
            entries, read = _shakemap_entries(root), _from_shakemap
        elif root.tag == "quakeml":
            entries, read = _quakeml_entries(root), _from_quakeml
        else:
            raise InputError(f"{path} is XML, but neither QuakeML nor a ShakeMap grid")
        entry = _chosen(entries, path, event_id)
        if not entry.version.shakes:
            nan = math.nan
            return Event(entry.name, nan, nan, nan, None, nan, version=entry.version)
        event = read(entry, gaps or {})
        if root is not None and entry.version.is_map:
            event.shakemap = read_shakemap(root, *(parse_xml(each, path) for each in beside))
        return event
    except InputError as error:
        raise (error if str(path) in str(error) else InputError(f"{path}: {error}")) from None
    except (KeyError, IndexError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not laid out as USGS writes it ({error!r})") from None


def _chosen(entries: list[_Entry], path: Path, event_id: str | None) -> _Entry:
    if not entries:
        raise InputError(f"{path} holds no earthquake: it is an empty feed")
    events = by_event([each.version for each in entries])
    names = [entries[each.standing].name for each in events]
    if event_id is not None:
        wanted = event_id.strip().lower()
        named = [each for each, name in zip(events, names, strict=True) if name.lower() == wanted]
        events = [each for each in events if wanted in each.ids] or named
        if not events:
            raise InputError(f"{path}: {unknown('event_id', event_id, names)}")
    if len(events) > 1:
        listed = ", ".join(names[:20]) + ", ..." * (len(names) > 20)
        raise InputError(f"{path} holds {len(names)} events: choose by event_id from {listed}")
    entry = entries[events[0].standing]
    entry.version.ids = sorted(events[0].ids)
    return entry


def _word(value: object) -> str:
    return "" if value is None else str(value).strip().lower()


def _ids(*spellings: object) -> list[str]:
    return sorted({_word(each) for each in spellings} - {""})


def _in_network(network: object, code: object) -> str:
    """An id as USGS's catalogue spells it; empty without both parts."""
    net, own = _word(network), _word(code)
    return (own if own.startswith(net) else net + own) if net and own else ""


def _kind(type_: object, is_deleted: bool) -> str:
    word = _word(type_).replace("_", " ")
    if is_deleted or word == "not existing":
        return DELETED
    if word in ("test", SCENARIO, "earthquake scenario"):
        return SCENARIO
    return word if _NO_EARTHQUAKE.search(word) else EARTHQUAKE


def _number(value: Any, what: str, low: float, high: float) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not low <= number <= high:
        raise InputError(
            f"the event's {what} must be a number from {low:g} to {high:g}, not {value!r:.40}"
        )
    return number


def _seconds(time: Any) -> float:
    if isinstance(time, str) and not time.strip().isdigit():
        # ShakeMap 3 ends a time with the abbreviation of its network's zone.
        try:
            if (match := _TIME.fullmatch(time.strip())) and (
                offset := zone_offset(match[7] or "Z")
            ) is not None:
                year, month, day, hour, minute = map(int, match.groups()[:5])
                start = datetime(year, month, day, hour, minute, tzinfo=UTC)
                return start.timestamp() + float(match[6] or 0) - offset
            moment = datetime.fromisoformat(time.strip())
        except ValueError:
            raise InputError(
                f"the event's time must be ISO 8601, not {time!r:.40}; or give `time_min` beside "
                "`file`"
            ) from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    seconds = _number(time, "time (ms since 1970)", -1e13, 1e13) / 1000
    if 1e5 < seconds < 5e6:
        raise InputError(f"the event's time {time} looks like seconds; USGS writes milliseconds")
    return seconds


def _issued(time: Any) -> float | None:
    """When a report was written, or None if that cannot be read."""
    try:
        return _seconds(time)
    except InputError:
        return None


def _event(
    entry: _Entry,
    gaps: Gaps,
    fault: Fault | None = None,
    per_km: int = 1,
    title: Any = None,
    **stated: Any,
) -> Event:
    stated = {key: value for key, value in stated.items() if _word(value)}
    filled = [key for key in (*_RANGES, "time") if key not in stated]
    for key in filled:
        if gaps.get(key) is None:
            setting = {"latitude": "lat", "longitude": "lon", "time": "time_min"}.get(key, key)
            raise InputError(f"the event has no {key}: give `{setting}` beside `file`")
    lat, lon, magnitude = (
        _number(stated.get(key, gaps.get(key)), key, *limits) for key, limits in _RANGES.items()
    )
    lon -= 360 * round(lon / 360) * (abs(lon) > 180)  # A map across the date line may count on.
    seconds = math.nan
    if "time" in stated:
        try:
            seconds = _seconds(stated["time"])
        except InputError:
            if gaps.get("time") is None:
                raise
            filled.append("time that can be read")
    event = Event(entry.name, seconds, lat, lon, None, magnitude, filled=filled)
    event.title = " ".join(str(title or "").split())
    if "depth" in stated:
        event.depth_km = _number(stated["depth"], "depth", -10 * per_km, 1000 * per_km) / per_km
    if fault:
        event.fault, event.reverse = fault, fault == "reverse"
    event.version, entry.version.magnitude = entry.version, magnitude
    # With no id, only the very same moment and place are the same event.
    event.version.ids = event.version.ids or [f"{seconds}/{lat}/{lon}"]
    return event


def _fault(rakes: Sequence[Any]) -> Fault | None:
    """Campbell (1997) counts a rake more than 22.5° from horizontal as not strike-slip.

    Nothing says which of two nodal planes slipped, so the mean of their dip-slip counts.
    """
    angles = [_number(each, "rake", -360, 360) for each in rakes if _word(each)]
    if not angles:
        return None
    upward = sum(math.sin(math.radians(each)) for each in angles) / len(angles)
    if abs(upward) <= math.sin(math.radians(22.5)) + 1e-9:
        return "strike_slip"
    return "reverse" if upward > 0 else "normal"


def _geojson_entries(document: Any) -> list[_Entry]:
    entries = []
    for index, feature in enumerate(document.get("features", [document])):
        facts = feature["properties"]
        listed = facts.get("ids") or ""
        coded = _in_network(facts.get("net"), facts.get("code"))
        version = Version(
            ids=_ids(
                feature.get("id"), coded, *(listed.split(",") if type(listed) is str else listed)
            ),
            kind=_kind(facts.get("type"), _word(facts.get("status")) == DELETED),
            issued=_issued(facts.get("updated")),
        )
        name = feature.get("id") or coded or next(iter(version.ids), index)
        entries.append(_Entry(str(name), version, feature))
    return entries


def _from_geojson(entry: _Entry, gaps: Gaps) -> Event:
    facts, geometry = entry.source["properties"], entry.source.get("geometry") or {}
    lon, lat, depth = [*(geometry.get("coordinates") or ()), None, None, None][:3]
    products, faults = facts.get("products") or {}, []
    keys = [f"nodal-plane-{plane}-{word}" for plane in (1, 2) for word in ("rake", "slip")]
    for kind in ("moment-tensor", "focal-mechanism"):
        kept = [each for each in products.get(kind, []) if _word(each.get("status")) != "delete"]
        for product in sorted(kept, key=_preference, reverse=True):
            faults.append(_fault([product["properties"].get(key) for key in keys]))
    stated = {"latitude": lat, "longitude": lon, "depth": depth, "magnitude": facts.get("mag")}
    return _event(
        entry,
        gaps,
        next(filter(None, faults), None),
        time=facts.get("time"),
        title=facts.get("place"),
        **stated,
    )


def _preference(product: Any) -> tuple[float, float]:
    weight = _number(product.get("preferredWeight") or 0, "preferredWeight", -math.inf, math.inf)
    return weight, _issued(product.get("updateTime")) or 0


def _catalogued(element: Element) -> str:
    given = {key.rpartition(":")[2].lower(): value for key, value in element.attrib.items()}
    code = given.get("eventid")
    return _in_network(given.get("eventsource"), code) or _word(code)


def _public_id(event: Element) -> str:
    """The id within `...?eventid=us1`, `.../us1.quakeml` or `quakeml:us.anss.org/event/1`."""
    public = event.get("publicID", "").strip()
    if query := re.search(r"[?&]eventid=([^&]+)", public, re.I):
        return query[1]
    tail = public.rpartition("/")[2].removesuffix(".quakeml")
    anss = re.match(r"\w+:(\w+)\.anss\.org/event/([^/]+)", public, re.I)
    return _in_network(anss[1], anss[2]) if anss else tail


def _candidates(event: Element, tag: str) -> list[Element]:
    """The preferred one; where none is named, all that were not rejected."""
    given = event.findall(tag)
    if wanted := (event.findtext(f"preferred{tag[0].upper()}{tag[1:]}ID") or "").strip():
        return [each for each in given if each.get("publicID", "").strip() == wanted]
    return [each for each in given if not _is_rejected(each)] or given


def _is_rejected(element: Element) -> bool:
    return _word(element.findtext("evaluationStatus")) == "rejected"


def _quakeml_entries(root: Element) -> list[_Entry]:
    entries, written = [], root.findtext("eventParameters/creationInfo/creationTime")
    for index, event in enumerate(root.iter("event")):
        origins = _candidates(event, "origin")
        is_rejected = bool(origins) and all(map(_is_rejected, origins))
        version = Version(
            ids=_ids(_public_id(event), *map(_catalogued, [event, *event.findall("origin")])),
            kind=_kind(event.findtext("type"), is_rejected),
            issued=_issued(event.findtext("creationInfo/creationTime") or written),
        )
        name = _catalogued(event) or _public_id(event) or str(index)
        entries.append(_Entry(name, version, event))
    return entries


def _from_quakeml(entry: _Entry, gaps: Gaps) -> Event:
    event: Element = entry.source

    def preferred(tag: str) -> Element:
        picked, count = _candidates(event, tag), len(event.findall(tag))
        if len(picked) != 1 and count and gaps.get(tag) is None:
            raise InputError(f"the event has {count} of {tag}, and none is the preferred one")
        return picked[0] if len(picked) == 1 else Element(tag)

    origin, magnitude = preferred("origin"), preferred("magnitude").findtext("mag/value")
    keys = "time", "latitude", "longitude", "depth"
    stated = {key: origin.findtext(f"{key}/value") for key in keys}
    faults = {_fault(_rakes(each)) for each in _candidates(event, "focalMechanism")} - {None}
    # Mechanisms that disagree, with none preferred, leave the fault to the user.
    fault = faults.pop() if len(faults) == 1 else None
    return _event(
        entry, gaps, fault, 1000, event.findtext("description/text"), magnitude=magnitude, **stated
    )


def _rakes(mechanism: Element) -> list[str]:
    """That of the preferred plane, or else those of both."""
    for planes in mechanism.findall("nodalPlanes"):
        rakes = {k: rake for k in "12" if (rake := planes.findtext(f"nodalPlane{k}/rake/value"))}
        preferred = _word(planes.get("preferredPlane"))
        return [rakes[preferred]] if preferred in rakes else list(rakes.values())
    return []


def _shakemap_entries(root: Element) -> list[_Entry]:
    entries, number = [], _word(root.get("shakemap_version"))
    type_ = _word(root.get("shakemap_event_type")).replace("actual", EARTHQUAKE)
    for event in root.iter("event"):
        name = event.get("event_id", root.get("event_id", ""))
        network = event.get("event_network")
        codes = _ids(name, root.get("event_id"))
        # Older grids give a network's bare number, which another network may use too.
        bare = [code for code in codes if not (_word(network) and code.isdigit())]
        whole = [_in_network(network or root.get("shakemap_originator"), code) for code in codes]
        version = Version(
            ids=_ids(*bare, *whole),
            kind=_kind(type_, _word(root.get("map_status")) in (DELETED, "cancelled")),
            issued=_issued(root.get("process_timestamp")),
            is_map=True,
            map_number=float(number) if number.isdecimal() else None,
        )
        entries.append(_Entry(name, version, event))
    return entries


def _from_shakemap(entry: _Entry, gaps: Gaps) -> Event:
    names = {"time": "event_timestamp", "latitude": "lat", "longitude": "lon"}
    stated = {key: entry.source.get(names.get(key, key)) for key in (*names, "depth", "magnitude")}
    return _event(entry, gaps, title=entry.source.get("event_description"), **stated)


# Which reports are of one event, and which of them supersedes the rest.


def _order(first: float | None, second: float | None) -> float:
    return 0 if first is None or second is None else first - second


class Reports(NamedTuple):
    """The reports of one event, by their indices in a list. `standing` supersedes the rest."""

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


# The text of an event file, which may be zipped as USGS serves its grids.

_SUFFIXES = (".xml", ".json", ".geojson", ".quakeml", ".qml")


def event_texts(path: Path) -> list[str]:
    """The event's text, and then that of any `uncertainty.xml` zipped with it."""
    content = read_bytes(path, limits.EVENT_BYTES)
    if not content.startswith(b"PK"):
        return [decode(content, path).strip()]
    texts, left = [], limits.EVENT_BYTES
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for entry in _wanted(archive, path):
                if (left := left - entry.file_size) < 0:
                    raise too_large(path, limits.EVENT_BYTES, "bytes unpacked")
                # Deflate alone unpacks no more than is asked for, whatever size the entry claims.
                if entry.compress_type not in BOUNDED_METHODS:
                    raise InputError(f"{path} is not packed by deflate: unzip it first")
                with archive.open(entry) as file:
                    texts.append(decode(file.read(entry.file_size + 1), path).strip())
    except InputError:
        raise
    except UNPACKING_ERRORS as error:
        raise InputError(f"{path} is a damaged or locked zip file: {error}") from None
    return texts


def _wanted(archive: zipfile.ZipFile, path: Path) -> list[zipfile.ZipInfo]:
    named = [(PurePosixPath(each.filename).name.lower(), each) for each in archive.infolist()]
    files = [(name, each) for name, each in named if not each.is_dir() and name[:1] != "."]
    uncertainties = [each for name, each in files if name.endswith("uncertainty.xml")]
    others = [(name, each) for name, each in files if each not in uncertainties]
    found = (
        [each for name, each in others if name == "grid.xml"]
        or [each for name, each in others if name.endswith(_SUFFIXES)]
        or [each for _, each in others]
    )
    if len(found) != 1:
        listed = ", ".join(each.filename for each in (found or uncertainties)[:5]) or "nothing"
        raise InputError(f"{path} should hold one event file or grid.xml, and holds {listed}")
    return found + uncertainties[:1]
