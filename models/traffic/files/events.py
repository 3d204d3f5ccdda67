"""Earthquakes from USGS GeoJSON, QuakeML and ShakeMap grids. Files only: nothing is fetched."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from filterbench.core.errors import InputError, unknown
from filterbench.readers import limits
from filterbench.readers.documents import parse_json, parse_xml
from filterbench.readers.text import decode, read_bytes

from .shakemap import ShakeMap, read_shakemap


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


def read_event(path: Path, event_id: str | None = None) -> Event:
    """The file's one event, or the one with this id."""
    text = decode(read_bytes(path, limits.EVENT_BYTES), path).strip()
    if text[:1] not in ("{", "<"):
        raise InputError(f"{path} is not USGS GeoJSON, QuakeML or a ShakeMap grid.xml")
    try:
        if text[0] == "{":
            return _from_geojson(parse_json(text, path), path, event_id)
        root = parse_xml(text, path)
        if root.tag == "shakemap_grid":
            return _from_shakemap(root, path, event_id)
        if root.tag != "quakeml":
            raise InputError(f"{path} is XML, but neither QuakeML nor a ShakeMap grid")
        return _from_quakeml(root, path, event_id)
    except InputError as error:
        raise (error if str(path) in str(error) else InputError(f"{path}: {error}")) from None
    except (KeyError, IndexError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not laid out as USGS writes it ({error!r})") from None


def _chosen(events: dict[str, Any], path: Path, event_id: str | None) -> tuple[str, Any]:
    if not events:
        raise InputError(f"{path} holds no earthquake: it is an empty feed")
    if event_id is None and len(events) > 1:
        listed = ", ".join(list(events)[:20]) + ", ..." * (len(events) > 20)
        raise InputError(f"{path} holds {len(events)} events: choose by event_id from {listed}")
    event_id = next(iter(events)) if event_id is None else event_id
    if event_id not in events:
        raise InputError(f"{path}: {unknown('event_id', event_id, events)}")
    return event_id, events[event_id]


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


def _event(
    name: str, time: Any, lat: Any, lon: Any, depth: Any, magnitude: Any, per_km: int = 1
) -> Event:
    if isinstance(time, str) and not time.strip().isdigit():
        try:
            moment = datetime.fromisoformat(re.sub(r"\s*(UTC|GMT)$", "Z", time.strip()))
        except ValueError:
            raise InputError(f"the event's time must be ISO 8601, not {time!r:.40}") from None
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    else:
        seconds = _number(time, "time (ms since 1970)", -1e13, 1e13) / 1000
        if 1e5 < seconds < 5e6:
            raise InputError(
                f"the event's time {time} looks like seconds; USGS writes milliseconds"
            )
    depth_km = (
        None if depth is None else _number(depth, "depth", -10 * per_km, 1000 * per_km) / per_km
    )
    place = _number(lat, "latitude", -90, 90), _number(lon, "longitude", -180, 180)
    return Event(name, seconds, *place, depth_km, _number(magnitude, "magnitude", -2, 10))


def _is_reverse(rake: Any) -> bool | None:
    """Campbell (1997) counts a rake more than 22.5° from horizontal as not strike-slip."""
    return None if rake is None else 22.5 < _number(rake, "rake", -360, 360) % 360 < 157.5


def _from_geojson(document: Any, path: Path, event_id: str | None) -> Event:
    features = document.get("features", [document])
    by_id = {str(each.get("id", index)): each for index, each in enumerate(features)}
    name, feature = _chosen(by_id, path, event_id)
    facts, (lon, lat, depth) = (
        feature["properties"],
        [*feature["geometry"]["coordinates"], None, None, None][:3],
    )
    event = _event(name, facts.get("time"), lat, lon, depth, facts.get("mag"))
    products = facts.get("products") or {}
    for mechanism in [*products.get("moment-tensor", []), *products.get("focal-mechanism", [])][:1]:
        event.reverse = _is_reverse(mechanism["properties"].get("nodal-plane-1-rake"))
    return event


def _from_quakeml(root: Element, path: Path, event_id: str | None) -> Event:
    def short_id(event: Element) -> str:
        given = {key.rpartition(":")[2]: value for key, value in event.attrib.items()}
        catalogued = given.get("eventsource", "") + given.get("eventid", "")
        return catalogued or given.get("publicID", "").rpartition("/")[2]

    name, event = _chosen({short_id(each): each for each in root.iter("event")}, path, event_id)

    def preferred(tag: str) -> Element:
        given: list[Element] = event.findall(tag)
        wanted = (event.findtext(f"preferred{tag.title()}ID") or "").strip()
        picked = [
            each for each in given if each.get("publicID", "").strip() == wanted or not wanted
        ]
        if len(picked) != 1:
            raise InputError(f"the event has {len(given)} of {tag}, and none is the preferred one")
        return picked[0]

    origin, magnitude = preferred("origin"), preferred("magnitude").findtext("mag/value")
    time, lat, lon, metres = (
        origin.findtext(f"{key}/value") for key in ("time", "latitude", "longitude", "depth")
    )
    found = _event(name, time, lat, lon, metres, magnitude, per_km=1000)
    found.reverse = _is_reverse(event.findtext("focalMechanism/nodalPlanes/nodalPlane1/rake/value"))
    return found


def _from_shakemap(root: Element, path: Path, event_id: str | None) -> Event:
    events = {each.get("event_id", root.get("event_id", "")): each for each in root.iter("event")}
    name, facts = _chosen(events, path, event_id)
    event = _event(name, *map(facts.get, ("event_timestamp", "lat", "lon", "depth", "magnitude")))
    event.shakemap = read_shakemap(root)
    return event
