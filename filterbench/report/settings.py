"""The ranked score against the swept settings: lines for one, and a heat map for two."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.arrays import Array
from ..core.keys import MISSING, spelled
from ..results.result import Result, differs, varying_keys
from . import style
from .comparison import Comparison, comparisons, describe, tells_apart
from .ranked import Ranked
from .series import is_line
from .significance import can_be_judged
from .standings import CUT_OFF, score_axis
from .style import Picture
from .tables import number

_MOST_MAPS = 6
_MOST_LABELLED_CELLS = 150
_NOT_SETTINGS = ("scenario", "filter", "runs", "seed", "inputs", "code")


def against_settings(
    results: Sequence[Result], groups: Sequence[Comparison] | None = None
) -> Iterator[Picture]:
    """`groups` are the results' comparisons, which say by what score they are ranked."""
    ranked: dict[tuple[str, Ranked], list[Result]] = {}
    for group in filter(can_be_judged, comparisons(results) if groups is None else groups):
        ranked.setdefault((group.results[0].scenario, group.ranked), []).extend(group.contenders)
    varying = varying_keys(results)
    for (_, score), jobs in ranked.items():
        own = sorted(jobs, key=score.cost)
        keys = [key for key in varying if tells_apart(own, key)]
        keys = [key for key in keys if key not in ("scenario", "filter")]
        settings = [key for key in keys if key not in _NOT_SETTINGS]
        for key in settings:
            yield from _lines(score, own, key, [other for other in keys if other != key])
        # The two settings with the most values make the map, and the others make its panels.
        finest = sorted(settings, key=lambda key: -len(_levels(own, key)))[:2]
        for pair in itertools.combinations([key for key in settings if key in finest], 2):
            yield from _heat_maps(score, own, pair, [key for key in keys if key not in pair])


def _families(
    results: Sequence[Result], varied: Sequence[str], fixed: Sequence[str]
) -> dict[str, list[Result]]:
    """Jobs that differ in all of `varied` and in nothing else, in the order of `results`."""
    families: dict[str, list[Result]] = {}
    for result in results:
        if all(result.value(key) is not MISSING for key in varied):
            families.setdefault(describe(result.filter, result, fixed), []).append(result)
    return {name: jobs for name, jobs in families.items() if all(differs(jobs, k) for k in varied)}


def _values(score: Ranked, jobs: Sequence[Result]) -> Array:
    return np.array([job.estimate(score.name).value for job in jobs])


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and bool(np.isfinite(value))


def _levels(results: Sequence[Result], key: str) -> list[Any]:
    in_order = sorted(results, key=lambda result: result.context.get("order", 0))
    values = list({spelled(r.value(key)): r.value(key) for r in in_order}.values())
    return sorted(values) if all(type(v) in (int, float, bool) for v in values) else values


def _lines(
    score: Ranked, results: Sequence[Result], key: str, fixed: Sequence[str]
) -> Iterator[Picture]:
    families = {
        name: family
        for name, family in _families(results, [key], fixed).items()
        if is_line(_values(score, family))
    }
    shown = dict(itertools.islice(families.items(), style.MOST_LINES))
    if not shown:
        return
    jobs = [job for family in shown.values() for job in family]
    levels, scenario = _levels(jobs, key), jobs[0].scenario
    numeric = all(map(_is_number, levels))
    weighted = any("max_weight" in job for job in jobs)
    figure, axes = style.panels(
        1 + weighted, 2, 2.8, right=2.3 if weighted else style.LEGEND_INCHES
    )
    handles = []
    for index, family in enumerate(shown.values()):
        ordered = sorted(family, key=lambda job: levels.index(job.value(key)))
        x = [job.value(key) if numeric else levels.index(job.value(key)) for job in ordered]
        value, low, high = np.transpose([job.estimate(score.name) for job in ordered])
        look: Any = style.look(index) | {"marker": style.MARKERS[index], "markersize": 4}
        handles += axes[0].plot(x, value, **look)
        axes[0].vlines(x, low, high, color=look["color"], linewidth=1, alpha=0.4)
        if weighted:
            axes[1].plot(x, [job.mean("max_weight") for job in ordered], **look)
    for ax, label in zip(axes, (score.heading, "largest weight (time mean)"), strict=False):
        if numeric and max(levels) >= 10 * min(levels):
            style.log_scale(ax, "x", np.array(levels, float))
        if not numeric or len(levels) <= 8:
            ax.set_xticks(levels if numeric else range(len(levels)), list(map(spelled, levels)))
        ax.set(xlabel=key, ylabel=label, title=scenario)
    is_cut = score_axis(axes[0], "y", score, jobs)
    style.legend_beside(axes[-1], handles, list(shown))
    caption = f"{score.heading} against {key} on {scenario}, with 95% intervals." + CUT_OFF * is_cut
    if len(shown) < len(families):
        caption += f" The best {len(shown)} of {len(families)} lines are shown."
    yield Picture(f"{scenario}-{score.name}-by-{key}", caption, figure)


