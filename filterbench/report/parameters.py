"""Estimated parameters over time."""

from collections.abc import Iterator

import numpy as np

from . import style
from .comparison import Comparison
from .style import Picture


def parameter_pictures(comparison: Comparison) -> Iterator[Picture]:
    jobs = comparison.highlights(len(style.COLOURS))
    stored = dict.fromkeys(str(name) for job in jobs for name in job.dataset.data_vars)
    names = [name.removesuffix("_final") for name in stored if name.endswith("_final")]
    names = [name for name in names if f"{name}_estimate" in stored]
    if not names:
        return
    figure, axes = style.panels(len(names), 2, 2.0, right=2.3)
    handles = {}
    for ax, name in zip(axes, names, strict=True):
        having = [job for job in jobs if f"{name}_estimate" in job]
        for job in having:
            look, time = style.look(jobs.index(job)), job["time"]
            mean, sd = (np.mean(job[f"{name}_{part}"][0], axis=1) for part in ("estimate", "sd"))
            (handles[comparison.labels[job]],) = ax.plot(time, mean, **look)
            ax.fill_between(
                time, mean - 2 * sd, mean + 2 * sd, color=look["color"], alpha=0.15, lw=0
            )
        if f"{name}_truth" in having[0]:
            truth = having[0][f"{name}_truth"][0].mean(axis=1)
            (handles["truth"],) = ax.plot(having[0]["time"], truth, "k:")
        ax.set_xlabel(style.axis_label(having[0], "time"))
        ax.set_ylabel(style.with_units(name, having[0].units(f"{name}_estimate")))
    style.legend_beside(axes[min(len(axes), 2) - 1], list(handles.values()), list(handles))
    caption = (
        "Estimated parameters in the first run, ± 2 sd; the mean, where one has several parts."
    )
    yield Picture("parameters", caption, figure)
