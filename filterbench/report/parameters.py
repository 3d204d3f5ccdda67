"""Estimated parameters over time."""

from collections.abc import Iterator

import numpy as np

from . import burn_in, style
from .comparison import Comparison
from .selection import shown_jobs
from .series import ABOUT_BANDS, band
from .style import Picture


def parameter_pictures(comparison: Comparison) -> Iterator[Picture]:
    jobs = shown_jobs(comparison, len(style.COLOURS))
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
            look = style.look(jobs.index(job))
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
        burn_in.shade(ax, having[0])
        ax.set_xlabel(style.axis_label(having[0], "time"))
        ax.set_ylabel(style.with_units(name, having[0].units(f"{name}_estimate")))
    style.legend_beside(axes[min(len(axes), 2) - 1], list(handles.values()), list(handles))
    caption = (
        "Estimated parameters in the first run, ± 2 sd; the mean, where one has several parts."
    )
    yield Picture("parameters", caption + ABOUT_BANDS + burn_in.note(jobs[0]), figure)