def _heat_maps(
    score: Ranked, results: Sequence[Result], pair: tuple[str, str], fixed: Sequence[str]
) -> Iterator[Picture]:
    every = _families(results, pair, fixed)
    families = dict(itertools.islice(every.items(), _MOST_MAPS))
    values = _values(score, [job for jobs in families.values() for job in jobs])
    if not is_line(values):
        return
    values, scenario = values[np.isfinite(values)], results[0].scenario
    figure, axes = style.panels(len(families), 2, 2.6, gap=1.0)
    for ax, (name, jobs) in zip(axes, families.items(), strict=True):
        _heat_map(ax, score, jobs, pair, _shades(score, _values(score, jobs), values))
        ax.set_title(style.wrapped(name, 60))
    best, worst = map(number, (values.min(), values.max())[:: score.sign])
    heading = style.with_units(score.heading, results[0].units(score.name))
    caption = f"{heading} against {pair[0]} and {pair[1]} on {scenario}. Lighter is better, from "
    caption += f"{best} to {worst}; * marks divergence."
    if len(families) < len(every):
        caption += f" The best {len(families)} of {len(every)} maps are shown."
    yield Picture(f"{scenario}-{score.name}-by-{pair[0]}-and-{pair[1]}", caption, figure)


def _shades(score: Ranked, values: Array, every: Array) -> Array:
    """From 0 for the best of `every` to 1 for the worst; by ratios, if all are positive."""
    if every.min() > 0:
        values, every = np.log(values), np.log(every)
    costs = score.sign * every
    shades: Array = ((score.sign * values - costs.min()) / max(np.ptp(costs), 1e-6)).clip(0, 1)
    return shades


def _heat_map(
    ax: Axes, score: Ranked, jobs: Sequence[Result], pair: tuple[str, str], of_jobs: Array
) -> None:
    across, up = (_levels(jobs, key) for key in pair)
    shades = np.full((len(up), len(across)), np.nan)
    for job, shade in zip(jobs, of_jobs, strict=True):
        x, y = across.index(job.value(pair[0])), up.index(job.value(pair[1]))
        shades[y, x] = shade
        if shades.size <= _MOST_LABELLED_CELLS:
            text = number(job.estimate(score.name).value) + "*" * (job.status == "diverged")
            colour, size = "white" if shades[y, x] > 0.45 else "black", 8 if len(across) < 8 else 6
            ax.text(x, y, text, ha="center", va="center", color=colour, fontsize=size)
    ax.imshow(shades, "viridis_r", vmin=0, vmax=1, origin="lower", aspect="auto")
    for set_ticks, levels in ((ax.set_xticks, across), (ax.set_yticks, up)):
        every = -(-len(levels) // 12)
        set_ticks(range(0, len(levels), every), list(map(spelled, levels[::every])))
    ax.set(xlabel=pair[0], ylabel=pair[1])
