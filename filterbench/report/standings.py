"""The picture that explains the verdict: each job's ranked score, with its interval."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..numerics.arrays import Array
from ..plugins.settings import MISSING, spelled
from ..results.result import Result, differs, varying_keys
from . import style
from .comparison import Comparison, comparisons, describe, tells_apart
from .ranking import Ranked
from .style import Picture, is_line
from .tables import number

_MOST_NAMED = 20
# Narrow enough to be read whole on a phone.
_WIDTH_INCHES, _ROW_INCHES, _LETTER_INCHES, _MOST_LETTERS = 5.5, 0.32, 0.072, 30
# Intervals from a few runs can be so long that they would press the scores into one line.
_MOST_WIDENING = 3.0
CUT_OFF = " Intervals that reach the edge go on beyond it."


def standings(comparison: Comparison) -> Iterator[Picture]:
    score = comparison.ranked
    jobs = comparison.plotted
    if len(jobs) < 2 or not comparison.is_judged:
        return
    estimates = np.transpose([job.estimate(score.name) for job in jobs])
    is_named, has_intervals = len(jobs) <= _MOST_NAMED, np.isfinite(estimates[1]).any()
    ax = (_named if is_named else _by_rank)(comparison, jobs, estimates)
    is_cut = score_axis(ax, "x" if is_named else "y", score, jobs)
    caption = f"Each job's {score.heading}" + ", with its 95% interval" * int(has_intervals)
    caption += f"; {'lower' if score.sign > 0 else 'higher'} is better."
    if is_named and has_intervals:
        caption += " A hollow point is behind the first, by a paired test, so jobs whose intervals"
        caption += " overlap may still differ."
    caption += " A cross marks lost runs." * any(comparison.standings[j].lost_count for j in jobs)
    caption += CUT_OFF * is_cut
    if missing := len(comparison.results) - len(jobs):
        caption += f" Left out, with no finite score: {missing} of {len(comparison.results)} jobs."
    assert isinstance(ax.figure, Figure)
    yield Picture("standings", caption, ax.figure)


def score_axis(ax: Axes, which: Literal["x", "y"], score: Ranked, jobs: Sequence[Result]) -> bool:
    """Label and scale an axis for the jobs' scores. True if it cuts an interval short."""
    estimates = np.transpose([job.estimate(score.name) for job in jobs])
    values, ends = estimates[0][np.isfinite(estimates[0])], estimates[np.isfinite(estimates)]
    style.log_scale(ax, which, values)
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_label_text(style.with_units(score.heading, jobs[0].units(score.name)))
    if is_log := axis.get_scale() == "log":
        values, ends = np.log(values), np.log(ends.clip(np.finfo(float).tiny))
    reach = np.log(_MOST_WIDENING) if is_log else max(np.ptp(values), abs(values).max() / 2)
    low, high = max(ends.min(), values.min() - reach), min(ends.max(), values.max() + reach)
    if high > low:
        limits = np.array([low, high]) + 0.05 * (high - low) * np.array([-1, 1])
        ax.set(**{f"{which}lim": np.exp(limits) if is_log else limits})
    return bool(ends.min() < low or ends.max() > high)


def _axes(height: float, left: float) -> Axes:
    below, above, right = 0.5, 0.1, 0.2
    total = height + below + above
    place = (left / _WIDTH_INCHES, below / total, 1 - (left + right) / _WIDTH_INCHES)
    return Figure((_WIDTH_INCHES, total)).add_axes((*place, height / total))


def _named(comparison: Comparison, jobs: Sequence[Result], estimates: Array) -> Axes:
    labels = [style.wrapped(comparison.labels[job], _MOST_LETTERS) for job in jobs]
    letters = max(len(line) for label in labels for line in label.split("\n"))
    ax = _axes(_ROW_INCHES * len(jobs) + 0.2, _LETTER_INCHES * letters + 0.3)
    (value, low, high), rows = estimates, np.arange(len(jobs))
    colours = [comparison.look(job)["color"] for job in jobs]
    ax.hlines(rows, low, high, color=colours, linewidth=1.5)
    for row, job, colour in zip(rows, jobs, colours, strict=True):
        word = comparison.standings[job].word
        marker, face = "X" if word == "unreliable" else "o", "white" if word == "behind" else colour
        ax.plot(value[row], row, marker, color=colour, markerfacecolor=face, zorder=3)
    ax.set_yticks(rows, labels, fontsize=8)
    ax.set_ylim(len(jobs) - 0.4, -0.6)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    return ax


