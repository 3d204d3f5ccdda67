"""The engineer's page as HTML, which opens a corridor's report and which `live` keeps current."""

from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from filterbench.numerics.arrays import Array
from filterbench.report.comparison import Comparison
from filterbench.report.style import spells_of
from filterbench.results.result import Result

from ..corridor.labels import RoadLabels
from ..verdicts.outputs import NUMBERS
from ..verdicts.verdict import VERDICTS, Verdict, vph
from . import charts
from .charts import COLOURS, SPEED_KEY, Timeline, contour
from .outlook import Judged, Traffic, View, cells_at
from .verdicts import judging_job

# What the page says in words and numbers: the verdicts, and the outlook.

_WORST_FIRST = ("closed", "restricted", "unknown", "open")
_HOLDING = _WORST_FIRST[:2]
_MOST_SPELLS, _MOST_NAMED = 3, 4
_OUTLOOK_MINUTES = 10
_UNFOLDED, _LIKELIEST = 12, 3  # The rows that are always shown: the worst, and the most shaken.
_LEAST_CHANCE = 0.001
_LEAST_QUEUE_KM = 0.3


class BridgeRow(NamedTuple):
    name: str
    position: str
    latest: Verdict
    capacity: str
    #: When it held the traffic up, and for how many minutes in all.
    held: str
    minutes_held: float
    #: Each verdict, with where it starts and ends in percent.
    strip: list[tuple[str, float, float]]
    #: Of extensive damage or worse, by the shaking alone.
    chance: float

    @property
    def odds(self) -> str:
        """That chance in words; nothing if it is slight."""
        return f"{self.chance:.{int(self.chance < 0.02)}%}" * (self.chance >= _LEAST_CHANCE)


def bridge_rows(view: View, line: Timeline) -> list[BridgeRow]:
    """The worst first; then the likeliest to be damaged; then in the order of travel."""
    if (judged := view.judged) is None:
        return []
    rows, edges, x = [], judged.edges, line.percent(judged.edges).tolist()
    bridges = zip(view.landmarks["spans"], judged.words.T, judged.latest, strict=True)
    for (name, start, end), words, latest in sorted(bridges, key=lambda each: each[0][1]):
        held = [(edges[a], edges[b + 1]) for a, b in spells_of(np.isin(words, _HOLDING))]
        longest = sorted(sorted(held, key=lambda spell: spell[0] - spell[1])[:_MOST_SPELLS])
        more = f" and {len(held) - _MOST_SPELLS} more" * (len(held) > _MOST_SPELLS)
        rows.append(
            BridgeRow(
                name,
                f"{view.road_labels.position((start + end) / 2).round(2):g}",
                latest,
                _capacity(latest),
                ", ".join(line.span(*spell) for spell in longest) + more,
                sum(last - first for first, last in held),
                [(w, x[a], x[b + 1]) for w in VERDICTS for a, b in spells_of(words == w)],
                view.landmarks.get("severe", {}).get(name, 0.0),
            )
        )
    return sorted(
        rows, key=lambda r: (_WORST_FIRST.index(r.latest.verdict), -r.minutes_held, -r.chance)
    )


def _likeliest(rows: list[BridgeRow]) -> list[BridgeRow]:
    return sorted((row for row in rows if row.odds), key=lambda row: -row.chance)[:_LIKELIEST]


def _capacity(verdict: Verdict) -> str:
    """A capacity is measured only where the bridge is a bottleneck."""
    if verdict.verdict not in _HOLDING or not np.isfinite(verdict.capacity_low):
        return ""
    low, high = (round(each, -1) for each in (verdict.capacity_low, verdict.capacity_high))
    return f"It can carry {vph(verdict.capacity_vph)} ({low:,.0f} to {high:,.0f})."


def headline(rows: list[BridgeRow]) -> str:
    counts, sentences = Counter(row.latest.verdict for row in rows), []
    for word in (word for word in _WORST_FIRST if counts[word]):
        names = [row.name for row in rows if row.latest.verdict == word]
        some = "All" if len(names) == len(rows) else f"{len(names)} of"
        who = ", ".join(names) if len(names) <= _MOST_NAMED else f"{some} {len(rows)} bridges"
        sentences.append(f"{who} {'is' if len(names) == 1 else 'are'} {word}.")
    earlier = [row for row in rows if row.held and row.latest.verdict not in _HOLDING]
    if worst := max(earlier, key=lambda row: row.minutes_held, default=None):
        sentences.append(f"Earlier, {worst.name} held the traffic up: {worst.held}.")
    return " ".join(sentences)


def standing_queue(view: View) -> str:
    """The sentences on a queue at the last time, and on any overpass above its head."""
    (unit, km), said = view.road_labels.length_unit, []
    if (length := view.past.queue[-1, 1]) >= _LEAST_QUEUE_KM:
        # The queue is the slowest of the road. Its head is the end of its longest stretch.
        order = view.past.speed[-1].argsort()
        slowest = order[: np.diff(view.edges_km)[order].cumsum().searchsorted(length) + 1]
        spells = spells_of(np.isin(np.arange(len(order)), slowest))
        head = view.edges_km[max(spells, key=lambda spell: spell[1] - spell[0])[1] + 1]
        scale = view.road_labels.position_column.removeprefix("position_")
        where = f"{scale} {view.road_labels.position(head):.1f}"
        most = "mostly " * (len(spells) > 1)
        said.append(f"A queue of {length / km:.1f} {unit} stands {most}before {where}.")
    if view.blocked_beneath:
        said.append(
            f"The road is blocked at or near the overpass {', '.join(view.blocked_beneath)}."
        )
    return " ".join(said)


