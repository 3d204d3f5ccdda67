"""The rows of tables with different columns, joined on time, station and lane."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from filterbench.errors import InputError
from filterbench.io.table import Table, stacked
from filterbench.io.times import offset_changes

from .options import POSITIONS, km_per_unit
from .rows import Rows


def merged_rows(parts: Sequence[Rows], tables: Sequence[Table]) -> Rows:
    """One below the other, with positions in the unit of the first that has any."""
    if len(parts) == 1:
        return parts[0]
    names = {rows.absolute: table.name for rows, table in zip(parts, tables, strict=True)}
    if len(names) > 1:
        raise InputError(
            f"the times of {names[True]} have a zone, and those of {names[False]} have none: set "
            "detectors.timezone"
        )
    frames, unit = [], None
    for frame in (rows.frame for rows in parts):
        if own := next((name for name in POSITIONS if name in frame), None):
            unit = unit or own
            places = frame[own] * (km_per_unit(own) / km_per_unit(unit))
            frame = frame.drop(columns=list(POSITIONS), errors="ignore").assign(**{unit: places})
        frames.append(frame)
    frame = pd.concat(frames, ignore_index=True)
    if "lane" in frame:
        frame["lane"] = frame.lane.fillna("")
    missing = sum((rows.missing for rows in parts), Counter[str]())
    offsets = offset_changes(each for rows in parts for each in rows.offsets)
    return replace(parts[0], frame=frame, missing=missing, offsets=offsets)


def side_by_side(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows of one time, station and lane become one, unless they contradict each other."""
    keys = [name for name in ("seconds", "station", "lane") if name in frame]
    if not frame.duplicated(keys).any():
        return frame
    measured = frame.columns.difference([*keys, *POSITIONS]).tolist()
    cells = frame.groupby(keys)[measured]
    clash = (cells.transform("max") > cells.transform("min")).any(axis=1)
    agreed = frame[~clash].groupby(keys, as_index=False).first()
    return pd.concat([agreed, frame[clash]], ignore_index=True)


def summary(tables: Sequence[Table], name: str) -> Table:
    """Stands for all the tables in messages. Its columns' rows do not match each other."""
    header: list[str] = []
    places: dict[str, int] = {}
    for table in tables:
        places = {key: len(header) + at for key, at in table.layout.places.items()} | places
        header += table.layout.header
    keys = dict.fromkeys(key for table in tables for key in table.columns)
    columns = {key: stacked([t.columns[key] for t in tables if key in t.columns]) for key in keys}
    whole = Table(
        name, replace(tables[0].layout, header=header, places=places), columns, tables[0].lines
    )
    whole.dropped = sum((table.dropped for table in tables), Counter[str]())
    whole.short_rows = sum(table.short_rows for table in tables)
    return whole
