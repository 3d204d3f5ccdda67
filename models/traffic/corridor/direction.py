"""The direction of travel, from which way disturbances move between stations."""

import numpy as np
import pandas as pd

from filterbench.numerics.arrays import Array

from .density import USUAL_SPEED_KMH, USUAL_WAVE_KMH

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
