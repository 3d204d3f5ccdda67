"""A list of stations, for detector files that do not say where theirs are."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from filterbench.errors import InputError, SettingError
from filterbench.io import limits
from filterbench.io.table import (
    Column,
    Table,
    decimal_mark,
    named_columns,
    numbers,
    plain_name,
    read_table,
)
from filterbench.io.text import read_bytes

from .flags import flagged, with_flags
from .formats import has_compass, is_headerless, name_stations, pick_pems_corridor
from .options import POSITIONS, DetectorOptions, naming_encoding

_NUMBERS = ("lanes", "lat", "lon", *POSITIONS)
_ALIASES = {name: name for name in ("station", *_NUMBERS)}
_ALIASES |= {"id": "station", "pems_id": "station", "abs_pm": "postmile"}
_ALIASES |= {"latitude": "lat", "longitude": "lon", "postmile_abs": "postmile"}
_ALIASES |= {"fwy": "freeway", "dir": "direction"}
_MOST_NAMED = 6


def _read_list(path: Path, options: DetectorOptions, notes: list[str]) -> Table:
    def rule(cells: Sequence[str]) -> Mapping[str, int] | None:
        places = named_columns(_ALIASES, ["station"], POSITIONS)(cells)
        places = places or named_columns(_ALIASES | {"vds": "station"}, ["station"], POSITIONS)(
            cells
        )
        return places and with_flags(places, cells, options.only)

    wanted = "station (or ID), and position_km, postmile or milepost (or Abs_PM)"
    content = read_bytes(path, limits.TABLE_BYTES)
    with naming_encoding():
        return read_table(content, path, rule, wanted, options.encoding, notes)


def _without_flagged(listed: Table, options: DetectorOptions, notes: list[str]) -> dict[str, str]:
    """Drop the stations that are flagged as bad or are not mainline, and return each reason."""
    ids, reasons = listed.columns["station"].names(), dict[str, str]()
    kept = np.ones(len(ids), bool)
    for counts, why in flagged(listed, options.only, notes):
        reasons = dict.fromkeys(ids[~counts], why) | reasons
        kept &= counts
    listed.keep(kept)
    remaining = set(ids[kept])
    return {station: why for station, why in reasons.items() if station not in remaining}


def read_stations(path: Path, options: DetectorOptions, notes: list[str]) -> pd.DataFrame:
    """By station: a position column of the plain format, and any of lanes, lat and lon."""
    table = _read_list(path, options, notes)
    _without_flagged(table, options, notes)
    names = [name for name in table.columns if name in _NUMBERS]
    decimal = decimal_mark(table, names, "write it without thousands, or with more decimals")
    ids = table.columns["station"]
    frame = pd.DataFrame({name: numbers(table, name, decimal, notes) for name in names})
    frame = frame.assign(station=ids.names()).drop_duplicates()
    frame = frame[frame.station != ""]
    if len(twice := frame.station[frame.station.duplicated()]):
        raise InputError(f"{path} lists the station {twice.iloc[0]} twice, with different values")
    return frame.set_index("station")


def apply_station_list(tables: Sequence[Table], options: DetectorOptions, notes: list[str]) -> None:
    """Leave out rows by the list's flags and freeways, and name the ids that it lacks."""
    headers = [each for table in tables for each in (*table.layout.header, *table.layout.places)]
    if options.stations_file:
        listed = _read_list(Path(options.stations_file).expanduser(), options, [])
        headers += listed.layout.header
    for header in options.only:
        if plain_name(header) not in map(plain_name, headers):
            problem = "is a header of neither the file nor the station list"
            raise SettingError(f"detectors.only.{header}", problem)
    if not options.stations_file:
        return
    known = set(listed.columns["station"].names())
    reasons = _without_flagged(listed, options, [])
    for table in (each for each in tables if "loop" in each.columns):
        name_stations(table, known)
    _report_unlisted(tables, listed, known, notes)
    for table in tables:
        _keep_listed(table, listed, reasons, options)


def _keep_listed(
    table: Table, listed: Table, reasons: Mapping[str, str], options: DetectorOptions
) -> None:
    for why in dict.fromkeys(reasons.values()):
        fits = [reasons.get(station) != why for station in _ids(table)]
        table.keep(
            table.columns["station"].per_row(np.array(fits, bool)), f"{why}, by the station list"
        )
    is_placed = "direction" in table.columns or "loop" in table.columns
    if has_compass(listed) and not is_placed and (is_headerless(table) or options.freeway):
        _pick_freeway(table, listed, options)


def _ids(table: Table) -> list[str]:
    """The name of each of the station column's texts."""
    texts = table.columns["station"].texts
    return list(Column(texts, np.arange(len(texts))).names())


def _report_unlisted(
    tables: Sequence[Table], listed: Table, known: set[str], notes: list[str]
) -> None:
    def some(ids: set[str]) -> str:
        return ", ".join(sorted(ids)[:_MOST_NAMED]) + ", ..." * (len(ids) > _MOST_NAMED)

    ids = {station for table in tables for station in _ids(table)} - {""}
    if unlisted := ids - known:
        lack = f"{listed.name} lacks {len(unlisted):,} ids of {tables[0].name}: {some(unlisted)}"
        if len(ids & known) < 2:
            raise InputError(
                f"{lack}. That gives {len(ids & known)} stations, and a corridor needs two; "
                f"the list has {some(known)}"
            )
        notes.append(f"Left out: {lack}.")


def _pick_freeway(table: Table, listed: Table, options: DetectorOptions) -> None:
    """PeMS's raw files hold a whole district, and only its list tells the freeways apart."""
    rows = {station: row for row, station in enumerate(listed.columns["station"].names())}
    places = table.columns["station"].per_row(np.array([rows.get(i, -1) for i in _ids(table)], int))
    table.keep(places >= 0, "at stations with no position, or outside detectors.between")
    for name in ("freeway", "direction"):
        own = listed.columns[name]
        used, codes = np.unique(own.codes[places[places >= 0]], return_inverse=True)
        table.columns[name] = Column([own.texts[index] for index in used], codes)
    pick_pems_corridor(table, options.freeway, whole=True)
    del table.columns["freeway"]
