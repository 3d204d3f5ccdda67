"""Local clock times across a change of daylight saving."""

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.io.times import spelled_time
from filterbench.numerics.arrays import Array, Indices

_HOUR, _DAY_SECONDS = 3600, 86_400
_SET_THE_ZONE = "set detectors.timezone, such as America/Los_Angeles (or UTC, if it is not)"


def to_utc(seconds: Array, stations: Indices, zone: str, name: str) -> Array:
    """Rows in the hour that the clock repeats are told apart by their order in the file."""
    distinct, rows = np.unique(seconds, return_inverse=True)
    clock = pd.to_datetime(distinct, unit="s")
    earlier, later = (
        clock.tz_localize(zone, np.full(len(clock), summer), "NaT") for summer in (True, False)
    )
    if earlier.hasnans:
        skipped = clock[earlier.isna()][0]
        raise InputError(f"{name} holds {skipped}, which the clocks of {zone} skipped")
    zero = pd.Timestamp(0, tz="UTC")
    first, second = ((each - zero).total_seconds().to_numpy()[rows] for each in (earlier, later))
    if not (twice := first != second).any():
        return np.asarray(first)

    frame = pd.DataFrame({"station": stations, "time": seconds})
    steps = frame[~twice].groupby("station").time.diff().dropna()
    if (steps < 0).any() and (steps > 0).any():
        raise InputError(f"{name} repeats an hour and is not in time order: write UTC offsets")
    sign = -1 if (steps < 0).any() else 1
    hour = frame[twice][::sign].assign(night=lambda f: f.time // _DAY_SECONDS)
    went_back = hour.time < hour.groupby(["station", "night"]).time.cummax()
    again = np.zeros(len(seconds), bool)
    again[hour.index] = went_back | hour.duplicated(["station", "time"])
    utc: Array = np.where(again, np.maximum(first, second), np.minimum(first, second))
    return utc


def refuse_clock_change(distinct: Array, conflicting: Array, interval: float, name: str) -> None:
    """With no zone given: refuse the lost or doubled hour that a change of the clocks leaves."""
    gaps = distinct[:-1][abs(np.diff(distinct) - _HOUR - interval) < interval / 2] + interval
    hours, counts = np.unique(np.unique(conflicting) // _HOUR, return_counts=True)
    doubled = hours[counts * interval > _HOUR / 2] * _HOUR
    for what, starts in (("lacks", gaps), ("repeats", doubled)):
        for start in starts:
            day = pd.Timestamp(start, unit="s")
            if day.month in (3, 4, 9, 10, 11) and day.day_of_week >= 4 and (day.hour + 1) % 24 < 5:
                raise InputError(
                    f"{name} {what} the hour from {spelled_time(start, False)}, which looks like a "
                    f"change of daylight saving: {_SET_THE_ZONE}"
                )
