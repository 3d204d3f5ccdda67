"""What SUMO measured, as the plain files that filterbench reads, with the right verdicts."""

import json
import math
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from xml.etree.ElementTree import parse

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from filterbench.io.storage import write_atomically

from .case import CELL_M, MINUTE_S, Bridge, Case, centre_km
from .inputs import EDGE_OUTPUT, LOOP_OUTPUT, MERGE_OUTPUT, SAMPLE_S, edge_id, mainline_lanes

# Reads what SUMO measured.

KMH_PER_MS = 3.6

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Field:
    """The mainline since the readings began: a row for each sample, a column for each cell."""

    density_vpkm: Array
    #: Density times speed. Unlike speed, it can be averaged over lanes and times.
    flow_vph: Array
    #: The vehicles that came in at the cell's upstream end.
    entered: Array

    def speed_kmh(self, samples: slice) -> Array:
        """Each cell's space-mean speed over these samples, or NaN where it was empty."""
        density = self.density_vpkm[samples].sum(axis=0)
        speed: Array = self.flow_vph[samples].sum(axis=0) / np.where(density > 0, density, np.nan)
        return speed


def samples(case: Case, begin_s: int, end_s: int) -> slice:
    """The rows of a `Field` between two times, as far as it has them."""
    return slice(max(begin_s - case.start_s, 0) // SAMPLE_S, (end_s - case.start_s) // SAMPLE_S)


def read_field(case: Case, folder: Path) -> Field:
    road = case.road
    cell_of = {
        name: cell
        for cell in range(road.cells)
        for name in (mainline_lanes(road, cell) if road.merges_at(cell) else [edge_id(cell)])
    }
    density, flow, entered = np.zeros((3, (case.end_s - case.start_s) // SAMPLE_S, road.cells))
    for name in [EDGE_OUTPUT, MERGE_OUTPUT] if road.on_ramps else [EDGE_OUTPUT]:
        for sample, interval in enumerate(parse(folder / name).iterfind("interval")):
            for part in interval.iter():
                if part.get("id") in cell_of:
                    at = sample, cell_of[part.attrib["id"]]
                    # SUMO leaves out the density and speed of an empty edge.
                    vpkm = float(part.get("density", 0))
                    density[at] += vpkm
                    flow[at] += vpkm * float(part.get("speed", 0)) * KMH_PER_MS
                    entered[at] += float(part.get("entered", 0))
    return Field(density, flow, entered)


def read_loops(case: Case, folder: Path) -> pd.DataFrame:
    """A row for each interval and station, over its lanes, before any station fails."""
    lanes = pd.DataFrame(
        {
            "begin_s": round(float(row.attrib["begin"])),
            "station": row.attrib["id"].rpartition("_")[0],
            "count": int(row.attrib["nVehContrib"]),
            "occupancy_pct": min(float(row.attrib["occupancy"]), 100),
            "speed_sum": int(row.attrib["nVehContrib"]) * float(row.attrib["speed"]) * KMH_PER_MS,
        }
        for row in parse(folder / LOOP_OUTPUT).iterfind("interval")
    )
    loops = (
        lanes[lanes["begin_s"] >= case.start_s]
        .groupby(["begin_s", "station"])
        .agg({"count": "sum", "occupancy_pct": "mean", "speed_sum": "sum"})
        .reset_index()
    )
    loops["speed_kmh"] = loops.pop("speed_sum") / loops["count"].where(loops["count"] > 0)
    return loops


# The right verdict on each bridge in each minute, from SUMO's own state.

#: Slower traffic is a queue. Free traffic runs at about 95 km/h.
QUEUE_KMH = 60
#: A queue is judged over this time, which evens out stop-and-go waves.
WINDOW_S = 300
#: Drivers merge ahead of shut lanes, so the queue's head may be a cell short of the bridge.
HEAD_CELLS = 2


def bridge_truth(case: Case, field: Field) -> pd.DataFrame:
    """A row for each minute and bridge. Its `time` is the minute's end, in seconds."""
    rows = [
        _minute(case, field, bridge, end_s)
        for end_s in range(case.start_s + MINUTE_S, case.end_s + 1, MINUTE_S)
        for bridge in case.bridges
    ]
    return pd.DataFrame(rows).astype({"minutes_since_loss": "Int64"})


def _minute(case: Case, field: Field, bridge: Bridge, end_s: int) -> dict[str, object]:
    lanes = case.road.lanes_at(bridge.cell)
    is_during = case.shock_s < end_s <= case.loss_end_s
    lost = bridge.lanes_lost if is_during else 0
    crawls = is_during and bridge.name in case.story.crawling
    verdict = "open"
    if lost == lanes:
        verdict = "closed"
    elif crawls or (lost and _holds_traffic(case, field, bridge, end_s)):
        verdict = "restricted"
    crossed = field.entered[samples(case, end_s - MINUTE_S, end_s), bridge.cell].sum()
    lately = samples(case, end_s - WINDOW_S, end_s)
    # Vehicles that stand before a shut bridge are in the cell upstream of it.
    waiting = field.density_vpkm[lately, bridge.cell - 1].any()
    return {
        "time": end_s,
        "bridge": bridge.name,
        "lanes_open": lanes - lost,
        "lanes": lanes,
        "flow_vph": round(crossed * 3600 / MINUTE_S),
        "minutes_since_loss": (end_s - case.shock_s) // MINUTE_S if lost or crawls else None,
        "verdict": verdict,
        "reached": bool(waiting or field.entered[lately, bridge.cell].any()),
    }


def _holds_traffic(case: Case, field: Field, bridge: Bridge, end_s: int) -> bool:
    """Whether there is a queue just upstream of the bridge, and none just beyond it."""
    # The window is centred on the minute so that the truth does not lag, and keeps to the loss.
    margin_s = (WINDOW_S - MINUTE_S) // 2
    first_s = max(end_s - MINUTE_S - margin_s, case.shock_s)
    last_s = min(end_s + margin_s, case.loss_end_s)
    queued = field.speed_kmh(samples(case, first_s, last_s)) < QUEUE_KMH
    upstream = queued[max(bridge.cell - HEAD_CELLS, 0) : bridge.cell]
    return bool(upstream.any() and not queued[bridge.cell + 1])


# Writes a simulated case in the plain formats that filterbench reads.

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
        write_atomically(folder / name, table.to_csv(index=False))
    write_atomically(folder / "bridges.csv", _bridges(case).to_csv(index=False))
    for name, document in ("event.geojson", _event(case)), ("case.json", asdict(case)):
        write_atomically(folder / name, json.dumps(document, indent=2) + "\n")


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
    last = readings[~after].drop_duplicates("station", keep="last").set_index("station")
    for measure in "count", "occupancy_pct", "speed_kmh":
        readings[measure] = readings[measure].mask(fault == "frozen", names.map(last[measure]))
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
