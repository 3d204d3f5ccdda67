"""Detector files of days whose usual traffic, biases and departures are known."""

import numpy as np
import pandas as pd

KM, LANES, FREE_KMH, MONDAY = np.arange(7.0), 3, 100.0, pd.Timestamp("2024-03-04")
BIASED, BIAS, NOISY = 3, 1.3, 5
#: Of its departure, a station keeps one share and takes one from the next station downstream.
KEPT, TAKEN = 0.3, 0.6


def usual(times):
    """In veh/km/lane: a peak at 08:00 on working days."""
    hours = times.hour + times.minute / 60
    return np.asarray(7 + 8 * np.exp(-(((hours - 8) / 2) ** 2)) * (times.day_of_week < 5))


def days(first, count, seed=0):
    """Five-minute readings from `first` days after a Monday. Traffic is free."""
    rng = np.random.default_rng(seed)
    start = MONDAY + pd.Timedelta(days=first)
    times = pd.date_range(start, periods=round(288 * count), freq="5min")
    noise = rng.normal(0, 0.03, (len(times), len(KM))) * np.where(KM == NOISY, 3, 1)
    for row in range(1, len(times)):
        noise[row] += KEPT * noise[row - 1] + TAKEN * np.append(noise[row - 1, 1:], 0)
    density = usual(times + pd.Timedelta(seconds=150))[:, None] * np.exp(noise)
    density *= LANES * np.where(KM == BIASED, BIAS, 1)
    speed = FREE_KMH - density / LANES / 2 + rng.normal(0, 1, density.shape)
    flow = density * speed * rng.normal(1, 0.02, density.shape)
    values = {"density_vpkm": density, "speed_kmh": speed, "flow_vph": flow}
    return pd.DataFrame(
        {
            "time": times.repeat(len(KM)),
            "station": np.tile([f"s{km:g}" for km in KM], len(times)),
            "position_km": np.tile(KM, len(times)),
            "lanes": LANES,
            "direction": "increasing",
            **{name: each.round(2).ravel() for name, each in values.items()},
        }
    )