def _by_rank(comparison: Comparison, jobs: Sequence[Result], estimates: Array) -> Axes:
    ax, ranks, (value, low, high) = _axes(2.8, 0.75), np.arange(len(jobs)) + 1, estimates
    names, handles = [job.filter for job in jobs], []
    for index, name in enumerate(filters := list(dict.fromkeys(names))):
        own, colour = np.equal(names, name), style.look_of(name, comparison.filters)["color"]
        marker = style.MARKERS[index % len(style.MARKERS)]
        ax.vlines(ranks[own], low[own], high[own], color=colour, linewidth=0.6, alpha=0.5)
        handles += ax.plot(ranks[own], value[own], marker, color=colour, markersize=2.5, zorder=3)
    ax.set(xlabel="rank, as in the table", xlim=(0, len(jobs) + 1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(
        handles,
        [style.wrapped(name, _MOST_LETTERS) for name in filters],
        loc="upper left" if comparison.ranked.sign > 0 else "lower left",
        ncols=1 + len(filters) // 5,
        fontsize=8,
        frameon=True,
        markerscale=2,
    )
    return ax


# The ranked score against the swept settings: lines for one, and a heat map for two.

_MOST_MAPS = 6
_MOST_LABELLED_CELLS = 150
_NOT_SETTINGS = ("scenario", "filter", "runs", "seed", "inputs", "code")


def against_settings(
    results: Sequence[Result], groups: Sequence[Comparison] | None = None
) -> Iterator[Picture]:
    """`groups` are the results' comparisons, which say by what score they are ranked."""
    ranked: dict[tuple[str, Ranked], list[Result]] = {}
    lost: set[Result] = set()
    for group in comparisons(results) if groups is None else groups:
        jobs = [job for job in group.contenders if not np.isnan(group.standings[job].score.value)]
        if group.is_judged:
            ranked.setdefault((group.results[0].scenario, group.ranked), []).extend(jobs)
            lost |= {job for job in jobs if group.standings[job].lost_count}
    filters = list(dict.fromkeys(job.filter for job in results))
    varying = varying_keys(results)
    for (_, score), jobs in ranked.items():
        own = sorted(jobs, key=score.cost)
        keys = [key for key in varying if tells_apart(own, key)]
        keys = [key for key in keys if key not in ("scenario", "filter")]
        settings = [key for key in keys if key not in _NOT_SETTINGS]
        for key in settings:
            yield from _lines(score, own, key, [other for other in keys if other != key], filters)
        # The two settings with the most values make the map, and the others make its panels.
        finest = sorted(settings, key=lambda key: -len(_levels(own, key)))[:2]
        for pair in itertools.combinations([key for key in settings if key in finest], 2):
            yield from _heat_maps(score, own, pair, [key for key in keys if key not in pair], lost)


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
    score: Ranked, results: Sequence[Result], key: str, fixed: Sequence[str], filters: Sequence[str]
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
    handles, names = [], [family[0].filter for family in shown.values()]
    for index, family in enumerate(shown.values()):
        ordered = sorted(family, key=lambda job: levels.index(job.value(key)))
        x = [job.value(key) if numeric else levels.index(job.value(key)) for job in ordered]
        value, low, high = np.transpose([job.estimate(score.name) for job in ordered])
        look = style.look_of(names[index], filters, names[:index].count(names[index]))
        look |= {"marker": style.MARKERS[index], "markersize": 4}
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
    score: Ranked,
    results: Sequence[Result],
    pair: tuple[str, str],
    fixed: Sequence[str],
    lost: set[Result],
) -> Iterator[Picture]:
    every = _families(results, pair, fixed)
    families = dict(itertools.islice(every.items(), _MOST_MAPS))
    values = _values(score, [job for jobs in families.values() for job in jobs])
    if not is_line(values):
        return
    values, scenario = values[np.isfinite(values)], results[0].scenario
    figure, axes = style.panels(len(families), 2, 2.6, gap=1.0)
    for ax, (name, jobs) in zip(axes, families.items(), strict=True):
        _heat_map(ax, score, jobs, pair, _shades(score, _values(score, jobs), values), lost)
        ax.set_title(style.wrapped(name, 60))
    best, worst = map(number, (values.min(), values.max())[:: score.sign])
    heading = style.with_units(score.heading, results[0].units(score.name))
    caption = f"{heading} against {pair[0]} and {pair[1]} on {scenario}. Lighter is better, from "
    caption += f"{best} to {worst}; * marks lost runs."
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
    ax: Axes,
    score: Ranked,
    jobs: Sequence[Result],
    pair: tuple[str, str],
    of_jobs: Array,
    lost: set[Result],
) -> None:
    across, up = (_levels(jobs, key) for key in pair)
    shades = np.full((len(up), len(across)), np.nan)
    for job, shade in zip(jobs, of_jobs, strict=True):
        x, y = across.index(job.value(pair[0])), up.index(job.value(pair[1]))
        shades[y, x] = shade
        if shades.size <= _MOST_LABELLED_CELLS:
            text = number(job.estimate(score.name).value) + "*" * (job in lost)
            colour, size = "white" if shades[y, x] > 0.45 else "black", 8 if len(across) < 8 else 6
            ax.text(x, y, text, ha="center", va="center", color=colour, fontsize=size)
    ax.imshow(shades, "viridis_r", vmin=0, vmax=1, origin="lower", aspect="auto")
    for set_ticks, levels in ((ax.set_xticks, across), (ax.set_yticks, up)):
        every = -(-len(levels) // 12)
        set_ticks(range(0, len(levels), every), list(map(spelled, levels[::every])))
    ax.set(xlabel=pair[0], ylabel=pair[1])
