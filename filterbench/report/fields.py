"""Pictures of whole fields: the estimates and their errors, over time and space or as maps."""

from collections.abc import Iterator, Sequence
from statistics import median_low
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..numerics.arrays import Array
from ..results.result import Result
from . import style
from .comparison import Comparison, fit_note, may_compare_errors, shown_jobs, shown_note
from .lines import MOST_PANELS
from .style import (
    BLIND,
    Picture,
    axis_label,
    colour_bar,
    panels,
    wrapped,
)

# Estimate minus truth, for the error maps.

MOST_ERROR_MAPS = 6
COLOURS = "RdBu_r"
#: Behind the maps, since white is an error of 0.
UNKNOWN = "0.8"
_ON_SCALE = 0.99
_LOST = 3.0  # In multiples of the median panel's errors.
_SAME_ERRORS = 0.02

Fields = list[tuple[str, Array]]


def mapped_jobs(comparison: Comparison) -> list[Result]:
    """The jobs that get an error map."""
    jobs = [job for job in shown_jobs(comparison, MOST_ERROR_MAPS) if "estimate" in job]
    if not jobs or not np.isfinite(jobs[0]["truth"][0]).any() or not may_compare_errors(comparison):
        return []
    return [] if would_mislead(comparison) else jobs


def would_mislead(comparison: Comparison) -> bool:
    """Whether the maps would use the filters' own readings, where copying them would look best."""
    jobs = [job for job in comparison.highlights(MOST_ERROR_MAPS) if "estimate" in job]
    return len(jobs) > 1 and any(fit_note(job) or _is_scored_otherwise(job) for job in jobs)


def error_of(job: Result, name: str = "estimate") -> Array:
    """(steps, cells) in the first run; NaN where the truth is unknown."""
    errors: Array = job[name][0].astype(float) - job["truth"][0]
    errors[~np.isfinite(errors)] = np.nan
    periods = job.context.get("periods", [0])
    if len(periods) == 1 and periods[0]:
        errors -= periods[0] * np.rint(errors / periods[0])
    return errors


def error_fields(comparison: Comparison, jobs: Sequence[Result]) -> Fields:
    """Each job's errors with their title, and its smoothed ones while there is room."""
    fields, room = [], MOST_ERROR_MAPS - len(jobs)
    for job in jobs:
        fields.append((comparison.labels[job], error_of(job)))
        if "estimate_smoothed" in job and (room := room - 1) >= 0:
            title = f"{comparison.labels[job]}, smoothed"
            fields.append((title, error_of(job, "estimate_smoothed")))
    return fields


def error_scale(fields: Fields, since: int = 0) -> Normalize:
    """A colour scale centred on 0. It leaves out a lost filter, which would make the rest pale."""
    known = (abs(v[since:][np.isfinite(v[since:])]) for _, v in fields)
    sizes = (float(np.quantile(v, _ON_SCALE)) for v in known if len(v))
    reaches = [size for size in sizes if size > 0] or [1.0]
    reach = max(each for each in reaches if each <= _LOST * median_low(reaches))
    return Normalize(-reach, reach)


def error_bar(figure: Figure, scale: Normalize, job: Result) -> None:
    label = style.with_units("estimate − truth", job.units("estimate"))
    style.scale_bar(figure, figure.axes[0], ScalarMappable(scale, COLOURS), label, "both")


def about_errors(job: Result) -> str:
    """How to read the colours, and what the errors are not."""
    words = " Red is too high and blue too low, on one scale."
    if len(periods := job.context.get("periods", [0])) > 1:
        words += " Errors are not wrapped, since the variables differ in their periods."
    elif periods[0]:
        words += " Angles differ by the shorter way round."
    if fit_note(job) or not _is_scored_otherwise(job):
        return words + fit_note(job)
    return words + (
        " These estimates were made with every sensor's readings, so this shows their fit. The"
        " scores come from other passes, in which the scored sensors were held out."
    )


