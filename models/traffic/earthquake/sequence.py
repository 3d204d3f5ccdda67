"""From the reports that were given to the earthquakes that they leave standing."""

import copy
from collections.abc import Mapping
from typing import Any

from filterbench.plugins.settings import build, plain

from ..files.event_versions import Version, by_event
from .hazard import Quake

Settings = dict[str, Any]
_SOLUTION = ("lat", "lon", "magnitude", "shaking")


def standing_quakes(given: Mapping[str, Quake], notes: list[str]) -> dict[str, Quake]:
    """One for each real event, by its key: its latest version, from its earliest minute."""
    keys, quakes = list(given), list(given.values())
    found = {}
    for reports in by_event([quake.report or Version(ids=[]) for quake in quakes]):
        quake, key = copy.copy(quakes[reports.standing]), keys[reports.standing]
        if len(reports.places) > 1:
            listed = " and ".join(quakes[each].file or "a live report" for each in reports.places)
            used = quake.file or "the live report"
            notes.append(f"{listed} are one event, with no aftershock: {used} stands.")
        if quake.shakes:
            minutes = [quakes[each].time_min for each in reports.places if quakes[each].shakes]
            quake.time_min = min((each for each in minutes if each is not None), default=None)
            found[key] = quake
        else:
            notes += quake.cautions()
    return found


def revised(
    events: Mapping[str, Settings], name: str, settings: Settings
) -> tuple[dict[str, Settings], str | None]:
    """The events of a live run after one more report. See `Revisable.revised_events`."""
    names, reports = [*events, name], [*events.values(), settings]
    versions = [
        build(Version, each.get("version") or {"ids": [key.lower()]})
        for key, each in zip(names, reports, strict=True)
    ]
    new = len(events)
    own = next(each for each in by_event(versions) if new in each.places)
    earlier, standing = own.places[:-1], own.standing
    if not earlier:
        key = name if name not in events else f"{name} ({new + 1})"  # Another network's code.
        return {**events, key: settings}, None if versions[new].shakes else ""
    entry, before = dict(reports[standing]), reports[earlier[0]]
    # A checkpoint from before versions were kept goes on with the numbers that it had.
    is_repeat = "version" not in before and all(before.get(k) == entry.get(k) for k in _SOLUTION)
    if is_repeat and versions[standing].shakes:
        entry = dict(before)
    minutes = [reports[each]["time_min"] for each in own.places if versions[each].shakes]
    entry["time_min"] = min(minutes, default=before["time_min"])
    entry["version"] = plain(versions[standing]) | {"ids": sorted(own.ids)}
    # The event keeps its first name and place, so that the order of random draws stays.
    after = {
        names[each]: entry if each == earlier[0] else reports[each]
        for each in range(new)
        if each not in earlier[1:]
    }
    if standing != new:
        return after, f"The report of {name} is not used: the one already given stands."
    if not versions[new].shakes:
        was_acting = any(versions[each].shakes for each in earlier)
        return after, f"The event {name} is withdrawn, with the damage it implied." * was_acting
    if len(earlier) == 1 and entry | {"version": None} == before | {"version": None}:
        return after, ""
    known = " and ".join(names[each] for each in earlier)
    acts = f"It is no aftershock, and acts from minute {entry['time_min']:g}."
    return after, f"The event {name} replaces the earlier report of {known}. {acts}"
