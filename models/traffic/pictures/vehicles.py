"""The figures of Bengtsson (2005), for a field of occupied and empty cells."""

from collections.abc import Iterator

from filterbench.report import style
from filterbench.report.comparison import Comparison
from filterbench.report.style import Picture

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
    for index, result in enumerate(kept):
        look = style.look(index)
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