def _is_scored_otherwise(job: Result) -> bool:
    """Whether the scores come from folds, which shows as a mismatch with the stored errors."""
    if not job.is_recorded or "location" in job or not (sensors := job.context["sensors"]):
        return False
    errors = error_of(job)
    read = abs(job["position"][:, None] - np.array(sensors)).argmin(axis=0)
    cells = np.flatnonzero(np.isfinite(errors).any(axis=0))
    if np.isin(cells, read).sum() <= len(cells) / 2:
        return False
    known = np.isfinite(errors).any(axis=1)
    drawn = np.sqrt(np.nanmean(errors[known] ** 2, axis=1))
    return not np.allclose(drawn, job["error_series"][0, known], _SAME_ERRORS, 1e-4 * drawn.max())


# Time-space pictures of the estimates and of their errors, each on one colour scale.

MOST_ESTIMATES = 7
_MOST_BESIDE_ERRORS = 1
_MOST_TIMES = 1000
_MOST_MARKS = 60


def time_space(comparison: Comparison) -> Iterator[Picture]:
    if not _is_on_a_line(kept := estimated_jobs(comparison)):
        return
    first, fields = kept[0], shown_fields(comparison, kept)
    scale, colours = shared_scale(first, fields)

    figure, axes = panels(len(fields), 2 if len(fields) == 4 else 3, 2.2, right=1.1, gap=0.65)
    for ax, (title, values) in zip(axes, fields, strict=True):
        _draw(ax, first, values, scale, colours)
        _mark(ax, first, "white")
        ax.set_title(wrapped(title))
    colour_bar(figure, axes[0], ScalarMappable(scale, colours), first)

    caption = f"The {first.context['field']} in the first run."
    yield Picture("time-space", caption + shown_note(comparison, len(kept)) + _key(first), figure)


def time_space_errors(comparison: Comparison) -> Iterator[Picture]:
    if not _is_on_a_line(jobs := mapped_jobs(comparison)):
        return
    first, fields = jobs[0], error_fields(comparison, jobs)
    scale = error_scale(fields, style.steps(first))
    figure, axes = panels(len(fields), 2 if len(fields) == 4 else 3, 2.2, right=1.1, gap=0.65)
    for ax, (title, values) in zip(axes, fields, strict=True):
        _draw(ax, first, values, scale, COLOURS)
        _mark(ax, first, "black")
        ax.set(title=wrapped(title), facecolor=UNKNOWN)
    error_bar(figure, scale, first)

    caption = (
        f"Error maps: the estimated {first.context['field']} minus the truth, in the first run."
    )
    caption += about_errors(first)
    known = np.isfinite(first["truth"][0]).any(axis=0)
    if not known.all():
        caption += f" The truth is known at {known.sum()} of {len(known)} cells"
        caption += ", each drawn as wide as its neighbourhood." if known.sum() > 1 else "."
    if any(np.isnan(values[1:, known]).any() for _, values in fields):
        caption += " Grey has no truth or no estimate."
    caption += shown_note(comparison, len(jobs)) + _key(first)
    yield Picture("time-space-errors", caption, figure)


def estimated_jobs(comparison: Comparison) -> list[Result]:
    """The jobs whose fields are drawn: the best alone, if whole error maps show the rest."""
    mapped = mapped_jobs(comparison)
    is_whole = mapped and np.isfinite(mapped[0]["truth"][0]).any(axis=0).all()
    jobs = shown_jobs(comparison, _MOST_BESIDE_ERRORS if is_whole else MOST_ESTIMATES)
    return [job for job in jobs if "estimate" in job]


def _is_on_a_line(jobs: Sequence[Result]) -> bool:
    return bool(jobs) and "location" not in jobs[0] and len(jobs[0]["position"]) > MOST_PANELS


def _key(job: Result) -> str:
    """What `_mark` draws, in words."""
    marks = job.context["landmarks"]
    words = " Triangles mark the sensors." * (0 < len(job.context["sensors"]) <= _MOST_MARKS)
    words += f" {marks['caption']}" if marks.get("caption") else ""
    if len(np.unique(job["position"])) < len(job["position"]):
        words += " Of the variables that share a position, the first is drawn."
    return words + style.note(job, marked="Hatched")


