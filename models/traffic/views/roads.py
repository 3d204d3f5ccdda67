"""Pictures of queues and travel times, of a network's map, and of the automaton's vehicles."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from filterbench.numerics.arrays import Array
from filterbench.report import style
from filterbench.report.comparison import Comparison, shown_jobs
from filterbench.report.style import ABOUT_BANDS, Picture, band
from filterbench.results.result import Result

from .damage import STATE_COLOURS
from .verdicts import VERDICT_COLOURS, judging_job

_MOST_JOBS, _MOST_PANELS, _MOST_NAMED = 3, 6, 15
_LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}


def queue_pictures(comparison: Comparison) -> Iterator[Picture]:
    if not (jobs := [job for job in shown_jobs(comparison, _MOST_JOBS) if "queue_length" in job]):
        return
    best, time = jobs[0], jobs[0]["time"]
    names = [name for name in ("queue_length", "travel_time") if name in best]
    parts = [(name, k) for name in names for k in range(len(best[f"{name}_of"]))][:_MOST_PANELS]
    figure, axes = style.panels(len(parts), 3, 2.0, right=2.0)
    handles = {}
    for ax, (name, part) in zip(axes, parts, strict=True):
        series = [job[name][0, :, :, part].T for job in jobs]
        truth = [best[f"true_{name}"][0, :, part]] if f"true_{name}" in best else []
        lines = np.concatenate([*(median for _, median, _ in series), *truth])
        top = 1.3 * np.max(lines[np.isfinite(lines)], initial=1)
        ax.set_ylim(0, top)
        style.shade(ax, best)
        bands = sum(bool((high > low).any()) for low, _, high in series)
        for job, (low, median, high) in zip(jobs, series, strict=True):
            look = comparison.look(job)
            (handles[comparison.labels[job]],) = ax.plot(
                time, median.clip(0, 2 * top), lw=1, **look
            )
            band(ax, time, low, high, look["color"], bands)
        for values in truth:
            (handles["truth"],) = ax.plot(time, values.clip(0, 2 * top), "k:")
        ax.set_title(style.wrapped(str(best[f"{name}_of"][part])))
        ax.set_xlabel(style.axis_label(best, "time"))
        ax.set_ylabel(style.with_units(name.replace("_", " "), best.units(name)))
    style.legend_beside(axes[min(len(axes), 3) - 1], list(handles.values()), list(handles))
    caption = "Queue length, and travel time at the present speeds, in the first run: medians and "
    caption += "90% intervals. Travel time leaves the top of the scale where a route is closed."
    caption += ABOUT_BANDS + style.note(best)
    yield Picture("queues-and-travel-times", caption, figure)


def map_pictures(comparison: Comparison) -> Iterator[Picture]:
    jobs = [job for job in comparison.highlights(1) if "estimate" in job]
    if not jobs or not (marks := jobs[0].context["landmarks"]).get("links"):
        return
    job = judging_job(comparison) or jobs[0]
    # Bridges are marked by their verdicts, since the shaking alone does not show damage.
    said = [(w, VERDICT_COLOURS[w]) for w in job["verdict"][0, -1]] if "verdict" in job else None
    views = [(comparison.labels[job], job["estimate"][0, -1], said)]
    if np.isfinite(job["truth"][0, -1]).all():
        states = job["true_damage"][0, -1] if "true_damage" in job else []
        true = [(job["state"][state], STATE_COLOURS[state]) for state in states]
        views.insert(0, ("truth", job["truth"][0, -1], true or None))
    scale = Normalize(0, max(np.nanmax(values, initial=1) for _, values, _ in views))
    figure, axes = style.panels(len(views), 2, 3.2, right=1.0, gap=0.6)
    for ax, (title, values, damage) in zip(axes, views, strict=True):
        _draw_roads(ax, job, marks, values, scale)
        _draw_bridges(ax, marks, damage)
        ax.set(title=style.wrapped(title), xlabel="east (km)", ylabel="north (km)")
        ax.set_aspect("equal", "datalim")
    style.colour_bar(figure, axes[0], ScalarMappable(scale, "viridis"), job)
    caption = "The network at the last step of the first run. Squares are bridges, with their "
    caption += "verdict or true state; triangles are sensors, and stars epicentres."
    yield Picture("map", caption, figure)


def _on_map(marks: dict[str, Any], positions: Array) -> Array:
    """From km along the links to (east, north)."""
    _, starts, ends, tails, heads = map(np.array, zip(*marks["links"], strict=True))
    link = np.searchsorted(starts, positions, "right") - 1
    share = (positions - starts[link]) / (ends - starts)[link]
    points: Array = tails[link] + share[:, None] * (heads - tails)[link]
    return points


def _draw_roads(
    ax: Axes, job: Result, marks: dict[str, Any], values: Array, scale: Normalize
) -> None:
    starts, centres = np.array([link[1] for link in marks["links"]]), job["position"]
    link = np.searchsorted(starts, centres, "right") - 1
    half = 0.999 * (centres[np.searchsorted(link, link)] - starts[link])
    cells = np.stack([_on_map(marks, centres - half), _on_map(marks, centres + half)], axis=1)
    ax.add_collection(LineCollection(list(cells), array=values, norm=scale, linewidths=5))
    if len(sensors := job.context["sensors"]) <= 100:
        ax.plot(*_on_map(marks, np.array(sensors)).T, "w^", markersize=4, mec="black", mew=0.5)
    ax.autoscale_view()
    ax.margins(0.08)
    span = np.ptp(cells, axis=(0, 1)).max()
    for place in marks["epicentres"]:
        if np.linalg.norm(place - cells.mean(axis=(0, 1))) < span:
            ax.plot(*place, "*", color=style.COLOURS[1], markersize=11)


def _draw_bridges(ax: Axes, marks: dict[str, Any], states: list[tuple[str, str]] | None) -> None:
    """`states` are each bridge's word and colour."""
    places = _on_map(marks, np.array([(start + end) / 2 for _, start, end in marks["spans"]]))
    for index, (place, (name, _, _)) in enumerate(zip(places, marks["spans"], strict=True)):
        colour = "white" if states is None else states[index][1]
        ax.plot(*place, "s", color=colour, markeredgecolor="black", markersize=7)
        if len(places) <= _MOST_NAMED:
            text = name if states is None else f"{name}\n{states[index][0]}"
            ax.annotate(
                text,
                place,
                (0, 7),
                textcoords="offset points",
                ha="center",
                fontsize=7,
                bbox=_LABEL_BOX,
            )


