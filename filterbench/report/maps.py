"""Maps of a field with two or more coordinates, at the end of a run."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..core.arrays import Array
from ..results.result import Result
from . import errors, style
from .comparison import Comparison
from .errors import Fields
from .selection import shown_note
from .style import Picture
from .timespace import estimated_jobs, shared_scale, shown_fields

_MOST_SENSORS = 400


def maps(comparison: Comparison) -> Iterator[Picture]:
    if not (kept := estimated_jobs(comparison)) or "location" not in kept[0]:
        return
    first = kept[0]
    fields = _at_the_end(first, shown_fields(comparison, kept))
    scale, colours = shared_scale(first, fields)
    figure, when = _panels(first, fields, scale, colours)
    style.colour_bar(figure, figure.axes[0], ScalarMappable(scale, colours), first)
    caption = f"The {first.context['field']} {when}" + shown_note(comparison, len(kept))
    yield Picture("maps", caption, figure)


def error_maps(comparison: Comparison) -> Iterator[Picture]:
    if not (jobs := errors.mapped_jobs(comparison)) or "location" not in jobs[0]:
        return
    first = jobs[0]
    fields = _at_the_end(first, errors.error_fields(comparison, jobs))
    if not any(np.isfinite(values).any() for _, values in fields):
        return
    scale = errors.error_scale(fields)
    figure, when = _panels(first, fields, scale, errors.COLOURS)
    for ax in figure.axes:
        ax.set_facecolor(errors.UNKNOWN)
    errors.error_bar(figure, scale, first)
    caption = f"Error maps: the estimated {first.context['field']} minus the truth, {when}"
    caption += errors.about_errors(first)
    if any(np.isnan(values).any() for _, values in fields):
        caption += " Grey has no truth or no estimate."
    yield Picture("error-maps", caption + shown_note(comparison, len(jobs)), figure)


def _last_step(job: Result) -> int:
    """The last with some truth, if any has."""
    known = np.flatnonzero(np.isfinite(job["truth"][0]).any(axis=1))
    return int(known[-1]) if len(known) else len(job["time"]) - 1


def _at_the_end(job: Result, fields: Fields) -> Fields:
    step, (cells, _) = _last_step(job), _middle_layer(job["location"])
    return [(title, values[step, cells]) for title, values in fields]


def _panels(first: Result, fields: Fields, scale: Normalize, colours: str) -> tuple[Figure, str]:
    """A map of each field, and the end of a caption for them."""
    places = first["location"]
    cells, where = _middle_layer(places)
    sensors = np.reshape(first.context["sensors"], (-1, places.shape[1]))
    is_marked = 0 < len(sensors) <= min(_MOST_SENSORS, len(cells) / 2) and not where

    figure, axes = style.panels(len(fields), 2 if len(fields) == 4 else 3, 2.4, right=1.1, gap=0.65)
    for ax, (title, values) in zip(axes, fields, strict=True):
        _draw_map(ax, places[cells, :2], values, scale, colours)
        if is_marked:
            ax.plot(*sensors.T, "w^", markersize=3.5, markeredgecolor="black", markeredgewidth=0.4)
        x, y = (style.with_units(axis, first.units("location")) for axis in "xy")
        ax.set(title=style.wrapped(title), xlabel=x, ylabel=y)
        width, height = np.ptp(places[cells, :2], axis=0)
        ax.set_aspect("equal" if width / 3 < height < 3 * width else "auto")
    when = f"at step {_last_step(first)} of the first run{where}."
    return figure, when + " Triangles mark the sensors." * is_marked


def _middle_layer(places: Array) -> tuple[Array, str]:
    """The cells that a map shows, and words for where they lie if that is not everywhere."""
    placed = np.flatnonzero(np.isfinite(places).all(axis=1))
    layers, layer_of = np.unique(places[placed, 2:], axis=0, return_inverse=True)
    if places.shape[1] == 2 or len(layers) == 1:
        return placed, ""
    if len(layers) > len(placed) / 4:
        return placed, ", seen along its further axes"
    middle = len(layers) // 2
    at = ", ".join(f"{value:g}" for value in layers[middle])
    return placed[layer_of.ravel() == middle], f", where its further coordinates are {at}"


def _draw_map(ax: Axes, places: Array, values: Array, scale: Normalize, colours: str) -> None:
    (x, column), (y, row) = (np.unique(axis, return_inverse=True) for axis in places.T)
    if min(len(x), len(y)) > 1 and len(x) * len(y) <= 4 * len(
        values
    ):  # A grid, perhaps with holes.
        grid = np.full((len(y), len(x)), np.nan)
        grid[row, column] = values
        ax.pcolormesh(x, y, grid, norm=scale, cmap=colours, shading="nearest", rasterized=True)
    else:
        size = np.clip(20_000 / len(values), 2, 80)
        ax.scatter(places[:, 0], places[:, 1], size, values, norm=scale, cmap=colours, linewidths=0)
