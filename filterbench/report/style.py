"""What all figures share."""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import LogLocator, NullLocator

from ..numerics.arrays import Array
from ..results.result import Result

WIDTH_INCHES = 10.0
LEGEND_INCHES = 3.0
MOST_LINES = 12
_TICKS_AN_INCH, _FEWEST_TICKS = 1.3, 4
#: The name of BEEQ's reference, which is not the filter open_loop.
BLIND = "blind forecast"
# Okabe and Ito's colours and then Paul Tol's, which stay apart under the common colour blindnesses.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#882255", "#999933", "#332288", "#44AA99", "#661100", "#777777"),
)
MARKERS = "osD^vPX<>*hp"
DASHES = ("-", "--", "-.", (0, (3, 1, 1, 1, 1, 1)), (0, (8, 2)), ":")
_FONTS_OF_OTHER_SCRIPTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Noto Sans Devanagari", "Noto Sans Thai"),
    *("Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI"),
)
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # Finding a place for each title would measure all the ticks again.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # A user's label with dollar signs is text.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}


class Picture(NamedTuple):
    """A figure with its caption. A function of `register_picture` may give a list of them."""

    #: What `filterbench report --figures` names its file by.
    name: str
    #: The text that goes with it.
    caption: str
    #: The matplotlib figure.
    figure: Figure


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS | {"font.family": _fonts()}), warnings.catch_warnings():
        # A letter that no font has is drawn as a box, and the tables have the name as text.
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from|Matplotlib currently does not support"
        )
        yield


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["sans-serif", *(name for name in _FONTS_OF_OTHER_SCRIPTS if name in installed)]


def panels(
    count: int, columns: int, height: float, *, right: float = 0.2, gap: float = 0.75
) -> tuple[Figure, list[Axes]]:
    """A grid of `count` axes. `height` is each one's, `right` the margin and `gap` the space
    between columns, all in inches. Fixed margins draw three times faster than a layout engine.
    """
    columns = min(count, columns)
    rows = -(-count // columns)
    left, above, below = 0.75, 0.4, 0.5
    total = rows * (height + above + below)
    width = (WIDTH_INCHES - left - right - gap * (columns - 1)) / columns
    figure = Figure((WIDTH_INCHES, total))
    axes = []
    for row, column in (divmod(index, columns) for index in range(count)):
        x, y = left + column * (width + gap), below + (rows - 1 - row) * (height + above + below)
        place = (x / WIDTH_INCHES, y / total, width / WIDTH_INCHES, height / total)
        axes.append(ax := figure.add_axes(place))
        # Ticks take most of the time of drawing.
        ax.locator_params(axis="x", nbins=max(int(width * _TICKS_AN_INCH), _FEWEST_TICKS))
        ax.locator_params(axis="y", nbins=max(int(height * _TICKS_AN_INCH), _FEWEST_TICKS))
    return figure, axes


def look_of(name: str, filters: Sequence[str], variant: int = 0) -> dict[str, Any]:
    """The colour and dash of the filter `name`, among all the `filters` of a report.

    A filter's jobs, its variants, share its colour. Where it is the only filter, each has its own.
    """
    place, variant = (filters.index(name), variant) if len(filters) > 1 else (variant, 0)
    dash = DASHES[(place // len(COLOURS) + variant) % len(DASHES)]
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": dash}


def legend_beside(ax: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """In the margin to the right of `ax`, wrapped to fit it."""
    inches = (1 - ax.get_position().x1) * WIDTH_INCHES
    texts = [wrapped(label, int((inches - 0.55) * 15)) for label in labels]
    ax.legend(
        handles,
        texts,
        loc="upper left",
        bbox_to_anchor=(1.01, 1.05),
        fontsize=8 if len(texts) <= 8 else 7,
        labelspacing=0.3,
    )


def colour_bar(figure: Figure, beside: Axes, scale: ScalarMappable, result: Result) -> None:
    """The scale of the scored field, in the right margin at the height of `beside`."""
    scale_bar(figure, beside, scale, with_units(result.context["field"], result.units("estimate")))


def scale_bar(
    figure: Figure, beside: Axes, scale: ScalarMappable, label: str, extend: str = "neither"
) -> None:
    place = beside.get_position(original=True)
    bar = figure.add_axes((1 - 0.85 / WIDTH_INCHES, place.y0, 0.015, place.height))
    figure.colorbar(scale, bar, label=label, extend=extend)


def log_scale(ax: Axes, which: Literal["x", "y"], values: Array) -> None:
    """A logarithmic axis with plain numbers, if `values` span a range that is worth one."""
    shown = values[np.isfinite(values)]
    if not len(shown) or shown.min() <= 0 or shown.max() < 3 * shown.min():
        return
    (ax.set_xscale if which == "x" else ax.set_yscale)("log")
    axis = ax.xaxis if which == "x" else ax.yaxis
    wide = shown.max() > 300 * shown.min()
    subs = (1,) if wide else (1, 2, 5) if shown.max() > 8 * shown.min() else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=subs))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def has_units(units: str) -> bool:
    return units not in ("1", "", "index")


def with_units(name: str, units: str) -> str:
    return f"{name} ({units})" if has_units(units) else name


def axis_label(result: Result, name: str) -> str:
    return with_units(name, result.units(name))


def wrapped(label: str, width: int = 38) -> str:
    return "\n".join(textwrap.wrap(label, width, max_lines=2, placeholder="…"))


# Series over time, made short enough to draw.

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


# The first steps of a run, which no score counts: in figures and in words.

SHADE = "0.92"


def steps(job: Result) -> int:
    return int(job.context["burn_in"])


def shade(ax: Axes, job: Result, since: int = 0) -> None:
    """Behind the lines of an axis whose x is time, and which starts at step `since`."""
    if steps(job) > since:
        ax.axvspan(*job["time"][[since, steps(job)]], color=SHADE, linewidth=0, zorder=0)


def hatch(ax: Axes, job: Result) -> None:
    """Over an image whose y is time. A shade would change the colours that are to be read."""
    if steps(job):
        ends = job["time"][[0, steps(job)]]
        ax.axhspan(*ends, fill=False, hatch="/", edgecolor="0.35", linewidth=0.6)


def note(job: Result, since: int = 0, marked: str = "Grey") -> str:
    """For the caption of a figure that marks it."""
    return f" {marked} is the burn-in, which is not scored." * (steps(job) > since)


def in_words(job: Result) -> str:
    if not (count := steps(job)):
        return "There is no burn-in: the scores count from the start."
    units, time = job.units("time"), job["time"]
    until = f", up to {time[count]:g} {units}," * (units not in ("", "1", "step", "steps"))
    return f"The first {count:,} of {len(time) - 1:,} steps{until} are burn-in, and are not scored."
