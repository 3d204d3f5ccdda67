"""The figures of a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..report import style
from ..report.style import Picture

_MOST_SERIES = 3  # Of sensors, and of variables.


def chains_picture(
    samples: xr.Dataset, warmup: xr.Dataset | None, priors: Mapping[str, Any]
) -> Picture:
    figure, axes = style.panels(2 * len(samples), 2, 1.5)
    for (name, kept), trace, density in zip(samples.items(), axes[::2], axes[1::2], strict=True):
        draws = kept.to_numpy()
        before = draws[:, :0] if warmup is None else warmup[name].to_numpy()
        edges = np.histogram_bin_edges(np.quantile(draws, [0.001, 0.999]), 30).tolist()
        for chain, colour in zip(np.hstack([before, draws]), style.COLOURS, strict=False):
            trace.plot(np.arange(len(chain)) - before.shape[1], chain, color=colour, linewidth=0.4)
            density.hist(
                chain[before.shape[1] :], edges, density=True, histtype="step", color=colour
            )
        if name in priors:
            density.plot(edges, priors[str(name)].pdf(edges), "--", color="0.3", linewidth=1)
        trace.axvspan(-before.shape[1], 0, color=style.SHADE, linewidth=0, zorder=0)
        trace.set(title=str(name), xlabel="draw")
        density.set(xlabel=str(name), ylabel="density")
    caption = "Left: each chain, with its warm-up in grey. Right: each chain's posterior"
    return Picture("chains", caption + ", and the prior, dashed" * bool(priors) + ".", figure)


def series_picture(series: xr.Dataset) -> Picture:
    time, (sensors, cells) = (
        series["time"].to_numpy(),
        (series.sizes[k] for k in ("sensor", "cell")),
    )
    shown = [("fitted_reading", k) for k in range(min(sensors, _MOST_SERIES))]
    shown += [("estimate", k) for k in range(min(cells, _MOST_SERIES))]
    figure, axes = style.panels(len(shown), 1, 1.5)
    for (name, k), ax in zip(shown, axes, strict=True):
        mean, sd = (series[each][:, k].to_numpy() for each in (name, f"{name}_sd"))
        ax.plot(time, mean, color=style.COLOURS[0], linewidth=1)
        ax.fill_between(
            time, mean - 2 * sd, mean + 2 * sd, color=style.COLOURS[0], alpha=0.2, linewidth=0
        )
        if name == "estimate":
            ax.set_title(
                style.with_units(str(series["label"][k].item()), series[name].attrs["units"])
            )
        else:
            ax.plot(time, series["reading"][:, k], ".", color="0.1", markersize=3)
            ax.set_title(f"sensor {k}" if sensors > 1 else "readings")
    axes[-1].set_xlabel(style.with_units("time", series["time"].attrs["units"]))
    caption = (
        "The readings, beside those that the filter's estimate implies; then that estimate. "
        "Bands are two sds, with the parameters held at their fitted values."
    )
    more = f" Only the first {_MOST_SERIES} of each are drawn." * (
        max(sensors, cells) > _MOST_SERIES
    )
    return Picture("fitted-series", caption + more, figure)
