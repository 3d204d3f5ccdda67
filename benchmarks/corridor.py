"""A long corridor through an earthquake, against real time.

The detector file comes from a plain Godunov scheme that shares no code with the product.
"""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import filterbench as fb
from filterbench.numerics.arrays import Array
from filterbench.scores.panel import Keep
from filterbench.scores.run import score_run

from .measure import alternating, cpu_seconds

STATIONS, LANES, INTERVALS, INTERVAL_SECONDS = 50, 3, 360, 30
CELL_KM, CELLS_APART, SUBSTEPS = 0.2, 4, 5
FREE_KMH, WAVE_KMH, CAPACITY_VPH = 105.0, 19.0, 2100.0  # The capacity is of one lane.
VEHICLE_KM = 0.0065  # With the loop's own length.
START, QUAKE_INTERVAL = pd.Timestamp("2024-03-05 06:00Z"), 120
#: The cell of each bridge, half-way between two stations.
BRIDGES = {f"B{k + 1}": 14 + 20 * k for k in range(10)}
#: The share of its capacity that the earthquake leaves each damaged bridge.
DAMAGE = {"B4": 0.0, "B9": 1 / 3}
#: An off-ramp, and an on-ramp two cells on, come every 4 km from this cell.
FIRST_RAMP, RAMPS_APART, LEAVING_SHARE, JOINING_VPH = 5, 20, 0.1, 170.0


def _traffic(rng: np.random.Generator) -> tuple[Array, Array]:
    """Each lane's flow (veh/h) and density (veh/km) at the stations, (intervals, stations)."""
    cells, hours = STATIONS * CELLS_APART, INTERVAL_SECONDS / SUBSTEPS / 3600
    jam = CAPACITY_VPH / FREE_KMH + CAPACITY_VPH / WAVE_KMH
    density, capacity = np.full(cells, 1200 / FREE_KMH), np.full(cells, CAPACITY_VPH)
    staying, has_ramp = np.ones(cells), np.zeros(cells)
    staying[FIRST_RAMP::RAMPS_APART] -= LEAVING_SHARE
    has_ramp[FIRST_RAMP + 2 :: RAMPS_APART] = 1
    means = np.zeros((2, INTERVALS, STATIONS))
    for interval in range(INTERVALS):
        for name, share in DAMAGE.items() if interval == QUAKE_INTERVAL else ():
            capacity[BRIDGES[name]] *= share
        peak = 0.7 + 0.3 * np.sin(np.pi * interval / INTERVALS)
        demand = 1750 * peak * rng.normal(1, 0.08)
        joining = JOINING_VPH * peak * has_ramp * rng.gamma(4, 1 / 4, cells)
        for _ in range(SUBSTEPS):
            room = np.minimum(WAVE_KMH * (jam - density), capacity)
            merging = np.minimum(joining, room / 2)
            room -= merging
            sending = np.minimum(FREE_KMH * density, capacity)
            leaving = np.minimum(sending, np.append(room[1:], np.inf) / staying)
            entering = np.append(min(demand, room[0]), (leaving * staying)[:-1])
            means[:, interval] += np.array([leaving, density])[:, ::CELLS_APART] / SUBSTEPS
            density += (entering + merging - leaving) * hours / CELL_KM
    return means[0], means[1]


def write_files(folder: Path) -> list[str]:
    """The readings, the bridges and the earthquake. Gives the overrides that name them."""
    rng = np.random.default_rng(0)
    flow, density = _traffic(rng)
    expected = flow * LANES * INTERVAL_SECONDS / 3600
    bunching = rng.normal(1, 0.6 / np.sqrt(expected.clip(9)))
    counts = np.rint(expected * bunching).clip(0).astype(int)
    occupancy = 100 * VEHICLE_KM * density * bunching * rng.normal(1, 0.04, flow.shape)
    speed = flow / density.clip(1e-9) * rng.normal(1, 0.04, flow.shape)
    interval, station = np.indices(flow.shape).reshape(2, -1)
    readings = {
        "time": START + pd.to_timedelta(interval * INTERVAL_SECONDS, "s"),
        "station": [f"s{k}" for k in station],
        "position_km": (station * CELLS_APART + 0.5) * CELL_KM,
        "lanes": LANES,
        "count": counts.ravel(),
        "occupancy_pct": occupancy.clip(0, 100).ravel(),
        "speed_kmh": np.where(counts, speed, np.nan).ravel(),
    }
    arrives = rng.random(flow.size) > 0.02  # Real feeds drop some rows.
    pd.DataFrame(readings)[arrives].to_csv(
        folder / "readings.csv", index=False, float_format="%.2f"
    )

    km = (np.array(list(BRIDGES.values())) + 0.5) * CELL_KM
    bridges = {"name": list(BRIDGES), "class": "msc_steel", "lat": 36.1, "lon": -89.9 + km / 90}
    pd.DataFrame(bridges | {"position_km": km}).to_csv(folder / "bridges.csv", index=False)
    shaken = START.timestamp() + QUAKE_INTERVAL * INTERVAL_SECONDS
    event = {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": [-89.7, 36.25, 10]},
        "properties": {"mag": 6.8, "time": int(shaken * 1000), "type": "earthquake"},
    }
    (folder / "event.geojson").write_text(json.dumps(event))
    return [
        f"detectors.file={folder / 'readings.csv'}",
        f"model.bridges_file={folder / 'bridges.csv'}",
        f"model.quake.file={folder / 'event.geojson'}",
    ]


def against_real_time() -> Iterator[str]:
    """One pass over the file, with the monitor, every default score and the verdicts."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = fb.load_scenario("corridor", *write_files(Path(folder)), "detectors.folds=0")
    method, trial, results = fb.load_filter("mm_enkf", "corridor"), scenario.trial(0, 0), {}

    def run() -> None:
        results.update(score_run(scenario, method, trial, 0, 0, Keep()))

    run()
    (seconds,) = alternating(lambda: cpu_seconds(run))
    last = dict(zip(BRIDGES, results["verdict"].values[-1], strict=True))
    yield (
        f"mm_enkf, {method.members} members, {STATIONS} stations, {len(BRIDGES)} bridges: "
        f"{seconds / INTERVALS * 1e3:.1f} ms for {INTERVAL_SECONDS} s, "
        f"{INTERVALS * INTERVAL_SECONDS / seconds:.0f}× real time; the damaged bridges end as "
        + " and ".join(last[name] for name in DAMAGE)
    )
