"""A queue that no station sees yet, from the vehicles that enter a gap and do not leave it."""

from typing import NamedTuple

import numpy as np

from filterbench.core.arrays import Array, Indices

from .stations import DENSITY, FLOW, SPEED, StationLine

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
    flows = history[:, FLOW]
    lag = (line.km[down] - line.km[up]) / line.free_speed * 60 / line.minutes
    whole, share = np.divmod(lag, 1)
    rows = np.arange(len(flows))[:, None] - whole.astype(int)
    later, earlier = (flows[(rows - k).clip(0), up] for k in (0, 1))
    net: Array = later + share * np.nan_to_num(earlier - later) - flows[:, down]
    return net


def backlogs(line: StationLine, history: Array, up: Indices, down: Indices) -> Backlogs:
    """NaN where the stations were not both seen in free flow for long enough beforehand."""
    net, hours = net_flows(line, history, up, down), line.minutes / 60
    is_calm = line.queued(history[:, DENSITY], history[:, SPEED]) < 0.5
    is_usual = np.isfinite(net) & is_calm[:, up] & is_calm[:, down]
    starts = len(net) - 1 - np.arange(min(line.intervals(_LONGEST_MINUTES), len(net) - 1))
    earliest = (starts - line.intervals(_BASELINE_MINUTES)).clip(0)

    def sums(values: Array, first: Indices, last: Indices | int) -> Array:
        totals = np.vstack([np.zeros(len(up)), np.cumsum(values, axis=0)])
        return np.asarray(totals[last] - totals[first])

    before = sums(is_usual, earliest, starts)
    before[before < max(line.intervals(_LEAST_BASELINE_MINUTES), 2)] = np.nan
    usual = sums(np.where(is_usual, net, 0), earliest, starts) / before
    since = sums(np.isfinite(net), starts, len(net))
    vehicles = (sums(np.nan_to_num(net), starts, len(net)) - usual * since) * hours

    flow = sums(np.where(is_usual, history[:, FLOW, up], 0), earliest, starts) / before
    stored = _STORED_SHARE * flow / line.free_speed * (line.km[down] - line.km[up])
    passing = _RAMP_SHARE * flow * since * hours * (1 + since / before)
    drift = (_DRIFT * line.capacity[down] * since * hours) ** 2
    scatter = np.maximum(line.scatter[up], line.scatter[down - 1])
    sd = scatter * np.sqrt(1 + stored + passing + drift)
    left = sums(np.where(np.isfinite(net), history[:, FLOW, down], 0), starts, len(net))
    fall = 1 - left / since.clip(1) / (flow - usual).clip(1)
    return Backlogs((len(net) - starts)[:, None] * line.minutes, vehicles, sd, usual, fall)
