"""What is normal for each station, fitted to its readings. Arrays are (intervals, stations)."""

import numpy as np
import pandas as pd

from filterbench.numerics.arrays import Array

from ..bridges.backlog import backlogs
from ..bridges.stations import USUAL_SCATTER, Present, StationLine

_MEAN_SECONDS = 300
# Freeways break down at about this occupancy; or where none is measured, at this density a lane.
_CRITICAL_OCCUPANCY, _CRITICAL_DENSITY = 0.12, 19.0
_MOST_LANE_VPH = 2200.0  # The Highway Capacity Manual's, for a mix of vehicles.
_USUAL_LANE_VPH = 2100.0
_SPEED_KEPT = (0.87, 0.94)  # Of the free speed: at the limit, and well short of it.
_QUEUED_SPEED, _EVERYDAY_STATION_MINUTES = 0.6, 60
_HIGH_QUANTILE, _BUSY_SHARE = 0.98, 0.85
_BACKLOG_MINUTES, _MOST_SAMPLES, _SHRUNK_BY, _TRUSTED_FROM = 10, 400, 6, 20


def fit_capacities(
    flow: Array, density: Array, occupancy: Array | None, interval: float, usual_vph: float
) -> tuple[Array, Array]:
    """Each station's capacity (veh/h/lane) and critical density (veh/km/lane).

    A road that has been seen at its limit has carried its capacity. One that has not would carry,
    at the critical occupancy, what its busiest free flow shows for each share of occupancy. Both
    are in the station's own counts, so one that misses vehicles is held to its own standard.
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
    """`StationLine.scatter`, from all the readings (intervals, 3, stations)."""
    length, count = len(line.blank_history()), len(line.km)
    padded = np.concatenate([line.blank_history(), measured])
    every = max(line.intervals(_BACKLOG_MINUTES / 2), len(measured) // _MOST_SAMPLES)
    up, row = np.arange(count - 1), line.intervals(_BACKLOG_MINUTES) - 1
    found = (
        backlogs(Present(line, padded[t : t + length], np.zeros(count, bool)), up, up + 1)
        for t in range(0, len(measured), every)
    )
    sizes = pd.DataFrame([abs(each.vehicles[row] / each.sd[row]) for each in found])
    if sizes.count().sum() < count:
        return np.full(count, USUAL_SCATTER)
    # The median, as a normal's sd, so that a real backlog does not count.
    own, pooled, n = 1.48 * sizes.median(), 1.48 * sizes.stack().median(), sizes.count()
    own = own.clip(upper=pooled * (1 + n / _TRUSTED_FROM))  # A short file may be mostly backlog.
    shrunk = ((n * own.fillna(0) + _SHRUNK_BY * pooled) / (n + _SHRUNK_BY)).to_numpy()
    return np.append(np.maximum(shrunk, 1), 1)
