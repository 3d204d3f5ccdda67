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
    stacked,
)
from filterbench.io.text import read_bytes

from ..road.network import EARTH_RADIUS_KM
from .flags import flagged, with_flags
from .formats import DETECTOR_HEADERS, has_compass, is_headerless, name_stations, pick_pems_corridor
from .options import POSITIONS, DetectorOptions, naming_encoding

_NUMBERS = ("lanes", "lat", "lon", *POSITIONS)
_ALIASES = {name: name for name in ("station", "lane", *_NUMBERS)}
_ALIASES |= {"id": "station", "pems_id": "station", "abs_pm": "postmile"}
_ALIASES |= {"latitude": "lat", "longitude": "lon", "postmile_abs": "postmile"}
_ALIASES |= {"fwy": "freeway", "dir": "direction"}
_MOST_NAMED = 6
_SAME_PLACE = 0.05  # In the unit of each column.
_NEIGHBOURS = 3
# Coordinates and postmiles are rounded, and a road may wind, but not back on itself for long.
_SLACK_KM, _MOST_WINDING, _LONGEST_BEND_KM = 0.3, 0.4, 10


def _read_list(path: Path, options: DetectorOptions, notes: list[str]) -> Table:
    def rule(cells: Sequence[str]) -> Mapping[str, int] | None:
        headers, aliases = set(map(plain_name, cells)), dict(_ALIASES)
        if not any(aliases.get(header) == "station" for header in headers):
            aliases |= dict.fromkeys(("vds", "station_id", "stationid"), "station")
        elif {"id", "station"} <= headers:
            aliases["id"] = "detector"
        own = next((each for each in DETECTOR_HEADERS if each in headers), None)
        aliases |= {own: "detector"} if own and aliases["id"] != "detector" else {}
        places = named_columns(aliases, ["station", "detector"], POSITIONS)(cells)
        return places and with_flags(places, cells, options.only)

    wanted = "station (or ID), and position_km, postmile or milepost (or Abs_PM)"
    content = read_bytes(path, limits.TABLE_BYTES)
    with naming_encoding():
        table = read_table(content, path, rule, wanted, options.encoding, notes)
    if "station" not in table.columns:
        # The detectors at one place are a station, which takes the name of the first.
        place = next(table.columns[name] for name in POSITIONS if name in table.columns)
        detectors = table.columns["detector"]
        firsts = np.unique(place.codes, return_index=True)[1]
        table.columns["station"] = Column(
            [detectors.texts[k] for k in detectors.codes[firsts]], place.codes
        )
    return table


def listed_names(path: Path, options: DetectorOptions) -> list[str]:
    """Those of its stations, and of any detectors."""
    table = _read_list(path, options, [])
    _without_flagged(table, options, [])
    return [
        name
        for key in ("station", "detector")
        if key in table.columns
        for name in table.columns[key].names()
        if name
    ]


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
    if {"detector", "lane"} & table.columns.keys():  # A station's lanes lie a few metres apart.
        by_station = frame.groupby("station")
        is_near = (
            (by_station.transform("max") - by_station.transform("min")).fillna(0) <= _SAME_PLACE
        ).all(axis=1)
        frame = pd.concat(
            [frame[is_near].groupby("station", as_index=False).first(), frame[~is_near]]
        )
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
    detectors = set(listed.columns["detector"].names()) if "detector" in listed.columns else set()
    reasons = _without_flagged(listed, options, [])
    for table in tables:
        if "loop" not in table.columns and len(detectors.intersection(_ids(table))) > len(
            known.intersection(_ids(table))
        ):
            _detectors_as_lanes(table, listed, detectors)
    for table in (each for each in tables if "loop" in each.columns):
        name_stations(table, known)
    _report_unlisted(tables, listed, known, notes)
    for table in tables:
        _keep_listed(table, listed, reasons, options)


def _detectors_as_lanes(table: Table, listed: Table, detectors: set[str]) -> None:
    """Detectors become their stations' lanes. `listed` has lost its flagged rows."""
    stations = dict(
        zip(*(listed.columns[key].names() for key in ("detector", "station")), strict=True)
    )
    counts = [name in stations or name not in detectors for name in _ids(table)]
    table.keep(
        table.columns["station"].per_row(np.array(counts, bool)), "flagged in the station list"
    )
    table.columns["lane"] = own = table.columns["station"]
    table.columns["station"] = stacked(
        [Column([stations.get(n, n) for n in _ids(table)], own.codes)]
    )


def with_sound_coordinates(
    stations: pd.DataFrame, km_per_unit: float, notes: list[str]
) -> pd.DataFrame:
    """Without the lat and lon of stations whose neighbours show them wrong. They are in order.

    Two places are no further apart in a straight line than by road, and seldom far nearer.
    """
    known = stations.reindex(columns=["lat", "lon", "position"]).dropna()
    lat, lon, km = (
        np.radians(known.lat.to_numpy()),
        np.radians(known.lon.to_numpy()),
        known.position.to_numpy() * km_per_unit,
    )
    points = (
        EARTH_RADIUS_KM * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )
    first = np.arange(len(km)).repeat(_NEIGHBOURS)
    pairs = np.c_[first, first + np.tile(np.arange(_NEIGHBOURS) + 1, len(km))]
    pairs = pairs[pairs[:, 1] < len(km)]
    straight, by_road = (
        np.linalg.norm(np.diff(points[pairs], axis=1)[:, 0], axis=1),
        np.diff(km[pairs])[:, 0],
    )
    is_near = (straight < _MOST_WINDING * by_road - _SLACK_KM) & (by_road < _LONGEST_BEND_KM)
    clashes, wrong = pairs[(straight > 1.1 * by_road + _SLACK_KM) | is_near], list[str]()
    while len(clashes):
        counts = np.bincount(clashes.ravel())
        worst = np.flatnonzero(counts == counts.max())  # Of two that tie, either may be the one.
        wrong += list(known.index[worst])
        clashes = clashes[~np.isin(clashes, worst).any(axis=1)]
    if not wrong:
        return stations
    named = ", ".join(wrong[:_MOST_NAMED]) + ", ..." * (len(wrong) > _MOST_NAMED)
    if len(wrong) > len(known) / 2:
        notes.append(
            f"Warning: most stations' lat and lon contradict their positions, as at {named}: check "
            "the positions' unit."
        )
        return stations
    notes.append(
        "Warning: the lat and lon of these stations contradict their positions, and are not used: "
        f"{named}. If it is the position that is wrong, correct that."
    )
    return stations.assign(
        **{key: stations[key].mask(stations.index.isin(wrong)) for key in ("lat", "lon")}
    )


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