# The figures of Bengtsson (2005), for a field of occupied and empty cells.

_CLOSE_UP_STEPS = 120
_LEAST_CASES = 20


def vehicle_pictures(comparison: Comparison) -> Iterator[Picture]:
    kept = [r for r in comparison.highlights(style.MOST_LINES) if "reliability_cases" in r]
    if not kept:
        return
    labels, best = [comparison.labels[result] for result in kept], kept[0]

    figure, axes = style.panels(2, 2, 3.0)
    start = max(len(best["time"]) - _CLOSE_UP_STEPS, 0)
    extent = (-0.5, len(best["position"]) - 0.5, start - 0.5, len(best["time"]) - 0.5)
    for ax, name, title in zip(axes, ("truth", "estimate"), ("truth", labels[0]), strict=True):
        cells = best[name][0, start:]
        ax.imshow(cells, "Greys", vmin=0, vmax=1, origin="lower", aspect="auto", extent=extent)
        style.hatch(ax, best)
        ax.set_ylim(extent[2:])
        ax.set(title=style.wrapped(title), xlabel="cell", ylabel=style.axis_label(best, "time"))
    caption = "Vehicles in the last steps of the first run. Black is occupied, and grey is unsure."
    yield Picture("vehicles", caption + style.note(best, start, "Hatched"), figure)

    figure, (density, reliability) = style.panels(2, 2, 2.6, right=2.3)
    handles = density.plot(best["time"], best["truth"][0].mean(axis=1), color="0.7", linewidth=3)
    reliability.plot([0, 1], [0, 1], color="black", linewidth=0.8)
    for result in kept:
        look = comparison.look(result)
        handles += density.plot(best["time"], result["estimate"][0].mean(axis=1), lw=0.8, **look)
        enough = result["reliability_cases"][0] >= _LEAST_CASES
        said, happened = (result[f"reliability_{n}"][0][enough] for n in ("forecast", "outcome"))
        reliability.plot(said, happened, marker="o", markersize=3, lw=1, **look)
    style.shade(density, best)
    density.set(xlabel=style.axis_label(best, "time"), ylabel="density (vehicles a cell)")
    reliability.set(xlabel="forecast probability of occupancy", ylabel="share that was occupied")
    style.legend_beside(reliability, handles, ["truth", *labels])
    caption = (
        "True and estimated density, and the reliability of one-step forecasts, in the first run."
    )
    yield Picture("density-and-reliability", caption + style.note(best), figure)