def outlook_rows(view: View, line: Timeline) -> list[tuple[str, str, str]]:
    """The time, queue and travel time: now, and every ten minutes of the forecast."""
    now, (unit, km) = view.past.minutes[-1], view.road_labels.length_unit
    chosen = [("latest", view.past, -1)]
    if ahead := view.ahead:
        wanted = np.arange(now, ahead.minutes[-1], _OUTLOOK_MINUTES) + _OUTLOOK_MINUTES
        nearest = np.unique(abs(ahead.minutes - wanted[:, None]).argmin(axis=1))
        chosen += [(f"+{ahead.minutes[k] - now:.0f} min", ahead, k) for k in nearest]
    return [
        (
            f"{line.clock.at(part.minutes[k]):%H:%M} ({name})",
            _with_interval(part.queue[k] / km, unit, 1),
            _with_interval(part.travel[k], "min", 0),
        )
        for name, part, k in chosen
    ]


def _with_interval(levels: Array, unit: str, digits: int) -> str:
    low, median, high = ("closed" if np.isinf(v) else f"{v:.{digits}f}" for v in levels)
    if np.isnan(levels[1]):
        return "unknown"
    interval = f" ({low} to {high})" * bool(low != high and not np.isnan(levels[0]))
    return median + f" {unit}" * (median != "closed") + interval


# A view as HTML. Labels are text on the page, so they can be read, and found, on any screen.

_BY_DAY_FROM_MINUTES, _MOST_DAYS = 30 * 60, 31


class Markup(NamedTuple):
    html: str

    def _repr_html_(self) -> str:
        return self.html


@cache
def templates() -> Environment:
    loaders = [PackageLoader(package, ".") for package in (__package__, "filterbench.report")]
    return Environment(loader=ChoiceLoader(loaders), autoescape=True, undefined=StrictUndefined)


def road_markup(view: View) -> Markup:
    line, past = Timeline.of(view), Timeline.of(view, with_forecast=False)
    days = past.days()[-_MOST_DAYS:] if past.last - past.first > _BY_DAY_FROM_MINUTES else []
    bridges, road_labels = bridge_rows(view, past), view.road_labels
    likeliest = _likeliest(bridges)
    html = (
        templates()
        .get_template("road.html.jinja")
        .render(
            view=view,
            line=line,
            past=past,
            position_name=road_labels.position_column.removeprefix("position_"),
            ends=[f"{end:g}" for end in road_labels.position(view.edges_km[[0, -1]]).round(1) + 0],
            bridges=bridges,
            shown=[row for k, row in enumerate(bridges) if k < _UNFOLDED or row in likeliest],
            folded=[row for row in bridges[_UNFOLDED:] if row not in likeliest],
            likeliest=likeliest[:1],
            headline=f"{headline(bridges)} {standing_queue(view)}".strip(),
            colours=COLOURS,
            speeds=SPEED_KEY[road_labels.speed_unit[0]],
            has_speeds=np.isfinite(view.read_speed).any(),
            whole=contour(view, line),
            days=[contour(view, day) for day in days],
            outlook=outlook_rows(view, line),
            traffic=list(charts.traffic_charts(view, line)),
            stations=list(charts.station_charts(view, past)),
        )
    )
    return Markup(html)


# The opening of a corridor's report.

_OUTLOOK = ("time", "speed", "queue_length", "travel_time")


def road_opening(comparison: Comparison) -> list[Markup] | None:
    view = stored_view(comparison)
    return [road_markup(view)] if view else None


def stored_view(comparison: Comparison) -> View | None:
    """Of the best job that forecasts, or else the best. Results of earlier releases have none."""
    jobs = [job for job in comparison.scored if "estimated_speed" in job]
    if not jobs:
        return None
    job = min(jobs, key=lambda job: ("outlook_time" not in job, job.status != "ok"))
    road_labels = RoadLabels.from_plain(job.context["signposts"])
    ends = road_labels.sign * (
        job["file_position_bounds"] * road_labels.length_unit[1] - road_labels.origin_km
    )
    edges = np.append(ends[:, 0], ends[-1, 1])
    past = Traffic(
        job["time"][1:],
        job["estimated_speed"][0, 1:],
        job["queue_length"][0, 1:, :, 0],
        job["travel_time"][0, 1:, :, 0],
    )
    has_outlook = "outlook_time" in job
    density = job["estimate"][0, 1:][:, cells_at(edges, road_labels.along_km)]
    judge = judging_job(comparison) or job
    return View(
        road_labels,
        comparison.labels[job],
        job.context["landmarks"],
        edges,
        job["time"][1],
        past,
        Traffic(*(job[f"outlook_{name}"][0] for name in _OUTLOOK)) if has_outlook else None,
        job["station_speed"][0, 1:],
        job["station_density"][0, 1:],
        np.where(np.isnan(past.speed[:, :1]), np.nan, density),
        _judged(judge) if "verdict" in judge else None,
        [str(name) for name in judge["overpass"][np.isfinite(judge["blocked_beneath"][0, -1])]]
        if "blocked_beneath" in judge
        else [],
    )


def _judged(job: Result) -> Judged:
    last = (job[name][0, -1].tolist() for name in ("verdict", "verdict_reason", *NUMBERS))
    edges = np.append(job["verdict_from"][0], job["verdict_until"][0, -1])
    return Judged(edges, job["verdict"][0], [Verdict(*each) for each in zip(*last, strict=True)])
