"""A few variables, or a few sensors, over time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist

from ..core.arrays import Array
from ..results.result import Result
from . import burn_in, style
from .comparison import Comparison
from .selection import shown_jobs
from .series import is_line
from .style import Picture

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
    """Each job has the colour that it has in the other figures."""
    how = {"linewidth": 1} | ({"linestyle": ":"} if suffix else {})
    return [
        (comparison.labels[job] + suffix, job[name][0], style.look(index) | how)
        for index, job in enumerate(jobs)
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
        burn_in.shade(ax, job, since)
        handles: list[Artist] = []
        for _, values, how in lines:
            known = np.isfinite(own := values[-_MOST_STEPS:, panel])
            handles += ax.plot(time[known], own[known], **how)
        ax.set(xlabel=style.axis_label(job, "time"), ylabel=labels[panel])
    style.legend_beside(axes[0], handles, [text for text, _, _ in lines])
    last = f"the last {_MOST_STEPS} steps of " * (len(job["time"]) > _MOST_STEPS)
    yield Picture(name, f"{what} in {last}the first run.{burn_in.note(job, since)}", figure)
