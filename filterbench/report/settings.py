"""BEEQ against the swept settings: lines for one, and a heat map for two."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.keys import MISSING, spelled
from ..results.result import Result, differs, varying_keys
from . import style
from .comparison import describe, tells_apart
from .style import Picture
from .tables import number

_MOST_MAPS = 6
_MOST_LABELLED_CELLS = 150
_NOT_SETTINGS = ("scenario", "filter", "runs", "seed", "inputs", "code")


def against_settings(results: Sequence[Result]) -> Iterator[Picture]:
    for scenario in dict.fromkeys(result.scenario for result in results):
        own = [r for r in results if r.scenario == scenario and r.status != "failed"]
        keys = [key for key in varying_keys(results) if tells_apart(own, key)]
        keys = [key for key in keys if key not in ("scenario", "filter")]
        settings = [key for key in keys if key not in _NOT_SETTINGS]
        for key in settings:
            yield from _lines(scenario, own, key, [other for other in keys if other != key])
        # The two settings with the most values make the map, and the others make its panels.
        finest = sorted(settings, key=lambda key: -len(_levels(own, key)))[:2]
        for pair in itertools.combinations([key for key in settings if key in finest], 2):
            yield from _heat_maps(scenario, own, pair, [key for key in keys if key not in pair])


def _families(
    results: Sequence[Result], varied: Sequence[str], fixed: Sequence[str]
) -> dict[str, list[Result]]:
    """Jobs that differ in all of `varied` and in nothing else, the best family first."""
    families: dict[str, list[Result]] = {}
    for result in sorted(results, key=lambda result: result.beeq.value):
        if all(result.value(key) is not MISSING for key in varied):
            families.setdefault(describe(result.filter, result, fixed), []).append(result)
    return {name: jobs for name, jobs in families.items() if all(differs(jobs, k) for k in varied)}


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and bool(np.isfinite(value))


def _levels(results: Sequence[Result], key: str) -> list[Any]:
    in_order = sorted(results, key=lambda result: result.context.get("order", 0))
    values = list({spelled(r.value(key)): r.value(key) for r in in_order}.values())
    return sorted(values) if all(type(v) in (int, float, bool) for v in values) else values


def _lines(
    scenario: str, results: Sequence[Result], key: str, fixed: Sequence[str]
) -> Iterator[Picture]:
    families = _families(results, [key], fixed)
    shown = dict(itertools.islice(families.items(), style.MOST_LINES))
    if not shown:
        return
    jobs = [job for family in shown.values() for job in family]
    levels = _levels(jobs, key)
    numeric = all(map(_is_number, levels))
    weighted = any("max_weight" in job for job in jobs)
    figure, axes = style.panels(
        1 + weighted, 2, 2.8, right=2.3 if weighted else style.LEGEND_INCHES
    )
    handles = []
    for index, family in enumerate(shown.values()):
        ordered = sorted(family, key=lambda job: levels.index(job.value(key)))
        x = [job.value(key) if numeric else levels.index(job.value(key)) for job in ordered]
        value, low, high, _ = np.transpose([job.beeq for job in ordered])
        look: Any = style.look(index) | {"marker": style.MARKERS[index], "markersize": 4}
        handles += axes[0].plot(x, value, **look)
        axes[0].vlines(x, low, high, color=look["color"], linewidth=1)
        if weighted:
            axes[1].plot(x, [job.mean("max_weight") for job in ordered], **look)
    for ax, score in zip(axes, ("BEEQ", "largest weight (time mean)"), strict=False):
        if numeric and max(levels) >= 10 * min(levels):
            style.log_scale(ax, "x", np.array(levels, float))
        if not numeric or len(levels) <= 8:
            ax.set_xticks(levels if numeric else range(len(levels)), list(map(spelled, levels)))
        ax.set(xlabel=key, ylabel=score, title=scenario)
    style.log_scale(axes[0], "y", np.array([job.beeq.value for job in jobs]))
    style.legend_beside(axes[-1], handles, list(shown))
    caption = f"BEEQ against {key} on {scenario}, with 95% intervals."
    if len(shown) < len(families):
        caption += f" The best {len(shown)} of {len(families)} lines are shown."
    yield Picture(f"{scenario}-beeq-by-{key}", caption, figure)


def _heat_maps(
    scenario: str, results: Sequence[Result], pair: tuple[str, str], fixed: Sequence[str]
) -> Iterator[Picture]:
    every = _families(results, pair, fixed)
    families = dict(itertools.islice(every.items(), _MOST_MAPS))
    values = np.array([job.beeq.value for jobs in families.values() for job in jobs])
    logs = np.log(values[np.isfinite(values) & (values > 0)])
    if not len(logs):
        return
    figure, axes = style.panels(len(families), 2, 2.6, gap=1.0)
    for ax, (name, jobs) in zip(axes, families.items(), strict=True):
        _heat_map(ax, jobs, pair, logs.min(), max(logs.max(), logs.min() + 1e-6))
        ax.set_title(style.wrapped(name, 60))
    caption = f"BEEQ against {pair[0]} and {pair[1]} on {scenario}. Lighter is better, from "
    caption += f"{number(np.exp(logs.min()))} to {number(np.exp(logs.max()))}; * marks divergence."
    if len(families) < len(every):
        caption += f" The best {len(families)} of {len(every)} maps are shown."
    yield Picture(f"{scenario}-beeq-by-{pair[0]}-and-{pair[1]}", caption, figure)


def _heat_map(
    ax: Axes, jobs: Sequence[Result], pair: tuple[str, str], low: float, high: float
) -> None:
    across, up = (_levels(jobs, key) for key in pair)
    shades = np.full((len(up), len(across)), np.nan)
    for job in jobs:
        x, y = across.index(job.value(pair[0])), up.index(job.value(pair[1]))
        shades[y, x] = np.clip((np.log(max(job.beeq.value, 1e-300)) - low) / (high - low), 0, 1)
        if shades.size <= _MOST_LABELLED_CELLS:
            text = number(job.beeq.value) + "*" * (job.status == "diverged")
            colour, size = "white" if shades[y, x] > 0.45 else "black", 8 if len(across) < 8 else 6
            ax.text(x, y, text, ha="center", va="center", color=colour, fontsize=size)
    ax.imshow(shades, "viridis_r", vmin=0, vmax=1, origin="lower", aspect="auto")
    for set_ticks, levels in ((ax.set_xticks, across), (ax.set_yticks, up)):
        every = -(-len(levels) // 12)
        set_ticks(range(0, len(levels), every), list(map(spelled, levels[::every])))
    ax.set(xlabel=pair[0], ylabel=pair[1])
