"""Reads what SUMO measured."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import parse

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .case import Case
from .inputs import EDGE_OUTPUT, LOOP_OUTPUT, MERGE_OUTPUT, SAMPLE_S, edge_id, mainline_lanes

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
