"""A field of densities or speeds: the plain format, with no need of stations' names."""

from pathlib import Path

import numpy as np

from filterbench.io import limits
from filterbench.io.table import Column, named_columns, read_table
from filterbench.io.text import read_bytes

from .formats import ALIASES
from .options import POSITIONS, DetectorOptions
from .rows import Rows, parse_rows

_MEASURES = ("density_vpkm", "speed_kmh", "speed_mph")


def read_field_rows(path: Path, options: DetectorOptions, notes: list[str]) -> Rows:
    """`options` are the readings'. Their zone and order of day and month hold here too."""
    own = DetectorOptions(
        timezone=options.timezone, day_first=options.day_first, time_unit=options.time_unit
    )
    rule = named_columns(ALIASES, ["time", "date"], POSITIONS, _MEASURES)
    wanted = f"time, one of {', '.join(POSITIONS)}, and one of {', '.join(_MEASURES)}"
    table = read_table(
        read_bytes(path, limits.TABLE_BYTES), path, rule, wanted, options.encoding, notes
    )
    table.columns["station"] = Column(["point"], np.zeros(len(table.lines), int))
    rows = parse_rows(table, own, notes)
    if dropped := table.dropped.total() + rows.missing.total():
        notes.append(f"Warning: {dropped:,} rows or values of {path} cannot be used.")
    return rows
