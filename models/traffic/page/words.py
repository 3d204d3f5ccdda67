"""What the page says in words and numbers: the verdicts, and the outlook."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.report.style import spells_of

from ..bridges.verdicts import VERDICTS, Verdict, vph
from .axes import Timeline
from .view import View

_WORST_FIRST = ("closed", "restricted", "unknown", "open")
_HOLDING = _WORST_FIRST[:2]
_MOST_SPELLS, _MOST_NAMED = 3, 4
_OUTLOOK_MINUTES = 10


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


def bridge_rows(view: View, line: Timeline) -> list[BridgeRow]:
    """The worst first; those alike are in the order of travel."""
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
                f"{view.signs.position((start + end) / 2).round(2):g}",
                latest,
                _capacity(latest),
                ", ".join(line.span(*spell) for spell in longest) + more,
                sum(last - first for first, last in held),
                [(w, x[a], x[b + 1]) for w in VERDICTS for a, b in spells_of(words == w)],
            )
        )
    return sorted(rows, key=lambda r: (_WORST_FIRST.index(r.latest.verdict), -r.minutes_held))


def _capacity(verdict: Verdict) -> str:
    """Only a bridge that holds the traffic up shows what it can carry."""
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


def outlook_rows(view: View, line: Timeline) -> list[tuple[str, str, str]]:
    """The time, queue and travel time: now, and every ten minutes of the forecast."""
    now, (unit, km) = view.past.minutes[-1], view.signs.length_unit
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
