"""How the jobs of one comparison behaved: cost, error over time, and honesty about their error."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from ..numerics.arrays import Array
from ..results.result import Result
from . import style
from .comparison import (
    Comparison,
    fit_note,
    may_compare_errors,
    shown_jobs,
    shown_note,
)
from .ranking_tables import members
from .standings import CUT_OFF, score_axis
from .style import Picture, averaged, is_line
from .tables import Table, number

_MOST_HISTOGRAMS = 7
_FAINT = 0.15  # The opacity of intervals, where many would hide the points.


def cost_and_spread(comparison: Comparison) -> Iterator[Picture]:
    score = comparison.ranked
    jobs = [job for job in comparison.plotted if np.isfinite(job.mean("rmse"))]
    if len(jobs) < 2 or not comparison.is_judged:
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
        own, colour = np.equal(labels, label), comparison.look(jobs[labels.index(label)])["color"]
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
    style.shade(ax, jobs[0])
    # Where only some times are scored, the line joins those.
    known = np.isfinite(reference)
    time, reference = time[known], reference[known]
    handles = ax.plot(time, reference, color="0.7", linewidth=3)
    # A blow-up's last values would flatten every other line.
    ceiling = 5 * np.nanmax(reference, initial=0)
    errors = [np.minimum(averaged(job["error_series"])[known], ceiling) for job in jobs]
    for job, error in zip(jobs, errors, strict=True):
        handles += ax.plot(time, error, linewidth=1, **comparison.look(job))
    labels = [style.BLIND, *(comparison.labels[job] for job in jobs)]
    for job in jobs:
        if "error_smoothed_series" in job and len(labels) <= style.MOST_LINES:
            errors.append(np.minimum(averaged(job["error_smoothed_series"])[known], ceiling))
            handles += ax.plot(
                time, errors[-1], ":", linewidth=1, color=comparison.look(job)["color"]
            )
            labels.append(f"{comparison.labels[job]}, smoothed")
    style.log_scale(ax, "y", np.array([reference, *errors])[:, 1:])
    ax.set_xlabel(style.axis_label(jobs[0], "time"))
    ax.set_ylabel(style.with_units("RMS error", jobs[0].units("rmse")))
    style.legend_beside(ax, handles, labels)
    caption = "Error over time, as a mean over runs." + style.note(jobs[0]) + fit_note(jobs[0])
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
        colour = comparison.look(jobs[index])["color"]
        ax.stairs(heights, np.linspace(0, 1, len(heights) + 1), fill=True, color=colour)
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


# The scores of each stage, and the statistics of the innovations.

_MOST_ROWS, _MOST_PANELS, _MOST_LINES = 30, 4, 7
_MOST_POINTS = 100  # Step by step, these series are mostly noise.
_CEILING = 30.0  # In multiples of the usual size. A blow-up would flatten the other lines.
_STAGE_COLUMNS = {
    f"{score}_{stage}": f"{stage} {heading}"
    for stage in ("forecast", "analysis", "smoothed")
    for score, heading in (("rmse", "RMSE"), ("spread", "spread"))
}
_COLUMNS = _STAGE_COLUMNS | {
    "innovation_mean": "innovation mean (sd)",
    "innovation_variance_ratio": "variance ratio",
    "log_evidence": "log evidence (nats)",
}
_STAGES = {
    "forecast": ("error_forecast_series", "--"),
    "analysis": ("error_series", "-"),
    "smoothed": ("error_smoothed_series", ":"),
}
#: Each series, with its label and the value that a sound filter keeps near.
_INNOVATIONS = {
    "innovation_mean_series": ("innovation mean (sd)", 0),
    "innovation_variance_ratio_series": ("variance ratio", 1),
}
_ABOUT_STAGES = (
    "The forecast is made before a time's readings, the analysis with them, and a smoothed "
    "estimate with later ones too."
)
_ABOUT_INNOVATIONS = (
    "Innovations are the readings less their forecast, in predicted sds: a sound Kalman filter's "
    "have a mean near 0, and a variance ratio near 1. Above 1 it is too sure."
)


def stage_tables(comparison: Comparison) -> Iterator[Table]:
    jobs = shown_jobs(comparison, _MOST_ROWS)
    if not (names := [name for name in _COLUMNS if any(name in job for job in jobs)]):
        return
    field_units = jobs[0].units("rmse")
    columns = {
        "filter": [comparison.labels[job] for job in jobs],
        "members": list(map(members, jobs)),
    }
    for name in names:
        heading = style.with_units(_COLUMNS[name], field_units * (name in _STAGE_COLUMNS))
        columns[heading] = [number(comparison.mean(job, name)) for job in jobs]
    columns["settings"] = list(map(comparison.settings, jobs))
    header = [heading for heading, cells in columns.items() if any(cells)]
    notes = ["At the times of readings." + shown_note(comparison, len(jobs))]
    if "rmse_forecast" in names:
        notes.append(_ABOUT_STAGES + fit_note(jobs[0]))
        if not style.has_units(field_units):
            notes.append(f"RMSE and spread are in the units of {jobs[0].context['field']}.")
    notes += [_ABOUT_INNOVATIONS] * ("innovation_mean" in names)
    yield Table(
        "Stages and innovations",
        header,
        [list(row) for row in zip(*map(columns.__getitem__, header), strict=True)],
        tuple(k for k, heading in enumerate(header) if heading in ("filter", "settings")),
        notes,
        "",
    )


def _line(job: Result, name: str, where: str) -> tuple[Array, Array]:
    """A series and its times, at the steps at which the series `where` is known."""
    known = np.isfinite(job[where])
    time, values = (
        averaged(np.where(known, each, np.nan), _MOST_POINTS) for each in (job["time"], job[name])
    )
    return time[np.isfinite(values)], values[np.isfinite(values)]


def _has_line(job: Result, name: str) -> bool:
    return name in job and is_line(averaged(job[name], _MOST_POINTS))


def _who(comparison: Comparison, shown: list[Result], having: list[Result]) -> str:
    lacking = "; ".join(comparison.labels[job] for job in shown if job not in having)
    return shown_note(comparison, len(shown)) + f" There are none for {lacking}." * bool(lacking)


def stage_pictures(comparison: Comparison) -> Iterator[Picture]:
    forecast = _STAGES["forecast"][0]
    shown = shown_jobs(comparison, _MOST_PANELS)
    jobs = [job for job in shown if _has_line(job, forecast)]
    if not jobs or not may_compare_errors(comparison):
        return
    figure, axes = style.panels(len(jobs), _MOST_PANELS, 1.7, right=1.2, gap=0.25)
    lines = [
        {stage: _line(job, name, forecast) for stage, (name, _) in _STAGES.items() if name in job}
        for job in jobs
    ]
    ceiling = _CEILING * np.median([np.median(own["forecast"][1]) for own in lines]) or np.inf
    handles = {}
    for ax, job, own in zip(axes, jobs, lines, strict=True):
        for stage, (time, errors) in own.items():
            dash: Any = _STAGES[stage][1]
            ax.plot(time, errors.clip(0, ceiling), dash, color=comparison.look(job)["color"], lw=1)
            handles[stage] = Line2D([], [], linestyle=dash, color="black", lw=1)
        style.shade(ax, job)
        title = style.wrapped(comparison.labels[job], 100 // len(jobs))
        ax.set(title=title, xlabel=style.axis_label(job, "time"))
        if ax is not axes[0]:
            ax.sharex(axes[0])
            ax.sharey(axes[0])
            ax.tick_params(labelleft=False)
    every = np.concatenate([errors for own in lines for _, errors in own.values()])
    style.log_scale(axes[0], "y", every.clip(0, ceiling))
    axes[0].autoscale()
    axes[0].set_ylabel(style.with_units("RMS error", jobs[0].units("rmse")))
    style.legend_beside(axes[-1], list(handles.values()), list(handles))
    caption = "Each stage's error at the times of readings, as a mean over runs, on one scale."
    caption += style.note(jobs[0]) + fit_note(jobs[0]) + _who(comparison, shown, jobs)
    yield Picture("stages", caption, figure)


def innovation_pictures(comparison: Comparison) -> Iterator[Picture]:
    shown = shown_jobs(comparison, _MOST_LINES)
    if not (jobs := [job for job in shown if all(_has_line(job, n) for n in _INNOVATIONS)]):
        return
    figure, axes = style.panels(2, 2, 1.9, right=2.5)
    for ax, (name, (label, sound)) in zip(axes, _INNOVATIONS.items(), strict=True):
        lines = [_line(job, name, name) for job in jobs]
        ceiling = _CEILING * max(np.median([np.median(abs(values)) for _, values in lines]), 1)
        lines = [(time, values.clip(-ceiling, ceiling)) for time, values in lines]
        handles = [
            ax.plot(*line, linewidth=1, **comparison.look(job))[0]
            for job, line in zip(jobs, lines, strict=True)
        ]
        ax.axhline(sound, color="black", linewidth=0.8)
        if sound:
            style.log_scale(ax, "y", np.concatenate([values for _, values in lines]))
        style.shade(ax, jobs[0])
        ax.set(xlabel=style.axis_label(jobs[0], "time"), ylabel=label)
    style.legend_beside(axes[-1], handles, [comparison.labels[job] for job in jobs])
    caption = "Innovations over time, as means over runs. A sound filter keeps near the black "
    caption += "lines; a ratio above 1 is too sure." + style.note(jobs[0])
    yield Picture("innovations", caption + _who(comparison, shown, jobs), figure)
