"""Writes a simulated case in the plain formats that filterbench reads."""

import json
import math
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd

from .case import CELL_M, Case, centre_km
from .outputs import Field, samples
from .verdicts import bridge_truth

#: When the road begins to fill. The date, the place and the earthquake are made up.
EPOCH = datetime(2024, 3, 5, 15, tzinfo=UTC)
#: The road runs east from here.
ENTRY_LAT, ENTRY_LON = 36.10, -89.80
KM_PER_DEGREE = 111.2
MAGNITUDE = 6.8
#: Longitude, latitude and depth in km: about 17 km north of the road.
HYPOCENTRE = (-89.75, 36.25, 10)


def moment(seconds: int) -> datetime:
    """The date and time of one of a case's times."""
    return EPOCH + timedelta(seconds=seconds)


def write_tables(case: Case, loops: pd.DataFrame, field: Field, folder: Path) -> None:
    timed = {
        "readings.csv": _readings(case, loops),
        "truth.csv": _truth(case, field),
        "bridge_truth.csv": bridge_truth(case, field),
    }
    for name, table in timed.items():
        table["time"] = [moment(seconds).isoformat() for seconds in table["time"]]
        table.to_csv(folder / name, index=False)
    _bridges(case).to_csv(folder / "bridges.csv", index=False)
    for name, document in ("event.geojson", _event(case)), ("case.json", asdict(case)):
        (folder / name).write_text(json.dumps(document, indent=2) + "\n")


def _readings(case: Case, loops: pd.DataFrame) -> pd.DataFrame:
    names, stations = loops["station"], case.stations
    readings = pd.DataFrame(
        {
            "time": loops["begin_s"],
            "station": names,
            "position_km": names.map({each.name: each.position_km for each in stations}),
            "lanes": names.map({each.name: case.road.lanes_at(each.cell) for each in stations}),
            "direction": "increasing",
            "count": loops["count"],
            "occupancy_pct": loops["occupancy_pct"].round(2),
            "speed_kmh": loops["speed_kmh"].round(1),
        }
    )
    # A station reports at an interval's end, so the interval that holds the shock is lost too.
    after = readings["time"] + case.interval_s > case.shock_s
    fault = names.map({each.name: each.fault for each in stations}).where(after)
    readings.loc[fault == "zeros", ["count", "occupancy_pct"]] = 0
    readings.loc[fault == "zeros", "speed_kmh"] = np.nan
    rng = Random(case.seed)
    arrives = np.array([rng.random() >= case.missing_share for _ in names])
    return readings[(fault != "missing") & arrives].copy()


def _truth(case: Case, field: Field) -> pd.DataFrame:
    positions_km = [centre_km(cell) for cell in range(case.road.cells)]
    intervals = []
    for begin_s in range(case.start_s, case.end_s, case.interval_s):
        rows = samples(case, begin_s, begin_s + case.interval_s)
        columns = {
            "time": begin_s,
            "position_km": positions_km,
            "density_vpkm": field.density_vpkm[rows].mean(axis=0).round(2),
            "speed_kmh": field.speed_kmh(rows).round(1),
        }
        intervals.append(pd.DataFrame(columns))
    return pd.concat(intervals, ignore_index=True)


def _bridges(case: Case) -> pd.DataFrame:
    km_per_degree_east = KM_PER_DEGREE * math.cos(math.radians(ENTRY_LAT))
    return pd.DataFrame(
        {
            "name": bridge.name,
            "class": bridge.bridge_class,
            "lat": ENTRY_LAT,
            "lon": round(ENTRY_LON + bridge.position_km / km_per_degree_east, 4),
            "position_km": bridge.position_km,
            "length_km": CELL_M / 1000,
        }
        for bridge in case.bridges
    )


def _event(case: Case) -> dict[str, object]:
    milliseconds = round(moment(case.shock_s).timestamp() * 1000)
    return {
        "type": "Feature",
        "id": "made-up",
        "geometry": {"type": "Point", "coordinates": HYPOCENTRE},
        "properties": {"mag": MAGNITUDE, "time": milliseconds, "type": "earthquake"},
    }
