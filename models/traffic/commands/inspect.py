"""`filterbench inspect FILE...`: shows how files are understood, before anything is run."""

import csv
import itertools
import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.figure import Figure

from filterbench.cli.arguments import add_config_flags, composer_for, new_parser
from filterbench.errors import InputError, SettingError
from filterbench.io import limits
from filterbench.io.delimited import (
    HEADER_WITHIN_LINES,
    Layout,
    find_header,
    split_lines,
    table_text,
)
from filterbench.io.table import plain_name
from filterbench.io.text import read_bytes
from filterbench.io.times import spelled_time
from filterbench.report.style import styled

from ..corridor.layout import CorridorFit
from ..corridor.settings import DetectorSettings
from ..earthquake.bridges import is_yaml, read_bridges
from ..io.detectors import Detectors, read_detectors
from ..io.events import read_event
from ..io.formats import ALIASES, pems_layout
from ..io.headers import FileHeader, NameParser
from ..io.health import QUANTITIES
from ..io.inventory import read_inventory, some
from ..io.options import DetectorOptions
from ..io.plausibility import shell_word
from ..io.stations import read_stations
from ..road.clock import Clock

_EXAMPLES = """\
It takes detector, event and bridge files, and the settings of scenario=corridor.

examples:
  filterbench inspect readings.csv
  filterbench inspect readings.csv bridges.csv event.geojson detectors.timezone=America/Chicago
"""


def main(words: list[str]) -> int:
    parser = new_parser("inspect", "Show what is understood of files.", _EXAMPLES)
    add = parser.add_argument
    add("words", nargs="+", metavar="FILE", help="files, folders or patterns; and key=value")
    add("--picture", type=Path, metavar="FILE", help="a new PNG (default: a temporary one)")
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)
    overrides = [word for word in flags.words if _is_setting(word)]
    names = [word for word in flags.words if word not in overrides]
    if flags.picture and flags.picture.exists():
        raise InputError(f"{flags.picture} exists; name a new file for the picture")

    from filterbench.run.plan import make_plan

    from ..corridor import Corridor
    from ..io.plausibility import quoted

    readings, given = [], {word.partition("=")[0] for word in overrides}
    found: dict[str, str] = {}
    for name in names:
        if not (kind := other_kind(Path(name).expanduser())):
            readings.append(name)
            continue
        print(f"{name}: {kind.words}")
        if kind.key in found:
            print(f"  The command below takes only {found[kind.key]} as {kind.key}.")
        found.setdefault(kind.key, name)
    settings = [f"{key}={quoted(name)}" for key, name in found.items() if key not in given]
    if readings:
        listed = ",".join(map(quoted, readings))
        settings.insert(0, "detectors.file=" + (f"[{listed}]" if readings[1:] else listed))
    elif "detectors.file" not in given:
        if not names:
            raise InputError("name a file to inspect")
        print("With a detector file as well, inspect gives the command to run.")
        return 0
    settings = ["scenario=corridor", *settings, *overrides]
    config = make_plan(settings, False, composer_for(flags)).jobs[0].config
    loaded = [f"--plugin={path}" for path in flags.plugin]
    loaded += [f"--config-dir={path}" for path in flags.config_dir]
    show_readings(config, Corridor.section(config, "detectors"), settings + loaded, flags.picture)
    return 0


def _is_setting(word: str) -> bool:
    key, equals, _ = word.partition("=")
    return bool(equals) and "/" not in key and not Path(word).exists()


# A file's header and how each column is taken, even if the file cannot be read whole.

_UNITS = {
    "count": "vehicles in an interval, over all lanes",
    "flow_vph": "veh/h, over all lanes",
    "speed_kmh": "km/h",
    "speed_mph": "mph",
    "occupancy": "0 to 1",
    "occupancy_pct": "percent",
    "density_vpkm": "veh/km, over all lanes",
    "position_km": "km",
    "postmile": "miles",
    "milepost": "miles",
}
_MOST_COLUMNS, _WIDEST = 24, 28


