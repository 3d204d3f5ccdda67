"""The charts of the engineer's page: the speed contour, queues, travel times and stations."""

import base64
import io
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator

from filterbench.numerics.arrays import Array
from filterbench.report.style import MOST_POINTS, averaged, spells_of

from ..road.clock import Clock
from .outlook import Traffic, View, cells_at

# Where things go on a chart. Places are in percent, so that charts fit any screen.

_DAY = 1440
_TICK_MINUTES = (
    1,
    2,
    5,
    10,
    15,
    30,
    60,
    120,
    180,
    360,
    720,
    *(_DAY * n for n in (1, 2, 7, 14, 28)),
)
_MOST_TICKS = 8
_ZONE_MINUTES = 15  # Every zone is a multiple of this from UTC.


class Tick(NamedTuple):
    percent: float
    text: str
    #: A narrow chart leaves out those of rank 2, and a narrower one those of rank 1 too.
    rank: int = 0


class Timeline:
    """From one of the model's minutes to another, by the readings' clock."""

    def __init__(self, clock: Clock, first: float, last: float) -> None:
        self.clock, self.first, self.last = clock, first, last
        self._has_days = clock.at(first).date() != clock.at(last).date()
        self.ticks = self._ticks()

    @classmethod
    def of(cls, view: View, with_forecast: bool = True) -> "Timeline":
        last = (view.ahead if with_forecast and view.ahead else view.past).minutes[-1]
        return cls(view.road_labels.clock, view.past.minutes[0] - view.step_minutes, last)

    def percent(self, minutes: Array | float) -> Array:
        share = (np.array(minutes) - self.first) / (self.last - self.first)
        return np.asarray(np.round(100 * share, 2))

    def day(self, minute: float) -> str:
        at = self.clock.at(minute)
        return (
            f"{at:%a} {at.day} {at:%b}" if self.clock.is_dated else f"day {at.timetuple().tm_yday}"
        )

    def when(self, minute: float) -> str:
        """The time, with the day if there are several."""
        return f"{self.day(minute)} " * self._has_days + f"{self.clock.at(minute):%H:%M}"

    def in_full(self, minute: float) -> str:
        at = self.clock.at(minute)
        return (
            f"{self.day(minute)} {at.year}, {at:%H:%M}"
            if self.clock.is_dated
            else self.when(minute)
        )

    def span(self, first: float, last: float) -> str:
        if self.day(first) != self.day(last):
            return f"{self.when(first)} to {self.when(last)}"
        return f"{self.when(first)} to {self.clock.at(last):%H:%M}"

    def multiples(self, step: int) -> list[float]:
        """The minutes at which the clock shows a multiple of `step` minutes."""
        grid, start = math.gcd(step, _ZONE_MINUTES), self.clock.start / 60
        lowest = math.ceil((start + self.first) / grid - 1e-6) * grid - start
        minutes = np.arange(lowest, self.last + 1e-6, grid).tolist()
        return [
            minute
            for minute, at in zip(minutes, map(self.clock.at, minutes), strict=True)
            if ((at.toordinal() - 1) * _DAY + at.hour * 60 + at.minute) % step == 0
        ]

    def days(self) -> list["Timeline"]:
        ends = sorted({self.first, *self.multiples(_DAY), self.last})
        return [Timeline(self.clock, *each) for each in pairwise(ends)]

    def _ticks(self) -> list[Tick]:
        least = (self.last - self.first) / _MOST_TICKS
        step = next((s for s in _TICK_MINUTES if s >= least), _DAY * math.ceil(least / _DAY))
        ticks, minutes = [], self.multiples(step)
        roundest = self.multiples(2 * step) or minutes
        for minute in minutes:
            text = f"{self.clock.at(minute):%H:%M}"
            is_day = text == "00:00" and self._has_days
            places = [k for k, each in enumerate(roundest) if math.isclose(each, minute)]
            rank = places[0] % 2 if places else 2
            text = self.day(minute) if is_day else text
            ticks.append(Tick(float(self.percent(minute)), text, rank))
        return ticks


def round_values(low: float, high: float, most: int) -> Array:
    """Round numbers that enclose a range."""
    return np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))


def spread_out(places: Array, gap: float) -> Array:
    """Rising places in percent, moved so that labels are `gap` apart and stay on the chart."""
    steps = gap * np.arange(len(places))
    down = np.maximum.accumulate(places - steps)
    up = np.minimum.accumulate((places - steps)[::-1])[::-1]
    return np.asarray(((down + up) / 2).clip(gap / 2, 100 - gap * (len(places) - 0.5)) + steps)


# Charts over time: the queue, the travel time, and each station against the estimate.

_STATION_POINTS, _MOST_STATIONS = 300, 200
_FASTEST_KMH = 128  # The top of the stations' charts is the next round number.
_DENSEST_SHARE = 0.995  # Of the densities that fit on them.
_HEADROOM = 1.25  # Over the highest median: an interval's far end may leave the chart.


class Chart(NamedTuple):
    title: str
    note: str
    ticks: list[Tick]
    #: Each one's CSS class, and its SVG path in a box of 100 by 100.
    paths: list[tuple[str, str]]
    is_held_out: bool = False


