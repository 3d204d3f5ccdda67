"""The shaking anywhere, and the chance that it has badly damaged each bridge."""

import numpy as np
import pandas as pd

from filterbench.errors import InputError, unknown
from filterbench.numerics.arrays import Array

from ..earthquake.fragility import BRIDGE_CLASSES, class_key
from ..earthquake.ground_motion import VS30, boore_median, boore_sd, mean_rupture_km
from ..earthquake.hazard import FAINTEST, great_circle_km, normal_rule
from ..io.events import SCENARIO, Event

# Boore and others (2014) hold for these.
_MAGNITUDES, _DEEPEST_KM = (3, 8.5), 30


def shaking(
    event: Event, measure: str, lats: Array, lons: Array, vs30: Array | float = VS30["soil"]
) -> tuple[Array, Array]:
    """The median (g), and whether it is the ShakeMap's. Elsewhere it is a ground-motion model's."""
    km = mean_rupture_km(event.magnitude, great_circle_km((event.lat, event.lon), (lats, lons)))
    modelled = boore_median(measure, event.magnitude, km, vs30, event.fault)
    if not event.shakemap or measure not in event.shakemap.measures:
        return modelled, np.zeros(modelled.shape, bool)
    mapped = event.shakemap.on(lats, lons, measure)
    return np.where(np.isnan(mapped), modelled, mapped.clip(FAINTEST)), np.isfinite(mapped)


def with_chances(items: pd.DataFrame, event: Event, notes: list[str]) -> pd.DataFrame:
    """Adds `hazus_class`, `sa10_g`, `is_mapped` and `p_extensive`, which need a place."""
    for column, known, key in (("class", BRIDGE_CLASSES, class_key), ("site", VS30, str)):
        for name in items[column].dropna().unique():
            if key(name) not in known:
                first = items.name[items[column] == name].iloc[0]
                raise InputError(f"bridge {first}: {unknown(column, name, known)}")
    if len(odd := items.name[(items.lat.abs() > 90) | (items.lon.abs() > 180)]):
        raise InputError(
            f"bridge {odd.iloc[0]}: its lat and lon must be in degrees, and not swapped"
        )
    classes = items["class"].map({name: class_key(name) for name in items["class"].unique()})
    placed = items.assign(hazus_class=classes).dropna(subset=["lat", "lon"])
    if placed.empty:
        raise InputError("no bridge has a lat and a lon, so none has a shaking")
    found = []
    for name, own in placed.groupby("hazus_class"):
        (measure,) = (curves := BRIDGE_CLASSES[str(name)]).measures
        place = (
            own.lat.to_numpy(),
            own.lon.to_numpy(),
            own.site.fillna("soil").map(VS30).to_numpy(float),
        )
        median, is_mapped = shaking(event, measure, *place)
        # A model's median is so uncertain that the chance is averaged over its scatter.
        errors, weights = normal_rule(boore_sd(measure))
        possible = median * np.exp(errors[:, None] * ~is_mapped)
        chances = weights @ curves.extensive(
            {measure: possible}, own.hazus_factor.fillna(1).to_numpy()
        )
        sa10 = median if measure == "sa10" else shaking(event, "sa10", *place)[0]
        found.append(
            pd.DataFrame(
                {"sa10_g": sa10, "is_mapped": is_mapped, "p_extensive": chances}, own.index
            )
        )
    whole = pd.concat(found)
    notes += _notes(event, int((~whole.is_mapped).sum()), len(whole))
    return items.assign(hazus_class=classes).join(whole)


def _notes(event: Event, modelled: int, count: int) -> list[str]:
    notes = ["Warning: the event is a scenario or a test."] * (event.version.kind == SCENARIO)
    if modelled:
        which = "There is no ShakeMap, so this is a first, rough list"
        if event.shakemap:
            which = f"The ShakeMap gives nothing for {modelled:,} of the {count:,} bridges"
        notes.append(
            f"Warning: {which}. The shaking is then that of Boore, Stewart, Seyhan and Atkinson "
            "(2014), on soil unless a bridge has a `site`. At one bridge in three, or more, it is "
            "wrong by over a factor of 2. It does not hold east of the Rockies."
            + " Run this again with the ShakeMap."
            * (not event.shakemap)
        )
        is_usual = _MAGNITUDES[0] <= event.magnitude <= _MAGNITUDES[1]
        if not is_usual or (event.depth_km or 0) > _DEEPEST_KM:
            notes.append(
                f"Warning: that model is for magnitudes {_MAGNITUDES[0]} to {_MAGNITUDES[1]}, up "
                f"to {_DEEPEST_KM} km deep, and this earthquake is not among those."
            )
    return notes