def first_lines(path: Path, encoding: str | None) -> list[str]:
    """A file's first lines; none if it is neither text nor a workbook, which its reader reports."""
    with suppress(InputError):
        for text in table_text(read_bytes(path, limits.TABLE_BYTES), path, encoding, []):
            lines = itertools.islice(split_lines(text), HEADER_WITHIN_LINES)
            return [line.rstrip("\n")[:10_000] for line in lines]
    return []


def column_lines(path: Path, options: DetectorOptions) -> list[str]:
    """Each column's header, its first value and its role."""
    lines = first_lines(path, options.encoding)
    text = "\n".join(lines) + "\n"
    if text.lstrip().startswith("<"):
        return [f"{path} is XML, and is taken for SUMO's loops: veh/h, percent and m/s."]
    layout = None
    with suppress(InputError):
        file = options.stations_file
        names = NameParser(
            options, list(read_stations(Path(file).expanduser(), options, []).index) if file else ()
        )
        layout = pems_layout(text) or find_header(
            text, FileHeader(path, options, names, several=False)
        )
    if not (layout := layout or _widest(lines, options)):
        return []
    below = [line for line in lines[layout.header_lines :] if line.strip()]
    first = next(csv.reader(below, delimiter=layout.delimiter), [])
    rows = [("header", "first value", "taken as")]
    for index, header in enumerate(layout.header[:_MOST_COLUMNS]):
        roles = [_role(name, options) for name, place in layout.places.items() if place == index]
        roles = [role for role in roles if " of " in role] or roles  # Such as "count of 2", a lane.
        value = "".join(first[index : index + 1]).strip()
        rows.append((header[:_WIDEST], value[:_WIDEST], " and ".join(roles) or "-"))
    widths = [max(len(row[k]) for row in rows) for k in (0, 1)]
    table = [f"  {a:{widths[0]}}  {b:{widths[1]}}  {role}" for a, b, role in rows]
    more = len(layout.header) - _MOST_COLUMNS
    return [f"Columns of {path}:", *table, *[f"  and {more} more"] * (more > 0)]


def _role(name: str, options: DetectorOptions) -> str:
    scale = "".join(f" × {factor:g}" for own, factor in options.scale.items() if own == name)
    return name + scale + (f" ({_UNITS[name]})" if name in _UNITS else "")


def _widest(lines: list[str], options: DetectorOptions) -> Layout | None:
    """With no header that is understood, the first line of the most fields stands for it."""
    splits = [
        (next(csv.reader([line], delimiter=delimiter), []), delimiter, number)
        for number, line in enumerate(lines[:5], 1)
        for delimiter in ",;\t|"
    ]
    if not splits:
        return None
    cells, delimiter, number = max(splits, key=lambda split: len(split[0]))
    known = ALIASES | {
        plain_name(header): name
        for name, given in options.columns.items()
        for header in ([given] if isinstance(given, str) else given)
    }
    places = {known[own]: k for k, own in enumerate(map(plain_name, cells)) if own in known}
    return Layout(delimiter, [cell.strip() for cell in cells], places, number)


# Files that hold no readings: events, bridges and lists of stations.

_EVENT = re.compile(r"^\s*\{|<(\w+:)?(quakeml|shakemap_grid)")
_OF_READINGS = re.compile(r"time|date|speed|flow|count\b|occ|volume|density", re.IGNORECASE)
_MOST_NAMED = 10


class Kind(NamedTuple):
    #: The setting that takes such a file.
    key: str
    words: str


