"""The scores of each stage, and the statistics of the innovations."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Array
from ..core.keys import MISSING
from ..results.result import Result
from . import burn_in, style
from .comparison import Comparison
from .selection import fit_note, may_compare_errors, shown_jobs, shown_note
from .series import averaged, is_line
from .style import Picture
from .tables import Table, number

_MOST_ROWS, _MOST_PANELS = 30, 4
_MOST_POINTS = 100  # Step by step, these series are mostly noise.
_CEILING = 30.0  # Times the usual size: a blow-up's last values would flatten the rest.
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
    "forecast": ("error_forecast_series", style.COLOURS[4]),
    "analysis": ("error_series", style.COLOURS[0]),
    "smoothed": ("error_smoothed_series", style.COLOURS[2]),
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
        "members": list(map(_members, jobs)),
    }
    for name in names:
        heading = style.with_units(_COLUMNS[name], field_units * (name in _STAGE_COLUMNS))
        columns[heading] = [number(job.mean(name)) for job in jobs]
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


def _members(job: Result) -> str:
    return "" if (members := job.value("filter.members")) is MISSING else str(members)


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
            (handles[stage],) = ax.plot(time, errors.clip(0, ceiling), c=_STAGES[stage][1], lw=1)
        burn_in.shade(ax, job)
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
    caption += burn_in.note(jobs[0]) + fit_note(jobs[0]) + _who(comparison, shown, jobs)
    yield Picture("stages", caption, figure)


def innovation_pictures(comparison: Comparison) -> Iterator[Picture]:
    shown = shown_jobs(comparison, len(style.COLOURS))
    if not (jobs := [job for job in shown if all(_has_line(job, n) for n in _INNOVATIONS)]):
        return
    figure, axes = style.panels(2, 2, 1.9, right=2.5)
    for ax, (name, (label, sound)) in zip(axes, _INNOVATIONS.items(), strict=True):
        lines = [_line(job, name, name) for job in jobs]
        ceiling = _CEILING * max(np.median([np.median(abs(values)) for _, values in lines]), 1)
        lines = [(time, values.clip(-ceiling, ceiling)) for time, values in lines]
        handles = [
            ax.plot(*line, linewidth=1, **style.look(shown.index(job)))[0]
            for job, line in zip(jobs, lines, strict=True)
        ]
        ax.axhline(sound, color="black", linewidth=0.8)
        if sound:
            style.log_scale(ax, "y", np.concatenate([values for _, values in lines]))
        burn_in.shade(ax, jobs[0])
        ax.set(xlabel=style.axis_label(jobs[0], "time"), ylabel=label)
    style.legend_beside(axes[-1], handles, [comparison.labels[job] for job in jobs])
    caption = "Innovations over time, as means over runs. A sound filter keeps near the black "
    caption += "lines; a ratio above 1 is too sure." + burn_in.note(jobs[0])
    yield Picture("innovations", caption + _who(comparison, shown, jobs), figure)