def _path(x: Array, y: Array, back: Array | None = None) -> str:
    """A line that breaks at gaps; or with `back`, the area between two."""
    pieces = []
    for first, last in spells_of(np.isfinite(y) & np.isfinite(y if back is None else back)):
        own = slice(first, last + 1)
        points = [*zip(x[own], y[own], strict=True)]
        points += [] if back is None else [*zip(x[own], back[own], strict=True)][::-1]
        pieces.append("M" + " ".join(f"{a:.1f},{b:.1f}" for a, b in points) + "h0")
    return "".join(pieces)


def _short(values: Array, most: int = MOST_POINTS) -> Array:
    return averaged(values[None], most)


def _heights(values: Array, top: float) -> Array:
    return np.asarray(100 * (1 - values / top)).clip(-5, 100)


def _ticks(values: Array) -> list[Tick]:
    return [Tick(round(100 * (1 - value / values[-1]), 2), f"{value:g}") for value in values]


def traffic_charts(view: View, line: Timeline) -> Iterator[Chart]:
    unit, km = view.road_labels.length_unit
    parts = {"estimate": view.past}
    if view.ahead:  # Its line starts from the latest estimate.
        pairs = zip(view.past, view.ahead, strict=True)
        parts["forecast"] = Traffic(*(np.concatenate([now[-1:], later]) for now, later in pairs))
    for title, name, size in (
        (f"Queue length ({unit})", "queue", km),
        ("Travel time (min)", "travel", 1),
    ):
        series = {kind: getattr(part, name) / size for kind, part in parts.items()}
        medians = np.concatenate([_short(levels[:, 1]) for levels in series.values()])
        ticks = round_values(0, _HEADROOM * np.nanmax(medians, initial=0.8), 5)
        paths = []
        for kind, levels in series.items():
            minutes = parts[kind].minutes
            x = line.percent(_short(minutes))
            low, high = (
                _heights(_short(levels[:, k].clip(0, 2 * ticks[-1])), ticks[-1]) for k in (0, 2)
            )
            paths += [("band", _path(x, low, high))]
            paths += [(kind, _path(x, _heights(_short(levels[:, 1]), ticks[-1])))]
            starts = line.percent(np.append(minutes[0], minutes))
            shut = spells_of(np.isinf(levels[:, 1]))
            paths += [("shut", f"M{starts[a]},0H{starts[b + 1]}V100H{starts[a]}") for a, b in shut]
        note = "shaded red: closed" * any(kind == "shut" for kind, _ in paths)
        yield Chart(title, note, _ticks(ticks), paths)


def station_charts(view: View, line: Timeline) -> Iterator[Chart]:
    """In the order of travel: the speed where a station measures it, and else the density."""
    road_labels, x = view.road_labels, line.percent(_short(view.past.minutes, _STATION_POINTS))
    (speed_unit, kmh), (length_unit, km) = road_labels.speed_unit, road_labels.length_unit
    speed = view.past.speed[:, cells_at(view.edges_km, road_labels.along_km)]
    densities = np.append(np.fmax(view.read_density, view.density), 1)
    densest = max(np.nanquantile(densities, _DENSEST_SHARE), 1) * km
    by_speed = speed_unit, _FASTEST_KMH / kmh, view.read_speed / kmh, speed / kmh
    by_density = f"veh/{length_unit}", densest, view.read_density * km, view.density * km
    has_speeds = np.isfinite(view.read_speed).sum(axis=0) > 0
    for k in np.argsort(road_labels.along_km, kind="stable")[
        :: -(-len(has_speeds) // _MOST_STATIONS) or 1
    ]:
        is_silent = np.isnan(view.read_density[:, k]).all()
        unit, top, read, estimate = (
            by_speed if has_speeds[k] or (is_silent and has_speeds.any()) else by_density
        )
        errors, ticks = (read[:, k] - estimate[:, k]), round_values(0, top, 5)
        errors = errors[np.isfinite(errors)]
        fit = f"RMS {np.sqrt(np.mean(errors**2)):.1f} {unit}" if len(errors) else "no readings"
        paths = [
            (kind, _path(x, _heights(_short(values[:, k], _STATION_POINTS), ticks[-1])))
            for kind, values in (("reading", read), ("estimate", estimate))
        ]
        note = f"at {road_labels.position(road_labels.along_km[k]):g}; {fit}"
        yield Chart(road_labels.names[k], note, _ticks(ticks), paths, road_labels.held_out[k])


# The speed contour: time to the right, and the traffic moving up.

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
    road_labels, (start, end) = view.road_labels, view.edges_km[[0, -1]]
    first, last = road_labels.position(np.array([start, end]))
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
    road_labels = view.road_labels
    bridges = [((a + b) / 2, name, "bridge") for name, a, b in view.landmarks["spans"]]
    bridges = bridges[:: -(-len(bridges) // _MOST_BRIDGES) or 1]
    stations = [
        (km, name, "held" if is_held_out else "station")
        for km, name, is_held_out in zip(
            road_labels.along_km, road_labels.names, road_labels.held_out, strict=True
        )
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
    unit, kmh = view.road_labels.speed_unit
    top, image = SPEED_KEY[unit][-1] * kmh, io.BytesIO()
    imsave(image, _SCALE(columns.T / top, bytes=True)[rows], format="png")
    return base64.b64encode(image.getvalue()).decode()
