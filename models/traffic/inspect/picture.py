"""Each measured quantity by time and position, as it was read."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.figure import Figure

from filterbench.errors import InputError

from ..bridges.clock import Clock
from ..files.detectors import Detectors

#: Each quantity's label, and the factor to that unit.
LABELS = {
    "speed": ("speed km/h", 1),
    "flow": ("flow veh/h", 1),
    "occupancy": ("occupancy %", 100),
    "density": ("density veh/km", 1),
}
_MOST_TIMES, _MOST_NAMES = 1500, 20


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
