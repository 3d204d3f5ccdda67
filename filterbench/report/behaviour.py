"""How the jobs of one comparison behaved: cost, error over time, and honesty about their error."""

from collections.abc import Iterator

import numpy as np
from matplotlib.lines import Line2D

from ..core.arrays import Array
from ..results.result import Result
from . import style
from .comparison import Comparison
from .style import Picture

_MOST_POINTS = 400
_MOST_HISTOGRAMS = 7


def cost_and_spread(comparison: Comparison) -> Iterator[Picture]:
    jobs = [job for job in comparison.scored if np.isfinite(job.beeq.value)]
    if not jobs:
        return
    # A few jobs are told apart one by one; many, by their filter.
    labels = [comparison.labels[j] if len(jobs) <= style.MOST_LINES else j.filter for j in jobs]
    figure, (cost, spread) = style.panels(2, 2, 2.6, right=2.5)
    seconds, errors, spreads = np.transpose(
        [[job.mean(name) for name in ("cpu_seconds", "rmse", "spread")] for job in jobs]
    )
    value, low, high, _ = np.transpose([job.beeq for job in jobs])
    handles: list[Line2D] = []
    for index, label in enumerate(dict.fromkeys(labels)):
        own, colour = np.equal(labels, label), style.look(index)["color"]
        marker = style.MARKERS[index % len(style.MARKERS)]
        handles += cost.plot(seconds[own], value[own], marker, color=colour, markersize=5)
        cost.vlines(seconds[own], low[own], high[own], color=colour, linewidth=1)
        spread.plot(errors[own], spreads[own], marker, color=colour, markersize=5)
    both = np.concatenate([errors, spreads])
    ends = [both.min() / 1.1, both.max() * 1.1]
    spread.plot(ends, ends, color="0.7", linewidth=1, zorder=0)
    for ax, x, y in ((cost, seconds, np.concatenate([value, low, high])), (spread, both, both)):
        style.log_scale(ax, "x", x)
        style.log_scale(ax, "y", y)
    cost.set(xlabel="CPU time for one run (s)", ylabel="BEEQ")
    units = jobs[0].units("rmse")
    spread.set(xlabel=style.with_units("RMSE", units), ylabel=style.with_units("spread", units))
    style.legend_beside(spread, handles, list(dict.fromkeys(labels)))
    caption = "Left: accuracy against CPU time. Right: spread against error; a filter below the "
    yield Picture("cost-and-spread", caption + "line is surer than it should be.", figure)


def _averaged(values: Array) -> Array:
    """(runs, steps) as at most `_MOST_POINTS` means, over runs and neighbouring steps."""
    starts = np.arange(0, values.shape[1], -(-values.shape[1] // _MOST_POINTS))
    known = np.isfinite(values)
    totals, counts = (
        np.add.reduceat(v.sum(0), starts) for v in (np.where(known, values, 0), known)
    )
    means: Array = totals / np.where(counts, counts, np.nan)
    return means


def error_over_time(comparison: Comparison) -> Iterator[Picture]:
    if not (jobs := comparison.highlights(style.MOST_LINES)):
        return
    figure, (ax,) = style.panels(1, 1, 2.4, right=style.LEGEND_INCHES)
    time, reference = _averaged(jobs[0]["time"][None]), _averaged(jobs[0]["reference_error_series"])
    # Where only some times are scored, the line joins those.
    known = np.isfinite(reference)
    time, reference = time[known], reference[known]
    handles = ax.plot(time, reference, color="0.7", linewidth=3)
    # A blow-up's last values would flatten every other line.
    ceiling = 5 * np.nanmax(reference, initial=0)
    errors = [np.minimum(_averaged(job["error_series"])[known], ceiling) for job in jobs]
    for index, error in enumerate(errors):
        handles += ax.plot(time, error, linewidth=1, **style.look(index))
    labels = ["reference (open loop)", *(comparison.labels[job] for job in jobs)]
    for index, job in enumerate(jobs):
        if "error_smoothed_series" in job:
            errors.append(np.minimum(_averaged(job["error_smoothed_series"])[known], ceiling))
            handles += ax.plot(time, errors[-1], ":", linewidth=1, color=style.look(index)["color"])
            labels.append(f"{comparison.labels[job]}, smoothed")
    style.log_scale(ax, "y", np.array([reference, *errors])[:, 1:])
    ax.set_xlabel(style.axis_label(jobs[0], "time"))
    ax.set_ylabel(style.with_units("RMS error", jobs[0].units("rmse")))
    style.legend_beside(ax, handles, labels)
    caption = "Error over time, as a mean over runs." + comparison.selection_note(len(jobs))
    yield Picture("error-over-time", caption, figure)


def rank_histograms(comparison: Comparison) -> Iterator[Picture]:
    jobs = [job for job in comparison.highlights(_MOST_HISTOGRAMS) if job["rank_histogram"].any()]
    if not jobs:
        return
    judged = "truth" if jobs[0].context.get("has_truth", True) else "reading"
    figure, axes = style.panels(max(len(jobs), 4), 4, 1.1, gap=0.55)
    for index, ax in enumerate(axes):
        if index >= len(jobs):
            ax.remove()
            continue
        heights = _relative_frequencies(jobs[index])
        ax.stairs(heights, np.linspace(0, 1, len(heights) + 1), fill=True, color=style.COLOURS[0])
        ax.axhline(1, color="black", linewidth=0.8)
        title = style.wrapped(comparison.labels[jobs[index]], 28)
        ax.set(title=title, xlabel=f"rank of the {judged}", xticks=[0, 0.5, 1])
        ax.set_ylabel("relative frequency" * (index % 4 == 0))
    caption = "Rank histograms: flat is calibrated, a U is too sure, and a dome is too unsure."
    yield Picture("rank-histograms", caption + comparison.selection_note(len(jobs)), figure)


def _relative_frequencies(job: Result) -> Array:
    counts = job["rank_histogram"].sum(axis=0)
    relative: Array = counts / counts.mean()
    return relative
