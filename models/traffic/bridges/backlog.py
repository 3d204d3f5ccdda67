"""A queue that no station sees yet, from the vehicles that enter a gap and do not leave it."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import strict_kernel

from .stations import FLOW, Present, StationLine

_LONGEST_MINUTES = 25  # Since the backlog began.
_BASELINE_MINUTES, _LEAST_BASELINE_MINUTES = 25, 6
# By chance alone, the net count has the variance of these shares of the vehicles that are in the
# gap and of those that pass; and ramps' demand drifts by this share of the capacity.
_STORED_SHARE, _RAMP_SHARE, _DRIFT = 0.4, 0.1, 0.012


class Backlogs(NamedTuple):
    """For each moment at which one may have begun, and each gap: (moments, gaps)."""

    minutes: Array  # (moments, 1): since then.
    vehicles: Array
    sd: Array
    #: The usual flow in less the flow out (veh/h), before then: that of the ramps, and miscounts.
    usual_net: Array
    #: The share by which the flow out has fallen, since then.
    fall: Array


def net_flows(line: StationLine, history: Array, up: Indices, down: Indices) -> Array:
    """What entered each gap one crossing time earlier, less what leaves: (intervals, gaps)."""
    lags = (line.km[down] - line.km[up]) / line.free_speed * 60 / line.minutes
    return _net_flows(history, up, down, lags)


@strict_kernel
def _net_flows(history: Array, up: Indices, down: Indices, lags: Array) -> Array:
    net = np.empty((len(history), len(up)))
    for gap in range(len(up)):
        whole, entering = int(lags[gap]), history[:, FLOW, up[gap]]
        for row in range(len(net)):
            later, earlier = entering[max(row - whole, 0)], entering[max(row - whole - 1, 0)]
            change = 0 if np.isnan(earlier) else (lags[gap] - whole) * (earlier - later)
            net[row, gap] = later + change - history[row, FLOW, down[gap]]
    return net


def backlogs(now: Present, up: Indices, down: Indices) -> Backlogs:
    """NaN where the stations were not both seen in free flow for long enough beforehand."""
    line, history = now.line, now.history
    net, hours = net_flows(line, history, up, down), line.minutes / 60
    moments = min(line.intervals(_LONGEST_MINUTES), len(net) - 1)
    before, usual, flow, since, gained, left = _sums(
        net, history, now.was_queued < 0.5, up, down, moments, line.intervals(_BASELINE_MINUTES)
    )
    before[before < max(line.intervals(_LEAST_BASELINE_MINUTES), 2)] = np.nan
    usual, flow = usual / before, flow / before
    vehicles = (gained - usual * since) * hours

    stored = _STORED_SHARE * flow / line.free_speed * (line.km[down] - line.km[up])
    passing = _RAMP_SHARE * flow * since * hours * (1 + since / before)
    drift = (_DRIFT * line.capacity[down] * since * hours) ** 2
    scatter = np.maximum(line.scatter[up], line.scatter[down - 1])
    sd = scatter * np.sqrt(1 + stored + passing + drift)
    fall = 1 - left / np.maximum(since, 1) / np.maximum(flow - usual, 1)
    return Backlogs(np.arange(1, moments + 1)[:, None] * line.minutes, vehicles, sd, usual, fall)


@strict_kernel
def _sums(
    net: Array,
    history: Array,
    is_calm: Array,
    up: Indices,
    down: Indices,
    moments: int,
    baseline: int,
) -> Array:
    """Six sums, each (moments, gaps), the latest moment first.

    Over the calm ones of the `baseline` intervals before the moment: their count, the net flow and
    the flow in. Over the known intervals since: their count, the net flow and the flow out.
    """
    rows, gaps = net.shape
    totals, sums = np.zeros((6, rows + 1, gaps)), np.empty((6, moments, gaps))
    for row in range(rows):
        for gap in range(gaps):
            is_known = np.isfinite(net[row, gap])
            is_usual = is_known and is_calm[row, up[gap]] and is_calm[row, down[gap]]
            entering, leaving = history[row, FLOW, up[gap]], history[row, FLOW, down[gap]]
            for k, value in enumerate((1.0, net[row, gap], entering, 1.0, net[row, gap], leaving)):
                counts = is_usual if k < 3 else is_known
                totals[k, row + 1, gap] = totals[k, row, gap] + (value if counts else 0.0)
    for k in range(6):
        for moment in range(moments):
            start = rows - 1 - moment
            first, last = (max(start - baseline, 0), start) if k < 3 else (start, rows)
            for gap in range(gaps):
                sums[k, moment, gap] = totals[k, last, gap] - totals[k, first, gap]
    return sums
