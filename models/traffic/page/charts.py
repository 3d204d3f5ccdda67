"""Charts over time: the queue, the travel time, and each station against the estimate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.report.style import MOST_POINTS, averaged, spells_of

from .axes import Tick, Timeline, round_values
from .outlook import Traffic
from .view import View, cells_at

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
    unit, km = view.signs.length_unit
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
    signs, x = view.signs, line.percent(_short(view.past.minutes, _STATION_POINTS))
    (speed_unit, kmh), (length_unit, km) = signs.speed_unit, signs.length_unit
    speed = view.past.speed[:, cells_at(view.edges_km, signs.along_km)]
    densities = np.append(np.fmax(view.read_density, view.density), 1)
    densest = max(np.nanquantile(densities, _DENSEST_SHARE), 1) * km
    by_speed = speed_unit, _FASTEST_KMH / kmh, view.read_speed / kmh, speed / kmh
    by_density = f"veh/{length_unit}", densest, view.read_density * km, view.density * km
    has_speeds = np.isfinite(view.read_speed).sum(axis=0) > 0
    for k in np.argsort(signs.along_km, kind="stable")[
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
        note = f"at {signs.position(signs.along_km[k]):g}; {fit}"
        yield Chart(signs.names[k], note, _ticks(ticks), paths, signs.held_out[k])
