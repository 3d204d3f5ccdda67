"""Stored verdicts as verdicts.csv, as tables and as a picture."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Patch

from filterbench.io.times import spelled_time
from filterbench.numerics.arrays import Array
from filterbench.report import style
from filterbench.report.comparison import Comparison
from filterbench.report.style import ABOUT_BANDS, Picture, band, is_line, spells_of
from filterbench.report.tables import Table
from filterbench.results.result import Result

from ..corridor.labels import RoadLabels
from ..road.clock import Clock
from ..verdicts.outputs import NUMBERS
from ..verdicts.verdict import VERDICTS

VERDICT_COLOURS = dict(zip(VERDICTS, ("#dbe9f6", "#E69F00", "#7a1f00", "#bbbbbb"), strict=True))
_MOST_BRIDGES, _MOST_ROWS, _MOST_SPELLS, _MOST_BOTTLENECKS = 12, 100, 3, 10
_CAPACITY_COLOUR = style.COLOURS[2]  # A pale blue band would be taken for the verdict "open".
_ADDED = ("cause", "group")
_WORST_FIRST = ("closed", "restricted", "unknown", "open")


def _clock(job: Result) -> Clock | None:
    if "signposts" in job.context:
        return RoadLabels.from_plain(job.context["signposts"]).clock
    if "clock_start" not in job:
        return None
    start = datetime.fromisoformat(str(job["clock_start"][0]))
    seconds = start.replace(tzinfo=start.tzinfo or UTC).timestamp()
    return Clock(seconds, start.tzinfo is not None, str(job["clock_zone"][0]) or None)


def _minutes(job: Result) -> tuple[Array, Array]:
    """The first and last minute of each stored verdict."""
    return job["verdict_from"][0].astype(int), job["verdict_until"][0].astype(int)


def _times(job: Result, minutes: list[int]) -> list[int] | list[str]:
    if clock := _clock(job):
        return [spelled_time(clock.start + 60.0 * each, clock.absolute) for each in minutes]
    return minutes


def verdict_rows(comparisons: Sequence[Comparison]) -> pd.DataFrame | None:
    """A row for each job, bridge and minute, of the job's first run."""
    frames = [
        _rows(job).assign(scenario=comparison.title, job=comparison.labels[job])
        for comparison in comparisons
        for job in comparison.results
        if "verdict" in job
    ]
    if not frames:
        return None
    rows = pd.concat(frames)
    # The added columns come last, so that the released ones keep their places.
    return rows[[*rows.columns.drop(list(_ADDED)), *_ADDED]]


def _rows(job: Result) -> pd.DataFrame:
    (first, last), bridges = _minutes(job), job["site"]
    minutes = np.arange(1, last[-1] + 1)
    rows, times = first.searchsorted(minutes, "right") - 1, _times(job, minutes.tolist())
    columns: dict[str, Any] = {"bridge": bridges.repeat(len(minutes)), "time": times * len(bridges)}
    for stored, name in {"verdict": "verdict", **NUMBERS, "verdict_reason": "reason"}.items():
        values = job[stored][0, rows].T.ravel()
        columns[name] = values.round(3 * (name == "probability")) if stored in NUMBERS else values
    for name in _ADDED:  # Results of earlier releases lack them.
        stored = f"verdict_{name}"
        columns[name] = job[stored][0, rows].T.ravel() if stored in job else ""
    return pd.DataFrame({"filter": job.filter, **columns})


def overpass_rows(comparisons: Sequence[Comparison]) -> pd.DataFrame | None:
    """A row for each job, overpass and spell in which the road beneath it was blocked."""
    jobs = [(each, job) for each in comparisons for job in each.results if "blocked_beneath" in job]
    rows = []
    for comparison, job in jobs:
        (first, last), source = _minutes(job), (comparison.title, comparison.labels[job])
        for name, own in zip(job["overpass"], job["blocked_beneath"][0].T, strict=True):
            for a, b in spells_of(np.isfinite(own)):
                times, lasts = _times(job, [first[a], last[b]]), int(b == len(own) - 1)
                rows.append([job.filter, name, *times, own[b].round(3), lasts, *source])
    columns = ["filter", "bridge", "since", "time", "probability", "lasts", "scenario", "job"]
    return pd.DataFrame(rows, columns=columns) if jobs else None


def judging_job(comparison: Comparison) -> Result | None:
    """The job whose verdicts are shown: the best of those that give any, and a baseline's last."""
    jobs = [
        job
        for job in comparison.scored
        if "verdict" in job and "baseline" not in str(job["verdict_reason"][0, -1, 0])
    ]
    return min(jobs, key=lambda job: job.filter == "california", default=None)


def _source(comparison: Comparison, job: Result) -> str:
    """Only `california` judges by itself. Every other job has the verdicts of the readings."""
    return f"by {comparison.labels[job]}" if job.filter == "california" else "from the readings"


def _span(job: Result, first: int, last: int) -> str:
    starts, ends = _minutes(job)
    if (clock := _clock(job)) is None:
        return f"minute {starts[first]} to {ends[last]}"
    day = "%m-%d " * bool(ends[-1] > 24 * 60)
    return f"{clock.at(starts[first]):{day}%H:%M} to {clock.at(ends[last]):%H:%M}"


def _worst_first(job: Result) -> list[int]:
    words = job["verdict"][0]
    held = np.isin(words, ("closed", "restricted")).sum(axis=0)
    return sorted(range(len(held)), key=lambda b: (_WORST_FIRST.index(words[-1, b]), -held[b]))


