"""A list of stations, for detector files that do not say where theirs are."""

from pathlib import Path

import pandas as pd

from filterbench.core.errors import InputError
from filterbench.readers import limits
from filterbench.readers.numbers import decimal_mark, numbers
from filterbench.readers.table import named_columns, read_table
from filterbench.readers.text import read_bytes

from .options import POSITIONS, DetectorOptions

_ALIASES = {name: name for name in ("station", "lanes", "lat", "lon", *POSITIONS)}
_ALIASES |= {"id": "station", "pems_id": "station", "abs_pm": "postmile"}
_ALIASES |= {"latitude": "lat", "longitude": "lon"}


def read_stations(path: Path, options: DetectorOptions, notes: list[str]) -> pd.DataFrame:
    """By station: a position column of the plain format, and any of lanes, lat and lon."""
    rule = named_columns(_ALIASES, ["station"], POSITIONS)
    wanted = "station (or ID), and position_km, postmile or milepost (or Abs_PM)"
    content = read_bytes(path, limits.TABLE_BYTES)
    table = read_table(content, path, rule, wanted, options.encoding, notes)
    names = [name for name in table.columns if name != "station"]
    decimal = decimal_mark(table, names, "write it without thousands, or with more decimals")
    ids = table.columns["station"]
    frame = pd.DataFrame({name: numbers(table, name, decimal, notes) for name in names})
    frame = frame.assign(station=ids.names()).drop_duplicates()
    frame = frame[frame.station != ""]
    if len(twice := frame.station[frame.station.duplicated()]):
        raise InputError(f"{path} lists the station {twice.iloc[0]} twice, with different values")
    return frame.set_index("station")
