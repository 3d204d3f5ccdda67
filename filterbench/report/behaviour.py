"""How the jobs of one comparison behaved: cost, error over time, and honesty about their error."""

from collections.abc import Iterator

import numpy as np
from matplotlib.lines import Line2D

from ..core.arrays import Array
from ..results.result import Result
from . import burn_in, style
from .comparison import Comparison
from .selection import fit_note, may_compare_errors, shown_jobs, shown_note
from .series import averaged, is_line
from .significance import can_be_judged
from .standings import CUT_OFF, score_axis
from .style import Picture

_MOST_HISTOGRAMS = 7
_FAINT = 0.15  # The opacity of intervals, where many would hide the points.


def cost_and_spread(comparison: Comparison) -> Iterator[Picture]:
    score = comparison.ranked
    jobs = [job for job in comparison.contenders if np.isfinite(score.cost(job) + job.mean("rmse"))]
    if len(jobs) < 2 or not can_be_judged(comparison):
        return
    # A few jobs are told apart one by one; many, by their filter.
    labels = [comparison.labels[j] if len(jobs) <= style.MOST_LINES else j.filter for j in jobs]
    figure, (cost, spread) = style.panels(2, 2, 2.6, right=2.5)
    seconds, errors, spreads = np.transpose(
        [[job.mean(name) for name in ("cpu_seconds", "rmse", "spread")] for job in jobs]
    )
    value, low, high = np.transpose([job.estimate(score.name) for job in jobs])
    size, faint = (5, 1.0) if len(jobs) <= style.MOST_LINES else (3, _FAINT)
    handles: list[Line2D] = []
    for index, label in enumerate(dict.fromkeys(labels)):
        own, colour = np.equal(labels, label), style.look(index)["color"]
        marker = style.MARKERS[index % len(style.MARKERS)]
        handles += cost.plot(seconds[own], value[own], marker, color=colour, markersize=size)
        cost.vlines(seconds[own], low[own], high[own], color=colour, linewidth=1, alpha=faint)
        spread.plot(errors[own], spreads[own], marker, color=colour, markersize=size)
    both = np.concatenate([errors, spreads])
    ends = [both.min() / 1.1, both.max() * 1.1]
    spread.plot(ends, ends, color="0.7", linewidth=1, zorder=0)
    style.log_scale(spread, "x", both)
    style.log_scale(spread, "y", both)
    style.log_scale(cost, "x", seconds)
    is_cut = score_axis(cost, "y", score, jobs)
    cost.set_xlabel("CPU time for one run (s)")
    units = jobs[0].units("rmse")
    spread.set(xlabel=style.with_units("RMSE", units), ylabel=style.with_units("spread", units))
    style.legend_beside(spread, handles, list(dict.fromkeys(labels)))
    caption = f"Left: {score.heading} against CPU time.{CUT_OFF * is_cut} Right: spread against "
    caption += "error; a filter below the line is surer than it should be."
    yield Picture("cost-and-spread", caption + fit_note(jobs[0]), figure)


def error_over_time(comparison: Comparison) -> Iterator[Picture]:
    if not (jobs := comparison.highlights(style.MOST_LINES)) or not may_compare_errors(comparison):
        return
    time, reference = averaged(jobs[0]["time"][None]), averaged(jobs[0]["reference_error_series"])
    if not is_line(reference):
        return
    figure, (ax,) = style.panels(1, 1, 2.6, right=style.LEGEND_INCHES)
    burn_in.shade(ax, jobs[0])
    # Where only some times are scored, the line joins those.
    known = np.isfinite(reference)
    time, reference = time[known], reference[known]
    handles = ax.plot(time, reference, color="0.7", linewidth=3)
    # A blow-up's last values would flatten every other line.
    ceiling = 5 * np.nanmax(reference, initial=0)
    errors = [np.minimum(averaged(job["error_series"])[known], ceiling) for job in jobs]
    for index, error in enumerate(errors):
        handles += ax.plot(time, error, linewidth=1, **style.look(index))
    labels = [style.BLIND, *(comparison.labels[job] for job in jobs)]
    for index, job in enumerate(jobs):
        if "error_smoothed_series" in job and len(labels) <= style.MOST_LINES:
            errors.append(np.minimum(averaged(job["error_smoothed_series"])[known], ceiling))
            handles += ax.plot(time, errors[-1], ":", linewidth=1, color=style.look(index)["color"])
            labels.append(f"{comparison.labels[job]}, smoothed")
    style.log_scale(ax, "y", np.array([reference, *errors])[:, 1:])
    ax.set_xlabel(style.axis_label(jobs[0], "time"))
    ax.set_ylabel(style.with_units("RMS error", jobs[0].units("rmse")))
    style.legend_beside(ax, handles, labels)
    caption = "Error over time, as a mean over runs." + burn_in.note(jobs[0]) + fit_note(jobs[0])
    caption += comparison.selection_note(len(jobs))
    yield Picture("error-over-time", caption, figure)


def rank_histograms(comparison: Comparison) -> Iterator[Picture]:
    jobs = [job for job in shown_jobs(comparison, _MOST_HISTOGRAMS) if job["rank_histogram"].any()]
    if not jobs:
        return
    judged = "truth" if jobs[0].context.get("has_truth", True) else "reading"
    figure, axes = style.panels(max(len(jobs), 4), 4, 1.1, gap=0.55)
    top = 1.08 * max(_relative_frequencies(job).max() for job in jobs)
    for index, ax in enumerate(axes):
        if index >= len(jobs):
            ax.remove()
            continue
        heights = _relative_frequencies(jobs[index])
        ax.stairs(heights, np.linspace(0, 1, len(heights) + 1), fill=True, color=style.COLOURS[0])
        ax.axhline(1, color="black", linewidth=0.8)
        title = style.wrapped(comparison.labels[jobs[index]], 28)
        ax.set(title=title, xlabel=f"rank of the {judged}", xticks=[0, 0.5, 1], ylim=(0, top))
        ax.set_ylabel("relative frequency" * (index % 4 == 0))
    caption = "Rank histograms, on one scale: flat is calibrated, a U too sure, a dome too unsure."
    yield Picture("rank-histograms", caption + shown_note(comparison, len(jobs)), figure)


def _relative_frequencies(job: Result) -> Array:
    counts = job["rank_histogram"].sum(axis=0)
    relative: Array = counts / counts.mean()
    return relative