def other_kind(path: Path) -> Kind | None:
    """The kind of a file that holds no readings; None if it may be a detector file."""
    if not path.is_file():
        return None
    lines = first_lines(path, None)
    if _EVENT.search("\n".join(lines)):
        event = read_event(path)
        depth = "" if event.depth_km is None else f", {event.depth_km:g} km deep"
        return Kind(
            "model.quake.file",
            f"the earthquake {event.id}, of magnitude {event.magnitude:g}, at "
            f"{spelled_time(event.time, True)}; latitude {event.lat:g}, longitude {event.lon:g}"
            f"{depth}; with {'a' if event.shakemap else 'no'} ShakeMap.",
        )
    header = next((line for line in lines if len(re.split("[,;\t|]", line)) > 2), "")
    has_readings = _OF_READINGS.search(header)
    if "STRUCTURE_NUMBER_008" in header.upper():
        notes: list[str] = []
        routes = some(read_inventory(path, notes).route.value_counts().index)
        said = " ".join(notes).replace(f"Read {path}: ", "")
        return Kind("model.bridges_file", f"an inventory, for model.route={routes}. {said}")
    if is_yaml(path) or (
        re.search(r"\b(\w+_)?class\b", header, re.IGNORECASE) and not has_readings
    ):
        bridges = read_bridges(path, [])
        named = ", ".join(map(str, list(bridges)[:_MOST_NAMED]))
        more = ", ..." * (len(bridges) > _MOST_NAMED)
        return Kind("model.bridges_file", f"{len(bridges)} bridges: {named}{more}.")
    if not has_readings and path.stat().st_size < limits.YAML_BYTES:
        # A list names each station once, so readings under other headers do not pass for one.
        with suppress(InputError):
            stations = read_stations(path, DetectorOptions(), [])
            if len(stations) >= len([line for line in lines if line.strip()]) - 2:
                words = f"a list of {len(stations)} stations, with {', '.join(stations.columns)}."
                return Kind("detectors.stations_file", words)
    return None


# Each measured quantity by time and position, as it was read.

#: Each quantity's label, and the factor to that unit.
LABELS = {
    "speed": ("speed km/h", 1),
    "flow": ("flow veh/h", 1),
    "occupancy": ("occupancy %", 100),
    "density": ("density veh/km", 1),
}
_MOST_TIMES, _MOST_NAMES = 1500, 20


@styled()
def save_picture(data: Detectors, path: Path | None) -> Path:
    """In a new file: the one named, or a temporary one."""
    figure = _figure(data)
    path = path or Path(tempfile.mkdtemp(prefix="filterbench-"), "readings.png")
    try:
        with path.open("xb") as file:
            figure.savefig(file, format="png", dpi=100)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path