def verdict_table(comparison: Comparison) -> Table | None:
    if (job := judging_job(comparison)) is None:
        return None
    rows, words = [], job["verdict"][0]
    for bridge in sorted(_worst_first(job)[:_MOST_ROWS]):
        probability, _, capacity, low, high = (job[name][0, -1, bridge] for name in NUMBERS)
        carries = f"{round(capacity, -1):,.0f}" if np.isfinite(capacity) else ""
        carries += f" [{round(low, -1):,.0f}, {round(high, -1):,.0f}]" if np.isfinite(low) else ""
        spells = spells_of(np.isin(words[:, bridge], ("closed", "restricted")))
        longest = sorted(sorted(spells, key=lambda s: s[0] - s[1])[:_MOST_SPELLS])
        held = ", ".join(_span(job, *spell) for spell in longest)
        held += f" and {len(spells) - _MOST_SPELLS} more" * (len(spells) > _MOST_SPELLS)
        now = [str(job["site"][bridge]), str(words[-1, bridge]), f"{probability:.2f}", carries]
        rows.append([*now, str(job["verdict_reason"][0, -1, bridge]), held])
    header = ["bridge", "verdict", "P", "capacity (veh/h)", "why", "held traffic up"]
    note = (
        "What the readings show at the last minute of the first run; verdicts.csv has them all. "
        "An open bridge's flow is a lower bound, and the rest of its 90% interval is the prior's."
    )
    note += " Times are UTC." * bool((clock := _clock(job)) and clock.is_utc)
    return Table(f"Verdicts, {_source(comparison, job)}", header, rows, (0, 1, 4, 5), [note], "")


def bottleneck_table(comparison: Comparison) -> Table | None:
    """Where capacity was lost, at a bridge or not."""
    jobs = [
        job
        for job in comparison.scored
        if "bottleneck_flow" in job and np.isfinite(job["bottleneck_flow"][0]).any()
    ]
    if (job := min(jobs, key=lambda job: job.filter == "california", default=None)) is None:
        return None
    flows = job["bottleneck_flow"][0]
    spells = [(*s, gap) for gap, own in enumerate(flows.T) for s in spells_of(np.isfinite(own))]
    longest = sorted(sorted(spells, key=lambda s: s[0] - s[1])[:_MOST_BOTTLENECKS])
    rows = [
        [str(job["gap"][gap]), _span(job, a, b), f"{np.median(flows[a : b + 1, gap]):,.0f}"]
        for a, b, gap in longest
    ]
    note = (
        "A queue's head stood between these stations, and passed under four fifths of the capacity."
    )
    note += f" Shown: the {len(rows)} longest of {len(spells)}." * (len(rows) < len(spells))
    title = f"Bottlenecks that lost capacity, {_source(comparison, job)}"
    if "blocked_beneath" in job:
        blocked = np.isfinite(job["blocked_beneath"][0])
        spans = (n for n, own in zip(job["overpass"], blocked.T, strict=True) if own.any())
        note += f" Overpasses above them, as in overpasses.csv: {', '.join(spans) or 'none'}."
    return Table(title, ["stations", "when", "flow (veh/h)"], rows, (0, 1), [note], "")


def verdict_pictures(comparison: Comparison) -> Iterator[Picture]:
    if (job := judging_job(comparison)) is None or not is_line(_minutes(job)[0]):
        return
    bridges, (first, last) = sorted(_worst_first(job)[:_MOST_BRIDGES]), _minutes(job)
    figure, axes = style.panels(len(bridges), 2, 1.1, right=1.7)
    _, flow, capacity, low, high = (job[name][0] for name in NUMBERS)
    top = 1.05 * np.nan_to_num([flow, capacity, high]).max(initial=1)
    for ax, bridge in zip(axes, bridges, strict=True):
        for verdict, colour in VERDICT_COLOURS.items():
            spells = spells_of(job["verdict"][0, :, bridge] == verdict)
            bars = [(first[a] - 1, last[b] - first[a] + 1) for a, b in spells]
            ax.broken_barh(bars, (top, 0.15 * top), color=colour, lw=0)
        ax.set(xlim=(0, last[-1]), ylim=(0, 1.15 * top), ylabel="veh/h", xlabel="time (min)")
        band(ax, first, low[:, bridge], high[:, bridge], _CAPACITY_COLOUR)
        lines = ax.plot(first, capacity[:, bridge], color=_CAPACITY_COLOUR, lw=1)
        lines += ax.plot(first, flow[:, bridge], "k", lw=0.7)
        if not np.isfinite([flow[:, bridge], capacity[:, bridge]]).any():
            ax.text(last[-1] / 2, top / 2, "no readings show its flow", ha="center", color="0.4")
        ax.set_title(style.wrapped(str(job["site"][bridge])))
    keys = [*(Patch(color=colour) for colour in VERDICT_COLOURS.values()), *lines]
    style.legend_beside(axes[min(len(axes), 2) - 1], keys, [*VERDICTS, "capacity", "flow"])
    caption = "Each bridge's verdict (the strip), the flow that crosses it, and what it can carry "
    caption += f"with a 90% interval, {_source(comparison, job)}.{ABOUT_BANDS}"
    if clock := _clock(job):
        caption += f" Minute 0 is {clock.at(0).isoformat(' ')}."
    if len(bridges) < len(job["site"]):
        caption += f" Shown: the {len(bridges)} worst of {len(job['site'])} bridges."
    yield Picture("verdicts", caption, figure)
