"""The order in which to inspect the bridges."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import InputError, unknown

from ..io.inventory import some
from .seen import BLOCKED, Seen, bridge_key

# These three are judgements, and not measurements.
_OPEN_SHARE = 0.25  # Of its risk, that a bridge keeps when traffic is seen to cross it.
_HARM_KM = 5  # Added to each detour, so that a bridge with none still counts by its traffic.
_LONGEST_DETOUR_KM = 100  # Inventories write 199 or 999 where there is no way round.
_GROUPS = {"closed": 2, "restricted": 3, BLOCKED: 3, "unknown": 4, "open": 4}
_FOUND_GROUPS = {"closed": 0, "restricted": 1, "sound": 5}
RULE = (
    "First come the bridges that inspectors found closed, then restricted; then those that the "
    "traffic showed closed; then restricted, or with the road blocked beneath; then all others; "
    "and last those found sound. Within each group the greatest risk is first: the chance of "
    f"extensive damage × vehicles a day × ({_HARM_KM} km + the detour, up to {_LONGEST_DETOUR_KM} "
    f"km). A bridge that traffic crosses keeps {_OPEN_SHARE:.0%} of its risk. An unknown item "
    "counts as the list's median, and an unknown chance as its mean."
)
COLUMNS = (
    "priority",
    "bridge",
    "carries",
    "crosses",
    "hazus_class",
    "p_extensive",
    "verdict",
    "probability",
    "vehicles_per_day",
    "detour_km",
    "reason",
    "seen_by",
    "seen_at",
    "sa10_g",
    "lat",
    "lon",
)


def inspection_list(
    bridges: pd.DataFrame, traffic: Sequence[Seen], findings: Sequence[Seen], notes: list[str]
) -> pd.DataFrame:
    """`bridges` are those of `with_chances`. The result has the `COLUMNS`, first priority first."""
    rows = bridges.rename(columns={"name": "bridge"}).reset_index(drop=True)
    rows = rows.assign(
        verdict="unknown", probability=np.nan, seen_by="", seen_at="", group=_GROUPS["unknown"]
    )
    rows["reason"], keys = "Nothing watches it.", rows.bridge.map(bridge_key)
    strangers: list[str] = []
    for index, seen in _matched(rows.bridge, keys, traffic, strangers):
        own = {"seen_by": "traffic", "seen_at": seen.time, "group": _GROUPS[seen.verdict]}
        if seen.verdict == BLOCKED:
            own["reason"] = (
                f"The road beneath it is blocked, at or near it (P {seen.probability:.2f})."
            )
        else:
            own |= {"verdict": seen.verdict, "reason": f"Traffic: {seen.reason or seen.verdict}."}
            own["probability"] = np.nan if seen.verdict == "unknown" else seen.probability
        _update(rows, index, own)
    if strangers:
        notes.append(
            f"Warning: the inventory lacks these bridges of the results: {some(strangers)}."
        )
    strangers = []
    for index, seen in _matched(rows.bridge, keys, findings, strangers):
        reason = ": ".join(filter(None, [f"Inspectors found it {seen.verdict}", seen.reason]))
        own = {
            "verdict": seen.verdict,
            "probability": 1.0,
            "reason": reason.rstrip(".") + ".",
            "seen_at": "",
        }
        own |= {"seen_by": "inspectors", "group": _FOUND_GROUPS[seen.verdict]}
        _update(rows, index, own)
    if strangers:
        raise InputError(f"--findings: {unknown('bridge', strangers[0], rows.bridge)}")

    if (is_lost := rows.p_extensive.isna()).any():
        notes.append(
            "Warning: with no usable coordinates, the shaking is unknown at "
            f"{some(rows.bridge[is_lost])}."
        )
        rows.loc[is_lost, "reason"] += " It has no usable coordinates."
    if (is_mapped := rows.is_mapped.eq(True)).any():
        rows.loc[~is_mapped & ~is_lost, "reason"] += " It is off the ShakeMap."
    vehicles = _filled(rows.vehicles_per_day.where(rows.vehicles_per_day > 0))
    detour = _filled(rows.detour_km.clip(0, _LONGEST_DETOUR_KM))
    risk = rows.p_extensive.fillna(rows.p_extensive.mean()) * vehicles * (_HARM_KM + detour)
    rows = rows.assign(risk=-risk * np.where(rows.verdict == "open", _OPEN_SHARE, 1), key=keys)
    rows = rows.sort_values(["group", "risk", "key"]).assign(priority=np.arange(len(rows)) + 1)
    return rows[list(COLUMNS)].reset_index(drop=True)


def _update(rows: pd.DataFrame, index: int, cells: Mapping[str, Any]) -> None:
    for column, value in cells.items():
        rows.at[index, column] = value


def _filled(values: pd.Series) -> pd.Series:
    return values.fillna(values.median() if values.notna().any() else 1)


def _matched(
    names: pd.Series, keys: pd.Series, sightings: Sequence[Seen], strangers: list[str]
) -> Iterator[tuple[int, Seen]]:
    """By the name as it is, or else without its zeros. `strangers` get those that match nothing."""
    by_name, by_key = (each.groupby(each).indices if sightings else {} for each in (names, keys))
    for seen in sightings:
        found = by_name.get(seen.bridge, by_key.get(bridge_key(seen.bridge), ()))
        strangers += [seen.bridge] * (not len(found))
        yield from ((int(index), seen) for index in found)
