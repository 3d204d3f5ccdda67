"""Stations that are dead or stuck."""

from collections import Counter

import numpy as np
import pandas as pd

from filterbench.core.arrays import Array

from .gridding import QUANTITIES

_STUCK_SECONDS, _STUCK_INTERVALS = 900, 12


def blank_bad_stations(
    values: dict[str, Array],
    interval: float,
    names: pd.Index,
    missing: Counter[str],
    notes: list[str],
) -> None:
    """A station that repeats itself for long is stuck; if at zero, it is dead."""
    measured = np.array([values[name] for name in QUANTITIES if name in values])
    missing["blank"] += int(np.isnan(measured).all(axis=0).sum()) - missing["in gaps"]
    longest, bad = max(_STUCK_INTERVALS, _STUCK_SECONDS / interval), []
    for station, name in enumerate(names):
        present = np.flatnonzero(np.isfinite(measured[:, :, station]).any(axis=0))
        series = np.nan_to_num(measured[:, present, station], nan=-1)
        runs = np.cumsum(np.diff(series, prepend=np.inf).any(axis=0))
        frozen = np.bincount(runs)[runs] >= longest
        if frozen.any():
            dead = int((frozen & (series <= 0).all(axis=0)).sum())
            missing.update(
                {"from dead stations": dead, "from stuck ones": int(frozen.sum()) - dead}
            )
            bad.append(str(name))
            for quantity in values.keys() & set(QUANTITIES):
                values[quantity][present[frozen], station] = np.nan
    if bad:
        notes.append(f"Dead or stuck for a time: {', '.join(bad[:20])}{', ...' * (len(bad) > 20)}.")
