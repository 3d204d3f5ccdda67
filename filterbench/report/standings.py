"""The picture that explains the verdict: each job's ranked score, with its interval."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..core.arrays import Array
from ..results.result import Result
from . import style
from .comparison import Comparison
from .ranked import Ranked
from .significance import can_be_judged, ties
from .style import Picture

_MOST_NAMED = 20
# Narrow enough to be read whole on a phone.
_WIDTH_INCHES, _ROW_INCHES, _LETTER_INCHES, _MOST_LETTERS = 5.5, 0.32, 0.072, 30
# Intervals from a few runs can be so long that they would press the scores into one line.
_MOST_WIDENING = 3.0
CUT_OFF = " Intervals that reach the edge go on beyond it."


def standings(comparison: Comparison) -> Iterator[Picture]:
    score = comparison.ranked
    jobs = [job for job in comparison.contenders if np.isfinite(score.cost(job))]
    if len(jobs) < 2 or not can_be_judged(comparison):
        return
    estimates = np.transpose([job.estimate(score.name) for job in jobs])
    is_named, has_intervals = len(jobs) <= _MOST_NAMED, np.isfinite(estimates[1]).any()
    ax = (_named if is_named else _by_rank)(comparison, jobs, estimates)
    is_cut = score_axis(ax, "x" if is_named else "y", score, jobs)
    caption = f"Each job's {score.heading}" + ", with its 95% interval" * int(has_intervals)
    caption += f"; {'lower' if score.sign > 0 else 'higher'} is better."
    if is_named and has_intervals:
        caption += " Filled points are the first and any that tie with it. Ties come from paired"
        caption += " differences, so jobs whose intervals overlap may still differ."
    caption += CUT_OFF * is_cut
    if missing := len(comparison.results) - len(jobs):
        caption += f" Left out, with no finite score: {missing} of {len(comparison.results)} jobs."
    assert isinstance(ax.figure, Figure)
    yield Picture("standings", caption, ax.figure)


def score_axis(ax: Axes, which: Literal["x", "y"], score: Ranked, jobs: Sequence[Result]) -> bool:
    """Label and scale an axis for the jobs' scores. True if it cuts an interval short."""
    estimates = np.transpose([job.estimate(score.name) for job in jobs])
    values, ends = estimates[0][np.isfinite(estimates[0])], estimates[np.isfinite(estimates)]
    style.log_scale(ax, which, values)
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_label_text(style.with_units(score.heading, jobs[0].units(score.name)))
    if is_log := axis.get_scale() == "log":
        values, ends = np.log(values), np.log(ends.clip(np.finfo(float).tiny))
    reach = np.log(_MOST_WIDENING) if is_log else max(np.ptp(values), abs(values).max() / 2)
    low, high = max(ends.min(), values.min() - reach), min(ends.max(), values.max() + reach)
    if high > low:
        limits = np.array([low, high]) + 0.05 * (high - low) * np.array([-1, 1])
        ax.set(**{f"{which}lim": np.exp(limits) if is_log else limits})
    return bool(ends.min() < low or ends.max() > high)


def _axes(height: float, left: float) -> Axes:
    below, above, right = 0.5, 0.1, 0.2
    total = height + below + above
    place = (left / _WIDTH_INCHES, below / total, 1 - (left + right) / _WIDTH_INCHES)
    return Figure((_WIDTH_INCHES, total)).add_axes((*place, height / total))


def _named(comparison: Comparison, jobs: Sequence[Result], estimates: Array) -> Axes:
    labels = [style.wrapped(comparison.labels[job], _MOST_LETTERS) for job in jobs]
    letters = max(len(line) for label in labels for line in label.split("\n"))
    ax = _axes(_ROW_INCHES * len(jobs) + 0.2, _LETTER_INCHES * letters + 0.3)
    (value, low, high), rows, colour = estimates, np.arange(len(jobs)), style.COLOURS[0]
    with_first = ties(comparison)[0]
    leads = [job is jobs[0] or with_first[comparison.contenders.index(job)] for job in jobs]
    ax.hlines(rows, low, high, color=colour, linewidth=1.5)
    ax.scatter(value, rows, 36, np.where(leads, colour, "white"), edgecolors=colour, zorder=3)
    ax.set_yticks(rows, labels, fontsize=8)
    ax.set_ylim(len(jobs) - 0.4, -0.6)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    return ax


def _by_rank(comparison: Comparison, jobs: Sequence[Result], estimates: Array) -> Axes:
    ax, ranks, (value, low, high) = _axes(2.8, 0.75), np.arange(len(jobs)) + 1, estimates
    names, handles = [job.filter for job in jobs], []
    for index, name in enumerate(filters := list(dict.fromkeys(names))):
        own, colour = np.equal(names, name), style.look(index)["color"]
        marker = style.MARKERS[index % len(style.MARKERS)]
        ax.vlines(ranks[own], low[own], high[own], color=colour, linewidth=0.6, alpha=0.5)
        handles += ax.plot(ranks[own], value[own], marker, color=colour, markersize=2.5, zorder=3)
    ax.set(xlabel="rank, as in the table", xlim=(0, len(jobs) + 1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(
        handles,
        [style.wrapped(name, _MOST_LETTERS) for name in filters],
        loc="upper left" if comparison.ranked.sign > 0 else "lower left",
        ncols=1 + len(filters) // 5,
        fontsize=8,
        frameon=True,
        markerscale=2,
    )
    return ax
