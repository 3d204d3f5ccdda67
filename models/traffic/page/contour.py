"""The speed contour: time to the right, and the traffic moving up."""

import base64
import io
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import imsave

from .axes import Tick, Timeline, round_values, spread_out
from .view import View, cells_at

# Red to green as is customary, and from dark to pale so that any colour vision can read it.
COLOURS = ("#33000d", "#b3121b", "#f0731d", "#f9cf4a", "#cfeab0", "#c2ecd2")
_SCALE = LinearSegmentedColormap.from_list("speed", COLOURS, 64).with_extremes(bad="#c4c4c4")
# The scale is fixed, so that a colour means the same on every page and at every refresh.
SPEED_KEY = {"mph": (0, 10, 20, 30, 40, 50, 70), "km/h": (0, 20, 40, 60, 80, 110)}
_COLUMNS, _ROWS = 1200, 500
_LABEL_PIXELS, _LEAST_PIXELS = 12, 340
_MOST_LABELS, _MOST_BRIDGES = 64, 30


class Label(NamedTuple):
    percent: float
    #: Where its text goes, clear of the others'.
    moved: float
    text: str
    kind: str  # "bridge", "station" or "held"


class Contour(NamedTuple):
    png: str
    line: Timeline
    pixels: int
    ticks: list[Tick]
    labels: list[Label]


def contour(view: View, line: Timeline) -> Contour:
    signs, (start, end) = view.signs, view.edges_km[[0, -1]]
    first, last = signs.position(np.array([start, end]))
    ticks = [
        Tick(round(percent, 2), f"{value:g}")
        for value in round_values(min(first, last), max(first, last), 10)
        if 0 <= (percent := 100 * (last - value) / (last - first)) <= 100
    ]
    marks = sorted(
        (100 * (end - km) / (end - start), name, kind) for km, name, kind in _marks(view)
    )
    pixels = max(round(1.1 * _LABEL_PIXELS * len(marks)), _LEAST_PIXELS)
    moved = spread_out(np.array([mark[0] for mark in marks]), 100 * _LABEL_PIXELS / pixels)
    labels = [
        Label(round(percent, 2), round(to, 2), text, kind)
        for (percent, text, kind), to in zip(marks, moved, strict=True)
    ]
    return Contour(_png(view, line), line, pixels, ticks, labels)


def _marks(view: View) -> list[tuple[float, str, str]]:
    """The km, name and kind of what is named. Of too many, every second or third is."""
    signs = view.signs
    bridges = [((a + b) / 2, name, "bridge") for name, a, b in view.landmarks["spans"]]
    bridges = bridges[:: -(-len(bridges) // _MOST_BRIDGES) or 1]
    stations = [
        (km, name, "held" if is_held_out else "station")
        for km, name, is_held_out in zip(signs.along_km, signs.names, signs.held_out, strict=True)
    ]
    return bridges + stations[:: -(-len(stations) // (_MOST_LABELS - len(bridges))) or 1]


def _png(view: View, line: Timeline) -> str:
    parts = [view.past, *([view.ahead] if view.ahead else [])]
    minutes, speed = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    # A column that covers several intervals shows their mean.
    edges = np.linspace(line.first, line.last, _COLUMNS + 1)
    starts = minutes.searchsorted(edges[:-1] + 1e-9).clip(0, len(minutes) - 1)
    speed = speed[: max(minutes.searchsorted(line.last - 1e-9), starts[-1]) + 1]
    counts = np.diff(starts, append=len(speed)).clip(1)
    columns = np.add.reduceat(speed, starts, dtype=float) / counts[:, None]
    middles = np.linspace(view.edges_km[-1], view.edges_km[0], 2 * _ROWS + 1)[1::2]
    rows = cells_at(view.edges_km, middles)
    top, image = SPEED_KEY[view.signs.speed_unit[0]][-1] * view.signs.speed_unit[1], io.BytesIO()
    imsave(image, _SCALE(columns.T / top, bytes=True)[rows], format="png")
    return base64.b64encode(image.getvalue()).decode()
