"""Series over time, made short enough to draw."""

import numpy as np
from matplotlib.axes import Axes

from ..core.arrays import Array

MOST_POINTS = 400
# The shares of a panel's height that shading may cover: on average, and at any one time.
_MOST_SHADED, _MOST_SHADED_AT_ONCE = 0.3, 0.7
ABOUT_BANDS = " A band too wide to shade has only its edges, where they are on the scale."


def averaged(values: Array, most: int = MOST_POINTS) -> Array:
    """(runs, steps) as at most `most` means, over runs and neighbouring steps."""
    starts = np.arange(0, values.shape[1], -(-values.shape[1] // most))
    known = np.isfinite(values)
    totals, counts = (
        np.add.reduceat(v.sum(0), starts) for v in (np.where(known, values, 0), known)
    )
    means: Array = totals / np.where(counts, counts, np.nan)
    return means


def spells_of(is_on: Array) -> list[tuple[int, int]]:
    """The first and last index of each unbroken stretch."""
    edges = np.flatnonzero(np.diff(is_on, prepend=False, append=False))
    return list(zip(edges[::2], edges[1::2] - 1, strict=True))


def is_line(values: Array) -> bool:
    """One point is no line."""
    return bool(np.isfinite(values).sum() > 1)


def band(ax: Axes, x: Array, low: Array, high: Array, colour: str, among: int = 1) -> None:
    """An interval that leaves the panel readable. Set the y limits first: it keeps them.

    `among` is the number of bands that share the panel.
    """
    bottom, top = ax.set_ylim(ax.get_ylim())
    height = top - bottom
    shares = np.nan_to_num(high.clip(bottom, top) - low.clip(bottom, top)) / height
    low, high = (edge.clip(bottom - height, top + height) for edge in (low, high))
    is_shaded = (shares <= _MOST_SHADED_AT_ONCE) & (shares.mean() * among <= _MOST_SHADED)
    if is_shaded.any():
        ax.fill_between(x, low, high, is_shaded.tolist(), color=colour, alpha=0.18, linewidth=0)
    if not is_shaded.all():
        ax.plot(x, low, x, high, color=colour, alpha=0.5, linewidth=0.5)
