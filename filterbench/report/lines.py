"""A few variables, sensors or estimated parameters over time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist

from ..numerics.arrays import Array
from ..results.result import Result
from . import style
from .comparison import Comparison, shown_jobs
from .style import ABOUT_BANDS, Picture, band, is_line

# A few variables, or a few sensors, over time.

MOST_PANELS = 3
_MOST_STEPS, _MOST_JOBS = 250, 7
_DOTS = {"color": "black", "linestyle": "", "marker": ".", "markersize": 3, "zorder": 3}
#: A legend's entry, its values (steps, panels), and how it is drawn.
Line = tuple[str, Array, dict[str, Any]]


def state_lines(comparison: Comparison) -> Iterator[Picture]:
    jobs = shown_jobs(comparison, _MOST_JOBS)
    if not jobs or "estimate" not in jobs[0] or len(jobs[0]["position"]) > MOST_PANELS:
        return
    first, name = jobs[0], jobs[0].context["field"]
    lines: list[Line] = [("truth", first["truth"][0], _DOTS)] * int(
        np.isfinite(first["truth"]).any()
    )
    lines.append((style.BLIND, first["reference"][0], {"color": "0.8", "linewidth": 3}))
    lines += _job_lines(comparison, jobs, "estimate")
    lines += _job_lines(comparison, jobs, "estimate_smoothed", ", smoothed")
    if any(periods := first.context.get("periods", [0])) and len(periods) == 1:
        centre = np.unwrap(np.nan_to_num(first["estimate"][0]), period=periods[0], axis=0)
        lines = [
            (text, v + periods[0] * np.rint((centre - v) / periods[0]), how)
            for text, v, how in lines
        ]
    names = [f"{name} {k}" for k in first["cell"]]
    if len(own := first.context.get("labels", [])) == len(names):
        names = own
    labels = [style.with_units(each, first.units("estimate")) for each in names]
    yield from _drawn("time-space", f"The {name}", first, lines, labels)


def reading_lines(comparison: Comparison) -> Iterator[Picture]:
    jobs = shown_jobs(comparison, _MOST_JOBS)
    if jobs and "predicted_reading" in jobs[0]:
        readings = jobs[0]["reading"][0]
        lines = [("readings", readings, _DOTS), *_job_lines(comparison, jobs, "predicted_reading")]
        labels = [f"sensor {k}" for k in range(min(readings.shape[1], MOST_PANELS))]
        yield from _drawn("readings", "The readings and their forecasts", jobs[0], lines, labels)


def _job_lines(
    comparison: Comparison, jobs: Sequence[Result], name: str, suffix: str = ""
) -> list[Line]:
    how = {"linewidth": 1} | ({"linestyle": ":"} if suffix else {})
    return [
        (comparison.labels[job] + suffix, job[name][0], comparison.look(job) | how)
        for job in jobs
        if name in job
    ]


def _drawn(
    name: str, what: str, job: Result, lines: list[Line], labels: list[str]
) -> Iterator[Picture]:
    time, since = job["time"][-_MOST_STEPS:], max(len(job["time"]) - _MOST_STEPS, 0)
    drawn = [k for k in range(len(labels)) if any(is_line(v[since:, k]) for _, v, _ in lines)]
    if not drawn:
        return
    figure, axes = style.panels(len(drawn), 1, 1.4, right=style.LEGEND_INCHES)
    for ax, panel in zip(axes, drawn, strict=True):
        style.shade(ax, job, since)
        handles: list[Artist] = []
        for _, values, how in lines:
            known = np.isfinite(own := values[-_MOST_STEPS:, panel])
            handles += ax.plot(time[known], own[known], **how)
        ax.set(xlabel=style.axis_label(job, "time"), ylabel=labels[panel])
    style.legend_beside(axes[0], handles, [text for text, _, _ in lines])
    last = f"the last {_MOST_STEPS} steps of " * (len(job["time"]) > _MOST_STEPS)
    yield Picture(name, f"{what} in {last}the first run.{style.note(job, since)}", figure)


# Estimated parameters over time.


def parameter_pictures(comparison: Comparison) -> Iterator[Picture]:
    jobs = shown_jobs(comparison, _MOST_JOBS)
    stored = dict.fromkeys(str(name) for job in jobs for name in job.dataset.data_vars)
    names = [name.removesuffix("_final") for name in stored if name.endswith("_final")]
    names = [name for name in names if f"{name}_estimate" in stored]
    if not names:
        return
    figure, axes = style.panels(len(names), 2, 2.0, right=2.3)
    handles = {}
    for ax, name in zip(axes, names, strict=True):
        having = [job for job in jobs if f"{name}_estimate" in job]
        bands = []
        for job in having:
            look = comparison.look(job)
            mean, sd = (np.mean(job[f"{name}_{part}"][0], axis=1) for part in ("estimate", "sd"))
            (handles[comparison.labels[job]],) = ax.plot(job["time"], mean, **look)
            bands.append((job["time"], mean - 2 * sd, mean + 2 * sd, look["color"]))
        if f"{name}_truth" in having[0]:
            truth = having[0][f"{name}_truth"][0].mean(axis=1)
            (handles["truth"],) = ax.plot(having[0]["time"], truth, "k:")
        # The scale is for the lines and the bands' second half, not for a wide prior.
        for time, low, high, _ in bands:
            for edge in (low, high):
                ax.update_datalim(np.column_stack([time, edge])[len(time) // 2 :])
        for each in bands:
            band(ax, *each, among=len(bands))
        style.shade(ax, having[0])
        ax.set_xlabel(style.axis_label(having[0], "time"))
        ax.set_ylabel(style.with_units(name, having[0].units(f"{name}_estimate")))
    style.legend_beside(axes[min(len(axes), 2) - 1], list(handles.values()), list(handles))
    caption = (
        "Estimated parameters in the first run, ± 2 sd; the mean, where one has several parts."
    )
    yield Picture("parameters", caption + ABOUT_BANDS + style.note(jobs[0]), figure)
