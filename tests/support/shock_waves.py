"""Detector files from the closed-form solution for one bottleneck (Newell 1993).

The road has three lanes and a triangular diagram. None of the product's code is used.
"""

import numpy as np
import pandas as pd

LANES, FREE_KMH, WAVE_KMH, JAM, LENGTH_M = 3, 100.0, 19.0, 3 * 128.0, 7.0
CAPACITY = JAM * FREE_KMH * WAVE_KMH / (FREE_KMH + WAVE_KMH)
DEMAND, LOSS_MINUTE, START = 5000.0, 30, pd.Timestamp("2024-05-20 08:00")
STATIONS = np.arange(0.5, 12, 1.5)
BRIDGES = {"A": 4.3, "B": 7.4, "C": 10.2}


def passed(km, hours, head_km, vph, lasts_minutes):
    """The vehicles that have passed each place by each time."""
    began, offset = LOSS_MINUTE / 60, km - head_km

    def at_head(t):
        held, freed = (t - began).clip(0, lasts_minutes / 60), t - began - lasts_minutes / 60
        served = DEMAND * began + vph * held + CAPACITY * freed.clip(0)
        return np.minimum(DEMAND * t, served)

    free = DEMAND * (hours - offset / FREE_KMH)
    queued = at_head(hours + offset / WAVE_KMH) - JAM * offset
    return np.where(offset < 0, np.minimum(free, queued), at_head(hours - offset / FREE_KMH))


def density(km, minutes, *loss):
    before, after = (passed(km + step, minutes / 60, *loss) for step in (-0.01, 0.01))
    return (before - after) / 0.02


def readings(vph, head_km=7.3, lasts_minutes=999, seconds=30, minutes=70, seed=0):
    loss, rng = (head_km, vph, lasts_minutes), np.random.default_rng(seed)
    edges = np.arange(0, minutes * 60 + 1, seconds)[:, None] / 60
    counts = np.diff(passed(STATIONS, edges / 60, *loss), axis=0).clip(0)
    inside = edges[:-1] + np.linspace(0.05, 0.95, 10)[:, None, None] * seconds / 60
    per_km = density(STATIONS, inside, *loss).mean(axis=0).clip(0)
    scatter = rng.normal(1, 0.08 * np.sqrt(30 / seconds), counts.shape)
    moves = counts > 0.01
    columns = {
        "count": np.rint(counts * scatter),
        "occupancy": (per_km * np.where(moves, scatter, 1) / LANES * LENGTH_M / 1000).clip(0, 1),
        "speed_kmh": np.where(moves, counts * 3600 / seconds / per_km.clip(1e-9), np.nan),
    }
    # Speeds that never vary would be those of a frozen feed.
    columns["speed_kmh"] *= rng.normal(1, 0.01, counts.shape)
    return pd.DataFrame(
        {
            "time": (START + pd.to_timedelta(edges[:-1, 0], "min")).repeat(len(STATIONS)),
            "station": np.tile([f"s{k}" for k in range(len(STATIONS))], len(counts)),
            "position_km": np.tile(STATIONS, len(counts)),
            "lanes": LANES,
            "direction": "increasing",
            **{name: values.round(4).ravel() for name, values in columns.items()},
        }
    )


def bridges(places=BRIDGES):
    return pd.DataFrame({"name": list(places), "position_km": list(places.values())}).assign(
        lat=36, lon=-90, length_km=0.2, **{"class": "msc_steel"}
    )
