"""A history's rows in spells that are gridded apart, so that the days between cost nothing."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from filterbench.io import limits
from filterbench.io.text import too_large

from ..files.detectors import Detectors, all_rows, rows_on_grid
from ..files.options import DetectorOptions
from ..files.sources import read_tables

_LONGEST_GAP_SECONDS = 86_400


def read_spells(
    paths: Sequence[Path], options: DetectorOptions, notes: list[str]
) -> Iterator[tuple[str, Detectors]]:
    """Each spell, with the name of its first file."""
    shared: list[str] = []
    tables = read_tables(paths, options, shared)
    rows, table, files = all_rows(tables, options, shared)
    notes += [f"History: {note}" for note in shared if note.startswith(("Warning", "Assumed"))]
    frame = _latest(rows.frame) if len(files) > 1 else rows.frame
    spells = [own for _, own in frame.groupby(_spell_numbers(frame))]
    usable = [own for own in spells if min(own.station.nunique(), own.seconds.nunique()) > 1]
    if usable and (lone := len(frame) - sum(map(len, usable))):
        notes.append(f"History: Warning: {lone:,} rows are left out, as alone in their days.")
    cells = 0
    for own in usable or [frame]:
        name = files[own.file.min()] if len(own) else table.name
        part = replace(
            rows, frame=own.dropna(axis=1, how="all") if len(own) else own, missing=Counter()
        )
        data = rows_on_grid(
            part, replace(table, name=name, dropped=table.dropped.copy()), options, [], len(own)
        )
        if (cells := cells + data.intervals * len(data.stations)) > limits.GRID_CELLS:
            raise too_large(table.name, limits.GRID_CELLS, "intervals × stations, in all")
        notes += [f"History, {Path(name).name}: {n}" for n in data.notes if n.startswith("Warning")]
        yield name, data


def _latest(frame: pd.DataFrame) -> pd.DataFrame:
    """Of two files' readings of one quantity, time and place, the later file's counts."""
    keys = [name for name in ("seconds", "station", "lane") if name in frame]
    if not frame.duplicated(keys).any():
        return frame
    cell, frame = frame.groupby(keys).ngroup(), frame.copy()
    for name in frame.columns.difference([*keys, "file"]):
        last = frame.file.where(frame[name].notna()).groupby(cell).transform("max")
        frame[name] = frame[name].where(frame.file == last)
    return frame


def _spell_numbers(frame: pd.DataFrame) -> np.ndarray:
    """A spell ends at a long gap, or where no file goes on, since the next may move stations."""
    spans = frame.groupby("file").seconds.agg(["min", "max"]).sort_values("min")
    is_spell = spans["max"] > spans["min"]
    is_apart = (
        (spans["min"] > spans["max"].cummax().shift()) & is_spell & is_spell.shift(fill_value=False)
    )
    times = np.unique(frame.seconds)
    starts = np.union1d(spans["min"][is_apart], times[1:][np.diff(times) > _LONGEST_GAP_SECONDS])
    return np.asarray(starts.searchsorted(frame.seconds, "right"))
