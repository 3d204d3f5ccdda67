"""One row for each station and time, from a row for each of its lanes."""

import numpy as np
import pandas as pd

from filterbench.io.table import plain_name

from .options import POSITIONS

_TOTALS = {"", "all", "all_lanes", "total", "sum"}
_SUMMED = ("count", "flow", "density")
# A lane is in use if it sees traffic this often, against its station's busiest. A shoulder, or a
# column that a station does not have, seldom or never does.
_LEAST_USE = 0.1
_MOST_NAMED = 10


def over_lanes(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Rows whose lane is blank or "total" hold for all lanes, and are preferred to a sum."""
    is_total = frame.lane.isin([own for own in frame.lane.unique() if plain_name(own) in _TOTALS])
    if is_total.all():
        return frame.drop(columns="lane")
    measures = [name for name in (*_SUMMED, "occupancy", "speed") if name in frame]
    # Rows that contradict each other stay apart, for the grid to count or refuse.
    frame = frame.assign(version=frame.groupby(["seconds", "station", "lane"]).cumcount())
    keys, lanes = ["seconds", "station", "version"], frame[~is_total]
    in_use = _in_use(lanes, measures, notes)
    used = in_use.groupby([lanes.station, lanes.lane]).first().groupby(level=0).sum()
    cells = lanes.groupby(keys)
    whole = cells[[name for name in POSITIONS if name in frame]].first()
    whole["lanes"] = used.reindex(whole.index.get_level_values("station")).to_numpy(float)

    def summed(values: pd.Series) -> pd.Series:
        return pd.Series(np.bincount(cell, values.fillna(0).to_numpy(float)), whole.index)

    cell, partial = cells.ngroup().to_numpy(), pd.Series(False, whole.index)
    for name in (name for name in measures if name != "speed"):
        reporting = summed(lanes[name].notna() & in_use).replace(0, np.nan)
        scale = 1 / reporting if name == "occupancy" else whole.lanes / reporting
        whole[name] = (summed(lanes[name]) * scale).clip(upper=1 if name == "occupancy" else None)
        partial |= reporting < whole.lanes
    if "speed" in measures:
        flow = lanes.reindex(columns=["count", "flow"]).bfill(axis=1)["count"]
        is_empty = (flow == 0) & ~(lanes.reindex(columns=["occupancy"]).occupancy > 0)
        speed = lanes.speed.where((in_use | (flow > 0)) & ~is_empty)
        weights = summed(flow.where(speed.notna())).replace(0, np.nan)
        weighted = (summed(flow * speed) / weights).mask(summed(speed.notna() & flow.isna()) > 0)
        whole["speed"] = weighted.fillna(summed(speed) / summed(speed.notna()).replace(0, np.nan))
    whole["lanes"] = whole.lanes.where(summed(lanes[measures].notna().any(axis=1)) > 0)
    if partial.any():
        notes.append(
            f"Warning: {partial.sum():,} readings lack a lane that is in use, which is taken to be "
            "like its station's other lanes."
        )
    if is_total.any():
        totals = frame[is_total].drop(columns="lane").groupby(keys).first()
        whole = totals.combine_first(whole)
    return whole.reset_index().drop(columns="version")


def _in_use(lanes: pd.DataFrame, measures: list[str], notes: list[str]) -> pd.Series:
    """For each row, whether its lane is in use."""
    signs = [name for name in measures if name != "speed" and lanes[name].notna().any()]
    by_lane = [lanes.station, lanes.lane]
    busy = (lanes[signs or measures] > 0).any(axis=1).groupby(by_lane).transform("sum")
    reports = lanes[measures].notna().any(axis=1).groupby(by_lane).transform("any")
    in_use = reports & (busy >= _LEAST_USE * busy.groupby(lanes.station).transform("max"))
    idle = lanes.loc[reports & ~in_use, ["station", "lane"]].drop_duplicates()
    if len(idle):
        each = [f"{name} ({', '.join(own)})" for name, own in idle.groupby("station").lane]
        notes.append(
            f"Assumed: {len(idle):,} lanes that see little or no traffic are absent or dead, at "
            f"{', '.join(each[:_MOST_NAMED])}{', ...' * (len(each) > _MOST_NAMED)}."
        )
    return in_use