def _figure(data: Detectors) -> Figure:
    shown = [name for name in LABELS if name in data.values]
    figure = Figure(figsize=(12, 0.8 + 3 * len(shown)), layout="constrained")
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    clock = Clock(data.start, data.absolute, data.settled.timezone, data.offsets)
    stride = -(-data.intervals // _MOST_TIMES)
    steps = np.append(np.arange(0, data.intervals, stride), data.intervals)
    times = np.datetime64(clock.at(0).replace(tzinfo=None), "ms") + (
        steps * data.interval * 1000
    ).astype("timedelta64[ms]")
    places = data.stations.position.to_numpy()
    margin = np.ptp(places) / len(places) / 2 or 0.5
    edges = [places[0] - margin, *(places[1:] + places[:-1]) / 2, places[-1] + margin]
    named = _spaced(places, (edges[-1] - edges[0]) / _MOST_NAMES)
    for axes, name in zip(panels, shown, strict=True):
        label, factor = LABELS[name]
        frame = pd.DataFrame(data.values[name] * factor)
        means = frame.groupby(frame.index // stride).mean().to_numpy()
        colours = colormaps["magma" if name == "speed" else "magma_r"].with_extremes(bad="#9fc5d8")
        mesh = axes.pcolormesh(times, edges, means.T, cmap=colours, vmin=0)
        figure.colorbar(mesh, label=label, pad=0.01)
        axes.set_ylabel(data.position_column)
        names = [str(data.stations.index[k])[:16] for k in named]
        side = axes.secondary_yaxis("right")
        side.set_yticks(places[named], names, fontsize=7, parse_math=False)
    locator = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
    formatter = dates.ConciseDateFormatter(locator, show_offset=clock.is_dated)  # type: ignore[no-untyped-call]
    panels[-1].xaxis.set(major_locator=locator, major_formatter=formatter)
    panels[-1].set_xlabel(f"time {clock.at(0).tzname() or ''}")
    panels[0].set_title("The readings as understood; missing ones are light blue", loc="left")
    return figure


def _spaced(places: np.ndarray, apart: float) -> list[int]:
    """The stations whose names have room."""
    kept = [0]
    for index, place in enumerate(places):
        if place - places[kept[-1]] >= apart:
            kept.append(index)
    return kept


# What is understood of detector files, and the command that runs them.

_MOST_FILES, _MOST_STATIONS, _MOST_GAPS = 3, 60, 5


def show_readings(
    config: Mapping[str, Any], settings: DetectorSettings, words: list[str], picture: Path | None
) -> None:
    """Prints as it goes, so that an error comes below all that was understood before it."""
    names = np.atleast_1d(settings.file or []).tolist()
    for path in [Path(name).expanduser() for name in names[:_MOST_FILES]]:
        if path.is_file() and (lines := column_lines(path, settings)):
            print(*lines, "", sep="\n", flush=True)
    data = read_detectors(settings)
    warnings = [note for note in data.notes if note.startswith("Warning")]
    print(*(note for note in data.notes if note not in warnings), _gaps(data), "", sep="\n")
    print(_stations(data), "", *(warnings or ["Suspects: none."]), sep="\n")
    print(f"Picture: {save_picture(data, picture)}", flush=True)

    command = " ".join(["filterbench", *map(shell_word, words)])
    try:
        fit = CorridorFit(data, settings, config["model"])
    except SettingError as error:
        if error.key != "detectors.direction":
            raise
        print(f"\nDoes traffic move toward increasing or decreasing {data.position_column}?")
        print("The readings do not show it. Run one of:")
        for way in ("increasing", "decreasing"):
            print(f"  {command} detectors.direction={way}")
        return
    print(*fit.notes[len(data.notes) :], sep="\n")
    told = f" detectors.direction={fit.direction}" * (not settings.direction)
    print(f"\nRun next:\n  {command}{told}")


def _reporting(data: Detectors) -> np.ndarray:
    """Whether each station reports in each interval, (intervals, stations)."""
    measured = [data.values[name] for name in QUANTITIES if name in data.values]
    return np.asarray(np.isfinite(measured).any(axis=0))


def _gaps(data: Detectors) -> str:
    is_silent = np.concatenate([[0], ~_reporting(data).any(axis=1), [0]])
    spans = np.flatnonzero(np.diff(is_silent)).reshape(-1, 2).tolist()
    longest = [
        " to ".join(spelled_time(data.start + k * data.interval, data.absolute) for k in span)
        for span in sorted(spans, key=lambda span: span[0] - span[1])[:_MOST_GAPS]
    ]
    more = f"; and {len(spans) - _MOST_GAPS} shorter" * (len(spans) > _MOST_GAPS)
    return f"Gaps at all stations: {'; '.join(longest) or 'none'}{more}."


def _stations(data: Detectors) -> str:
    """Each station's share of readings, and its medians."""
    table = pd.DataFrame({data.position_column: data.stations.position.map("{:g}".format)})
    table["read"] = [f"{share:.0%}" for share in _reporting(data).mean(axis=0)]
    for name, (label, factor) in ({"lanes": ("lanes", 1)} | LABELS).items():
        if name in data.values:
            table[label] = pd.DataFrame(data.values[name] * factor).median().to_numpy()
    text = table.rename_axis(None).to_string(
        float_format="{:.0f}".format, na_rep="-", max_rows=_MOST_STATIONS
    )
    return f"Stations, with their medians:\n{text}"