def shown_fields(comparison: Comparison, jobs: Sequence[Result]) -> Fields:
    """The first run's truth, reference and estimates (steps, cells), each with its title."""
    truth = jobs[0]["truth"][0]
    fields = [("truth, where known" if np.isnan(truth[1:]).any() else "truth", truth)]
    fields = [
        *fields * bool(np.isfinite(truth).any()),
        (BLIND, jobs[0]["reference"][0]),
    ]
    for job in jobs:
        fields.append((comparison.labels[job], job["estimate"][0]))
        if "estimate_smoothed" in job:
            fields.append((f"{comparison.labels[job]}, smoothed", job["estimate_smoothed"][0]))
    return fields


def shared_scale(job: Result, fields: Fields) -> tuple[Normalize, str]:
    """One scale for all the panels, and its colours. An angle's two ends have one colour."""
    known = np.concatenate([values[np.isfinite(values)] for _, values in fields[:3]])
    low, high = np.quantile(known, [0, 0.998])
    periods = job.context.get("periods", [0])
    if len(periods) == 1 and periods[0] and high - low > periods[0] / 2:
        return Normalize(low, low + periods[0]), "twilight"
    return Normalize(low, high), "viridis"


def _edges(centres: Array) -> Array:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _draw(ax: Axes, result: Result, values: Array, scale: Normalize, colours: str) -> None:
    every = -(-len(values) // _MOST_TIMES)
    if not result.context.get("knows_start", True):
        values = np.vstack([np.full_like(values[:1], np.nan), values[1:]])
    order = np.argsort(result["position"], kind="stable")
    places = np.unique(result["position"])
    limits = _edges(places if len(places) > 1 else result["position"])[[0, -1]]
    # Where only some cells are known, each stands for its neighbourhood.
    if (known := np.isfinite(values[:, order]).sum(axis=0) > 0).sum() > 1:
        order = order[known][np.diff(result["position"][order[known]], prepend=-np.inf) > 0]
    positions, times = _edges(result["position"][order]), _edges(result["time"][::every])
    ax.pcolorfast(positions, times, values[::every, order], cmap=colours, norm=scale)
    ax.set(xlabel=axis_label(result, "position"), ylabel=axis_label(result, "time"))
    ax.set(xlim=limits, ylim=(result["time"][0], times[-1]))


def _mark(ax: Axes, result: Result, colour: str) -> None:
    style.hatch(ax, result)
    marks, sensors = result.context["landmarks"], result.context["sensors"]
    for _, *ends in marks.get("spans", [])[:_MOST_MARKS]:
        for end in ends:
            ax.axvline(end, color=colour, linestyle=":", linewidth=1)
    for _, time in marks.get("events", []):
        ax.axhline(time, color=colour, linestyle="--", linewidth=1)
    if len(sensors) <= _MOST_MARKS:
        on_axis = ax.get_xaxis_transform()
        look: Any = {"color": "white", "markeredgecolor": "black", "markeredgewidth": 0.6}
        ax.plot(sensors, [0.02] * len(sensors), "^", transform=on_axis, clip_on=False, **look)


# Maps of a field with two or more coordinates, at the end of a run.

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
    if not (jobs := mapped_jobs(comparison)) or "location" not in jobs[0]:
        return
    first = jobs[0]
    fields = _at_the_end(first, error_fields(comparison, jobs))
    if not any(np.isfinite(values).any() for _, values in fields):
        return
    scale = error_scale(fields)
    figure, when = _panels(first, fields, scale, COLOURS)
    for ax in figure.axes:
        ax.set_facecolor(UNKNOWN)
    error_bar(figure, scale, first)
    caption = f"Error maps: the estimated {first.context['field']} minus the truth, {when}"
    caption += about_errors(first)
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
