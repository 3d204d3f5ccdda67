"""Time-space pictures of the estimates and of their errors, each on one colour scale."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ..core.arrays import Array
from ..results.result import Result
from . import burn_in, errors
from .comparison import Comparison
from .errors import Fields
from .lines import MOST_PANELS
from .selection import shown_jobs, shown_note
from .style import (
    BLIND,
    Picture,
    axis_label,
    colour_bar,
    panels,
    wrapped,
)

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
    if not _is_on_a_line(jobs := errors.mapped_jobs(comparison)):
        return
    first, fields = jobs[0], errors.error_fields(comparison, jobs)
    scale = errors.error_scale(fields, burn_in.steps(first))
    figure, axes = panels(len(fields), 2 if len(fields) == 4 else 3, 2.2, right=1.1, gap=0.65)
    for ax, (title, values) in zip(axes, fields, strict=True):
        _draw(ax, first, values, scale, errors.COLOURS)
        _mark(ax, first, "black")
        ax.set(title=wrapped(title), facecolor=errors.UNKNOWN)
    errors.error_bar(figure, scale, first)

    caption = (
        f"Error maps: the estimated {first.context['field']} minus the truth, in the first run."
    )
    caption += errors.about_errors(first)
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
    mapped = errors.mapped_jobs(comparison)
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
    return words + burn_in.note(job, marked="Hatched")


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
    burn_in.hatch(ax, result)
    marks, sensors = result.context["landmarks"], result.context["sensors"]
    for _, *ends in marks.get("spans", [])[:_MOST_MARKS]:
        for end in ends:
            ax.axvline(end, color=colour, linestyle=":", linewidth=1)
    for _, time in marks.get("events", []):
        ax.axhline(time, color=colour, linestyle="--", linewidth=1)
    if len(sensors) <= _MOST_MARKS:
        on_axis = ax.get_xaxis_transform()
        style: Any = {"color": "white", "markeredgecolor": "black", "markeredgewidth": 0.6}
        ax.plot(sensors, [0.02] * len(sensors), "^", transform=on_axis, clip_on=False, **style)
