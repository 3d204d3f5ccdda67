"""The diagram and the noise, fitted to the stations that the filters are given.

Arrays are (intervals, stations), for one lane, and hold NaN where there is no reading.
"""

from typing import Any

import numpy as np
import pandas as pd

from filterbench.numerics.arrays import Array
from filterbench.plugins.settings import plain

from .curve import Curve, binned_means, sd_curve
from .density import USUAL_CAPACITY_VPH, USUAL_SPEED_KMH, USUAL_WAVE_KMH

FREE_SPEED_LIMITS = (50, 140)
_SLOW_SECONDS = 300
_LEAST_CONGESTED = 50
# Floors for readings that are rounded or capped, and so seem exact: km/h, and veh/h/lane.
_LEAST_SPEED_SD, _LEAST_SPEED_CHANGE, _LEAST_FLOW_SD = 1.0, 0.1, 30.0


def fit_diagram(density: Array, flow: Array | None) -> tuple[dict[str, float], set[str]]:
    """The road's settings, and which of its free speed and capacity the readings showed.

    What the readings do not reach keeps its usual value.
    """
    fitted = set()
    free, capacity, wave = USUAL_SPEED_KMH, USUAL_CAPACITY_VPH, USUAL_WAVE_KMH
    if flow is not None and (known := (density > 0) & (flow > 0)).any():
        k, q = density[known], flow[known]
        light = k <= np.quantile(k, 0.25)
        free = float(np.clip(np.median(q[light] / k[light]), *FREE_SPEED_LIMITS))
        fitted.add("free_speed_kmh")
        jammed = (q / k < 0.6 * free) & (k > capacity / free)
        if jammed.sum() >= _LEAST_CONGESTED:  # Only a road that has broken down shows its capacity.
            capacity = float(np.clip(np.quantile(q, 0.95), 1000, 3000))
            fitted.add("capacity_vph_per_lane")
            beyond = k[jammed] - capacity / free
            wave = float(np.clip(beyond @ (capacity - q[jammed]) / (beyond @ beyond), 12, 25))
    jam = max(capacity / free + capacity / wave, float(np.nanquantile(density, 0.999)))
    return {
        "free_speed_kmh": round(free, 1),
        "capacity_vph_per_lane": round(capacity),
        "jam_density_vpkm_per_lane": round(jam, 1),
    }, fitted


def fit_noise(density: Array, interval: float) -> dict[str, Any]:
    """The model's settings: fast scatter from second differences, and slow change from means."""
    reading, slow = _scatter(density, density, 0.3), _slow_change(density, density, interval, 0.1)
    mean = float(np.nanmean(density))
    return {"mean_density": mean, "reading_sd": plain(reading), "change_sd": plain(slow)}


def fit_speed_noise(density: Array, speed: Array, curve: Curve, interval: float) -> dict[str, Any]:
    """The same for the speed: its readings' scatter, and the slow change of their offset."""
    slow = _slow_change(density, speed - curve(density), interval, _LEAST_SPEED_CHANGE)
    scatter = _scatter(density, speed, _LEAST_SPEED_SD)
    return {"speed_sd": plain(scatter), "speed_change_sd": plain(slow)}


def fit_flow(density: Array, speed: Array, flow: Array) -> dict[str, Any]:
    """The stations' settings: each one's counts over its density times speed, and their error.

    The error is what that share leaves unexplained, together with the counts' own fast scatter.
    """
    implied = density * speed
    known = np.isfinite(implied + flow)
    counted, expected = (np.where(known, each, 0).sum(axis=0) for each in (flow, implied))
    shares = np.where((counted > 0) & (expected > 0), counted / expected.clip(1e-9), 1)
    left = sd_curve(density, flow - shares * implied, _LEAST_FLOW_SD)
    fast = _scatter(density, flow, _LEAST_FLOW_SD)(np.array(left.density))
    sd = Curve(density=left.density, value=np.hypot(left.value, fast).tolist())
    return {"flow_shares": shares.tolist(), "flow_sd": plain(sd)}


def _scatter(density: Array, values: Array, least: float) -> Curve:
    level = (density[:-2] + density[1:-1] + density[2:]) / 3
    return sd_curve(level, (values[:-2] - 2 * values[1:-1] + values[2:]) / np.sqrt(6), least)


def _slow_change(density: Array, values: Array, interval: float, least: float) -> Curve:
    span = max(1, round(_SLOW_SECONDS / interval))
    level, means = (
        pd.DataFrame(each).rolling(span, min_periods=1).mean().to_numpy()
        for each in (density, values)
    )
    change = (means[span:] - means[:-span]) / np.sqrt(span * interval / 30)
    return sd_curve((level[span:] + level[:-span]) / 2, change, least)


def fit_speed(density: Array, speed: Array) -> tuple[Curve, float] | None:
    """Speed against density, never rising, and the readings' scatter about it (km/h)."""
    centres, means = binned_means(density, speed, 30)
    if len(centres) < 2:
        return None
    # Beyond the densest bin, the flow is taken to fall to nothing at twice its density.
    densities, speeds = [*centres, max(2 * centres[-1], 130)], [*np.minimum.accumulate(means), 0]
    curve = Curve(density=densities, value=speeds)
    return curve, max(float(np.sqrt(np.nanmean((speed - curve(density)) ** 2))), 2.0)


def fit_local_sd(density: Array, positions_km: Array, interval: float) -> float:
    """How far one place's lasting level lies from the line between its neighbours, as a share."""
    span = max(1, round(3 * _SLOW_SECONDS / interval))
    means = pd.DataFrame(density).rolling(span).mean().to_numpy()
    share = np.diff(positions_km)[:-1] / (positions_km[2:] - positions_km[:-2]).clip(1e-9)
    between = (1 - share) * means[:, :-2] + share * means[:, 2:]
    with np.errstate(divide="ignore", invalid="ignore"):
        off = abs(means[:, 1:-1] / between - 1)
    # The median, as a normal's sd, so that a queue's end between two stations does not count.
    return (
        float(min(1.48 * np.median(off[np.isfinite(off)]), 0.4)) if np.isfinite(off).any() else 0.2
    )
