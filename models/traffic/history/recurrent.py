"""The bottlenecks at which a queue forms day after day."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from filterbench.numerics.arrays import Array

from ..bridges.stations import DENSITY, FLOW, SPEED, StationLine

_LEAST_MINUTES = 15  # In one day. Less is a stop-and-go wave passing by.
_LEAST_DAYS, _LEAST_SHARE_OF_DAYS = 2, 0.2  # So that past incidents do not count.
_FRONT_WANDERS_KM = 1.0
_FREE_BELOW = 1.25  # Critical densities.
_LEAST_DISCHARGE = 0.5  # Of the capacity. Lanes that were shut every day are still a loss.


class Recurrent(NamedTuple):
    """For the gap after each station, (stations,). Where no queue recurs, `days` is 0."""

    #: On how many days a queue had its head near it, and the usual minute of the day of that.
    days: Array
    minute: Array
    #: The share of its capacity that then leaves it; 1 where no queue recurs.
    discharge: Array


def recurrent_bottlenecks(
    line: StationLine, minutes: Array, measured: Array, period_min: float
) -> Recurrent:
    """From the means (rows, 3, stations) of periods at these local minutes."""
    flow, density, speed = (measured[:, kind] for kind in (FLOW, DENSITY, SPEED))
    own = np.array([flow, density, np.broadcast_to(line.capacity, flow.shape)])
    own[2, np.isnan(density)] = np.nan
    load = density / line.critical
    # The next working station's.
    flow_after, load_after, capacity_after = (
        pd.DataFrame(each).shift(-1, axis=1).bfill(axis=1).to_numpy()
        for each in (flow, load, own[2])
    )
    is_head = (line.queued(density, speed) > 0.5) & (load_after < _FREE_BELOW)
    share = np.fmax(flow, flow_after) / np.minimum(line.capacity, capacity_after)
    rows, gaps = np.nonzero(is_head & np.isfinite(share))
    day, minute = np.divmod(minutes, 1440)
    heads = pd.DataFrame({"day": day[rows], "minute": minute[rows], "share": share[rows, gaps]})
    read_days = len(np.unique(day[np.isfinite(density).any(axis=1)]))
    found = Recurrent(np.zeros(len(line.km)), np.full(len(line.km), np.nan), np.ones(len(line.km)))
    for gap in np.unique(gaps):
        near = heads[abs(line.km[gaps] - line.km[gap]) <= _FRONT_WANDERS_KM].groupby("day")
        days = near.median()[near.minute.nunique() * period_min >= _LEAST_MINUTES]
        if len(days) >= max(_LEAST_DAYS, _LEAST_SHARE_OF_DAYS * read_days):
            found.days[gap], found.minute[gap] = len(days), days.minute.quantile(0.5, "nearest")
            found.discharge[gap] = np.clip(days.share.median(), _LEAST_DISCHARGE, 0.99)
    return found
