"""Stations that disagree with the rest. They are named, and their readings are kept."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from filterbench.numerics.arrays import Array

from .physics_signs import has_lanes, vehicle_lengths

_FEWEST_OF_STATION, _MOST_NAMED = 10, 6
# Sound stations' vehicle lengths lie within 1.6 times their corridor's, lorries and all.
_ODD_LENGTH, _ODD_SHARE = 2.0, 0.2
# Between real neighbours, ramps and junctions change the mean flow by up to 2.2 times.
_RAMPS_RATIO, _LONE_RATIO, _ALIKE_RATIO, _RAMP_VPH = 3.0, 1.6, 1.35, 600.0
_FREE_KMH, _FLOWING_KMH, _LIGHT_OCCUPANCY, _JUNCTION_KM = 50.0, 80.0, 0.2, 5.0


def suspects(values: Mapping[str, Array], names: list[str], places_km: list[float]) -> list[str]:
    """Warnings. The values are (intervals, stations), in order along the road."""
    notes = []
    if odd := list(_odd_lengths(values, names)):
        notes.append(
            f"Warning: occupancy does not fit flow and speed at {_listed(odd)}. A detector or a "
            "lane count may be faulty there."
        )
    if "flow" in values and (odd := list(_odd_counts(values, names, places_km))):
        notes.append(
            f"Warning: neighbours' counts differ by more than ramps usually explain: "
            f"{_listed(odd)}. Look for a dead lane, a ramp's detector or another road's station."
        )
    return notes


def _listed(found: list[str]) -> str:
    more = len(found) - _MOST_NAMED
    return "; ".join(found[:_MOST_NAMED]) + f"; and {more} more" * (more > 0)


def _odd_lengths(values: Mapping[str, Array], names: list[str]) -> Iterator[str]:
    lengths = pd.DataFrame(vehicle_lengths(values), columns=names)
    if "speed" in values:
        # A mean speed overstates that of stop-and-go traffic, which a neighbour would see too.
        beside = np.pad(values["speed"], [(0, 0), (1, 1)], constant_values=np.nan)
        is_alone = np.minimum(beside[:, :-2], beside[:, 2:]) > _FLOWING_KMH
        lengths = lengths.where(is_alone | ~(values["speed"] < _FREE_KMH))
    lengths = lengths.loc[:, lengths.count() >= _FEWEST_OF_STATION]
    if lengths.shape[1] < 3:
        return
    usual = float(lengths.median().median())
    limit = _ODD_LENGTH if has_lanes(values) else 2 * _ODD_LENGTH
    for name, own in lengths.items():
        for way, odd in (("high", own[own > usual * limit]), ("low", own[own < usual / limit])):
            if len(odd) >= max(_FEWEST_OF_STATION, _ODD_SHARE * own.count()):
                yield (
                    f"{name} (too {way} in {len(odd) / own.count():.0%} of its readings, as if "
                    f"vehicles were {odd.median() / usual:.2g} times as long as elsewhere)"
                )


def _odd_counts(
    values: Mapping[str, Array], names: list[str], places_km: list[float]
) -> Iterator[str]:
    # Queues store vehicles and closures hold them back, so only free traffic is compared.
    is_free = values["flow"] > 0
    if "speed" in values:
        is_free &= ~(values["speed"] < _FREE_KMH)
    if "occupancy" in values:
        is_free &= ~(values["occupancy"] > _LIGHT_OCCUPANCY)
    counting = np.flatnonzero(is_free.sum(axis=0) >= _FEWEST_OF_STATION).tolist()

    def flows(*stations: int) -> list[float]:
        together = values["flow"][:, stations][is_free[:, stations].all(axis=1)]
        apart = np.diff([places_km[s] for s in stations]).max()
        is_telling = len(together) >= _FEWEST_OF_STATION and apart < _JUNCTION_KM
        return np.median(together, axis=0).tolist() if is_telling else [1.0] * len(stations)

    def differ(one: float, other: float, ratio: float) -> bool:
        return max(one / other, other / one) > ratio and abs(one - other) > _RAMP_VPH

    lone = set()
    for trio in zip(counting, counting[1:], counting[2:], strict=False):
        before, own, after = flows(*trio)
        is_apart = differ(own, before, _LONE_RATIO) and differ(own, after, _LONE_RATIO)
        if is_apart and not differ(before, after, _ALIKE_RATIO):
            lone.add(trio[1])
            yield f"{names[trio[1]]} has {own:,.0f} veh/h, between {before:,.0f} and {after:,.0f}"
    for a, b in itertools.pairwise(counting):
        one, other = flows(a, b)
        if not lone & {a, b} and differ(one, other, _RAMPS_RATIO):
            yield f"{names[a]} has {one:,.0f} veh/h and {names[b]} {other:,.0f}"
