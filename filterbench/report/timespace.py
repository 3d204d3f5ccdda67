"""Time-space pictures of the truth and the estimates, on one colour scale."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ..core.arrays import Array
from ..results.result import Result
from .comparison import Comparison
from .lines import MOST_PANELS
from .style import (
    Picture,
    axis_label,
    colour_bar,
    panels,
    wrapped,
)

MOST_ESTIMATES = 7
_MOST_TIMES = 1000
_MOST_MARKS = 60

Fields = list[tuple[str, Array]]


def time_space(comparison: Comparison) -> Iterator[Picture]:
    kept = [result for result in comparison.highlights(MOST_ESTIMATES) if "estimate" in result]
    if not kept or "location" in kept[0] or len(kept[0]["position"]) <= MOST_PANELS:
        return
    first, fields = kept[0], shown_fields(comparison, kept)
    scale, colours = shared_scale(first, fields)

    figure, axes = panels(len(fields), 2 if len(fields) == 4 else 3, 2.2, right=1.1, gap=0.65)
    for ax, (title, values) in zip(axes, fields, strict=True):
        _draw(ax, first, values, scale, colours)
        _mark(ax, first)
        ax.set_title(wrapped(title))
    colour_bar(figure, axes[0], ScalarMappable(scale, colours), first)

    caption = f"The {first.context['field']} in the first run."
    caption += comparison.selection_note(len(kept))
    marks = first.context["landmarks"]
    caption += " Triangles mark the sensors." * (0 < len(first.context["sensors"]) <= _MOST_MARKS)
    caption += f" {marks['caption']}" if marks.get("caption") else ""
    yield Picture("time-space", caption, figure)


def shown_fields(comparison: Comparison, jobs: Sequence[Result]) -> Fields:
    """The first run's truth, reference and estimates (steps, cells), each with its title."""
    truth = jobs[0]["truth"][0]
    fields = [("truth, where known" if np.isnan(truth[1:]).any() else "truth", truth)]
    fields = [
        *fields * bool(np.isfinite(truth).any()),
        ("reference (open loop)", jobs[0]["reference"][0]),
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
    order = np.argsort(result["position"], kind="stable")
    limits = _edges(result["position"][order])[[0, -1]]
    # Where only some cells are known, each stands for its neighbourhood.
    if (known := np.isfinite(values[:, order]).sum(axis=0) > 0).sum() > 1:
        order = order[known][np.diff(result["position"][order[known]], prepend=-np.inf) > 0]
    positions, times = _edges(result["position"][order]), _edges(result["time"][::every])
    ax.pcolorfast(positions, times, values[::every, order], cmap=colours, norm=scale)
    ax.set(xlabel=axis_label(result, "position"), ylabel=axis_label(result, "time"))
    ax.set(xlim=limits, ylim=(result["time"][0], times[-1]))


def _mark(ax: Axes, result: Result) -> None:
    marks, sensors = result.context["landmarks"], result.context["sensors"]
    for _, *ends in marks.get("spans", [])[:_MOST_MARKS]:
        for end in ends:
            ax.axvline(end, color="white", linestyle=":", linewidth=1)
    for _, time in marks.get("events", []):
        ax.axhline(time, color="white", linestyle="--", linewidth=1)
    if len(sensors) <= _MOST_MARKS:
        on_axis = ax.get_xaxis_transform()
        style: Any = {"color": "white", "markeredgecolor": "black", "markeredgewidth": 0.6}
        ax.plot(sensors, [0.02] * len(sensors), "^", transform=on_axis, clip_on=False, **style)
