"""Time-space pictures of the truth and the estimates, on one colour scale."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ..core.arrays import Array
from ..results.result import Result
from .comparison import Comparison
from .style import Picture, axis_label, colour_bar, panels, wrapped

MOST_ESTIMATES = 7
_MOST_TIMES = 1000
_MOST_MARKS = 60


def time_space(comparison: Comparison) -> Iterator[Picture]:
    kept = [result for result in comparison.highlights(MOST_ESTIMATES) if "estimate" in result]
    if not kept or len(kept[0]["position"]) < 2:
        return
    first = kept[0]
    is_measured = np.isnan(first["truth"][0]).any()
    fields = [
        ("truth, where known" if is_measured else "truth", first["truth"][0]),
        ("reference (open loop)", first["reference"][0]),
    ]
    fields += [(comparison.labels[r], r["estimate"][0]) for r in kept]
    known = np.concatenate([values[np.isfinite(values)] for _, values in fields[:3]])
    scale = Normalize(*np.quantile(known, [0, 0.998]))

    figure, axes = panels(len(fields), 2 if len(fields) == 4 else 3, 2.2, right=1.1, gap=0.65)
    for ax, (title, values) in zip(axes, fields, strict=True):
        _draw(ax, first, values, scale)
        _mark(ax, first)
        ax.set_title(wrapped(title))
    colour_bar(figure, axes[0], ScalarMappable(scale, "viridis"), first)

    caption = f"The {first.context['field']} in the first run."
    caption += comparison.selection_note(len(kept))
    marks = first.context["landmarks"]
    caption += " Triangles mark the sensors." * (0 < len(first.context["sensors"]) <= _MOST_MARKS)
    caption += f" {marks['caption']}" if marks.get("caption") else ""
    yield Picture("time-space", caption, figure)


def _edges(centres: Array) -> Array:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _draw(ax: Axes, result: Result, values: Array, scale: Normalize) -> None:
    every = -(-len(values) // _MOST_TIMES)
    order = np.argsort(result["position"], kind="stable")
    limits = _edges(result["position"][order])[[0, -1]]
    # Where only some cells are known, each stands for its neighbourhood.
    if (known := np.isfinite(values[:, order]).sum(axis=0) > 0).sum() > 1:
        order = order[known][np.diff(result["position"][order[known]], prepend=-np.inf) > 0]
    positions, times = _edges(result["position"][order]), _edges(result["time"][::every])
    ax.pcolorfast(positions, times, values[::every, order], cmap="viridis", norm=scale)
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
