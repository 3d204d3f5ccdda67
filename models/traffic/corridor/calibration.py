"""Estimators of a corridor's diagram, noise, direction of travel and stations' capacities.

They see only the stations that the filters are given. Arrays are (intervals, stations), for one
lane, and hold NaN where there is no reading.
"""

from typing import Any

import numpy as np
import pandas as pd

from filterbench.numerics.arrays import Array
from filterbench.plugins.settings import plain

from ..verdicts.stations import DENSITY, FLOW, SPEED, USUAL_SCATTER, StationLine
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
        if jammed.sum() >= _LEAST_CONGESTED:  # Capacity shows only under congestion.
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
    """The speed's noise settings: its readings' scatter, and the slow change of their offset."""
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


# The direction of travel, from which way disturbances move between stations.

SURE_SCORE = 4.0
_TREND_SECONDS = 900
_FARTHEST_KM = 5.0


def direction_score(
    positions_km: Array, density: Array, flow: Array | None, critical: float, interval: float
) -> float:
    """Evidence that traffic moves toward higher positions, in sds; negative for the other way.

    In free flow, a platoon reaches the station downstream after distance / free speed. In
    congestion, a wave reaches the station upstream after distance / wave speed.
    """
    window = max(5, round(_TREND_SECONDS / interval))
    trend, waves = _split(density, window)
    platoons = waves if flow is None else _split(flow, window)[1]
    regimes = (
        (np.where(trend < critical, platoons, np.nan), USUAL_SPEED_KMH, 1),
        (np.where(trend > 1.2 * critical, waves, np.nan), USUAL_WAVE_KMH, -1),
    )
    votes = [np.zeros(0)]
    for pair, apart in enumerate(np.diff(positions_km)):
        for series, kmh, sign in regimes:
            lag = max(1, round(apart / kmh * 3600 / interval))
            low, high = np.sign(series[:, pair : pair + 2].T)
            if apart < _FARTHEST_KM and lag < len(low):
                votes += [sign * low[:-lag] * high[lag:], -sign * high[:-lag] * low[lag:]]
    cast = np.concatenate(votes)
    return float(np.nansum(cast) / np.sqrt(max(np.nansum(cast**2), 1)))


def _split(series: Array, window: int) -> tuple[Array, Array]:
    trend = pd.DataFrame(series).rolling(window, center=True, min_periods=1).mean().to_numpy()
    return trend, series - trend


# What is normal for each station, fitted to its readings. Arrays are (intervals, stations).

_MEAN_SECONDS = 300
# Freeways break down at about this occupancy; or where none is measured, at this density a lane.
_CRITICAL_OCCUPANCY, _CRITICAL_DENSITY = 0.12, 19.0
_MOST_LANE_VPH = 2200.0  # The Highway Capacity Manual's, for a mix of vehicles.
_USUAL_LANE_VPH = 2100.0
_SPEED_KEPT = (0.87, 0.94)  # Of the free speed: at the limit, and well short of it.
_QUEUED_SPEED, _EVERYDAY_STATION_MINUTES = 0.6, 60
_HIGH_QUANTILE, _BUSY_SHARE = 0.98, 0.85
_SHRUNK_BY = 20  # Intervals: the weight of the whole road's scatter in each station's.
_LEAST_SCATTER = 0.7


def fit_capacities(
    flow: Array, density: Array, occupancy: Array | None, interval: float, usual_vph: float
) -> tuple[Array, Array]:
    """Each station's capacity (veh/h/lane) and critical density (veh/km/lane).

    A road that has been seen at its limit has carried its capacity. One that has not would carry,
    at the critical occupancy, what its busiest free flow shows for each share of occupancy. Both
    are in the station's own counts, so a station that undercounts gets a lower capacity.
    """
    span = max(1, round(_MEAN_SECONDS / interval))
    load = density / _CRITICAL_DENSITY if occupancy is None else occupancy / _CRITICAL_OCCUPANCY
    q, k, load_of = (
        pd.DataFrame(each).rolling(span, min_periods=(span + 1) // 2).mean()
        for each in (flow, density, load)
    )
    free = q.where((load_of < 1.5) & (load_of > 0))
    busy = free.ge(_BUSY_SHARE * free.quantile(_HIGH_QUANTILE)) & (free > 0)
    extended = (q / load_of).where(busy).median().clip(upper=_MOST_LANE_VPH).to_numpy()
    capacity = np.fmax(
        q.quantile(_HIGH_QUANTILE).to_numpy(), np.nan_to_num(extended, nan=usual_vph)
    )
    critical = np.fmax(*(each.where(busy).median().to_numpy() for each in (k, k / load_of)))
    return capacity, np.nan_to_num(critical, nan=_CRITICAL_DENSITY)


def headroom(flow: Array, speed_share: Array, interval: float, capacity: Array) -> float:
    """How many times the fitted capacities a road can carry, from readings before any earthquake.

    Near its capacity a freeway loses a sixth of its speed (Highway Capacity Manual). One that has
    had no queue, and loses no speed in its busiest minutes, is given the usual capacity.
    """
    span = max(1, round(_MEAN_SECONDS / interval))
    q, v = (pd.DataFrame(each).rolling(span, min_periods=1).mean() for each in (flow, speed_share))
    kept = v.where(q.ge(q.quantile(0.9))).median().dropna()
    queued_minutes = v.lt(_QUEUED_SPEED).to_numpy().sum() * interval / 60
    if not len(kept) or queued_minutes > _EVERYDAY_STATION_MINUTES:
        return 1.0
    unseen = np.interp(kept.median(), _SPEED_KEPT, (0, 1))
    return float(max(_USUAL_LANE_VPH / np.median(capacity), 1) ** unseen)


def fit_scatter(line: StationLine, measured: Array) -> Array:
    """`StationLine.scatter`, from all the readings (intervals, 3, stations).

    It is the scatter in free flow of each count about what the station before it leads one to
    expect. Changes from one interval to the next are used, so that ramps and backlogs drop out.
    """
    if len(measured) < 2:
        return np.full(len(line.km), USUAL_SCATTER)
    is_free = line.queued(measured[:, DENSITY], measured[:, SPEED]) < 0.5
    counts = np.where(is_free, measured[:, FLOW], np.nan) * line.minutes / 60
    rows, sizes = np.arange(len(counts)), []
    for up, km in enumerate(np.diff(line.km)):
        lag = km / line.free_speed * 60 / line.minutes
        due, left = np.interp(rows - lag, rows, counts[:, up]), counts[:, up + 1]
        variance = (due + left) / 2 if line.counts else line.capacity[up] * line.minutes / 60
        sizes.append(abs(np.diff((left - due) / np.sqrt(2 * np.maximum(variance, 1)))))
    table = pd.DataFrame(sizes).T
    if line.speed_only or table.count().sum() < len(line.km):
        return np.full(len(line.km), 1 if line.speed_only else USUAL_SCATTER)
    # The median, as a normal's sd, so that a sudden loss does not count.
    own, pooled, n = 1.48 * table.median(), 1.48 * table.stack().median(), table.count()
    shrunk = ((n * own.fillna(0) + _SHRUNK_BY * pooled) / (n + _SHRUNK_BY)).to_numpy()
    return np.append(shrunk, pooled).clip(_LEAST_SCATTER)
