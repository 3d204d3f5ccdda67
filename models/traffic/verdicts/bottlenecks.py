"""Where a road has lost capacity, from its stations alone.

A bottleneck has a plain signature: a queue before it, free traffic beyond it, and a front that
stands still. What leaves it is its capacity. Each gap between two working stations gathers
evidence of that, as in Page's (1954) cumulative sum, so one queue has one cause: its head. A gap
inside a queue, or one that is starved by it, gathers none.
"""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import strict_kernel

from .stations import (
    DENSITY,
    FLOW,
    LEAST_ODDS,
    MOST_ODDS,
    SPEED,
    WAVE_KMH,
    Gaps,
    Present,
    StationLine,
    known_mean,
    known_or,
    queue_density,
    soft,
)
from .verdict import RESTRICTED_BELOW

# The evidence is in log odds. These rates are for each minute, and were tuned on SUMO's cases 0 to
# 35 and 1000 to 1023, with I-24's, I-405's and I-880's days as a check on false alarms.
_GAIN, _GAIN_BY_LOSS, _DECAY = 0.9, 9.0, 3.0
_APPROACH_KM, _GATHERING = 0.3, 0.8  # How far before it, and under what share of the free speed.
_SHARE_DOUBT = 0.02  # Of a flow's share of the capacity.
_ALIKE = 0.25  # Two queues' flows within this share may be one queue's.
_RISE_ACROSS = 0.3  # Of the capacity: more flow after a front than before it means that it moves.
_RAMP_VPH = 1900.0  # But an on-ramp can add this much.
# After a shock, a queue on a road that had none for this long is more likely to be damage.
_CALM_MINUTES, _SUSPICION = 15, 2.5
_BACKLOG_SDS, _BACKLOG_SDS_AT_A_SHOCK, _BACKLOG_DOUBT = 5.0, 3.2, 0.25
_SHOCK_MINUTES = 3  # A backlog that begins this near to a shock is no coincidence.
_LEAST_BACKLOG = 12.0  # Vehicles.
_LEAK, _LEAK_AFTER_A_SHOCK = 0.3, 0.02  # The share of a backlog that is forgotten in a minute.
_FALL, _FALL_AT_A_SHOCK = 0.35, 0.05  # The share by which a backlog must lower the outflow.
_ROOM_MARGIN, _LONGEST_HIDDEN_MINUTES = 1.3, 30
# An everyday bottleneck's discharge is learned over this time, down to this share of the capacity.
_LEARNING_MINUTES, _LEAST_DISCHARGE, _FRONT_WANDERS_KM = 15, 0.8, 1.0
_SUSPECT_MINUTES = 60  # After a shock.


def followed(before: Gaps, now: Present, minute: float, shock_minute: float) -> Gaps:
    """The gaps one interval later."""
    after = Gaps.calm(len(before.odds))._replace(
        discharge=before.discharge.copy(), busy_at=before.busy_at.copy()
    )
    if len(now.working) < 2:
        return after
    up, down = now.working[:-1], now.working[1:]
    # Each pair of working stations goes on from the likeliest of the gaps that it spans.
    best = [a + int(before.odds[a:b].argmax()) for a, b in zip(up, down, strict=True)]
    pairs = _Pairs(Gaps(*np.array(before)[:, best]), now, up, down, minute).moved(shock_minute)
    spanned = np.repeat(np.arange(len(up)), down - up)
    for whole, own in zip(after, pairs, strict=True):
        whole[up[0] : down[-1]] = own[spanned]
    return after


class _Pairs:
    """One interval's work, on arrays with a value for each two neighbouring working stations."""

    def __init__(self, before: Gaps, now: Present, up: Indices, down: Indices, minute: float):
        self._before, self._now, self._line = before, now, now.line
        self._up, self._down, self._minute = up, down, minute
        self._capacity = np.minimum(now.line.capacity[up], now.line.capacity[down])
        self._length = now.line.km[down] - now.line.km[up]
        by_gap = np.broadcast_to(now.line.discharge, now.line.km.shape)
        self._usual_discharge = np.minimum.reduceat(by_gap[: down[-1]], up)
        self._backlogs = backlogs(now, up, down)

    def moved(self, shock_minute: float) -> Gaps:
        before, now, line, up, down = self._before, self._now, self._line, self._up, self._down
        hidden, began, backlog, usual_net = self._hidden_queue(shock_minute)
        is_seen = now.queued[up] > 0.5
        leaving, arriving = self._flows(began, is_seen)
        # An off-ramp takes from the one and an on-ramp adds to the other, so the larger counts.
        share = known_or(np.fmax(leaving, arriving) / self._capacity, 1)
        rise = known_or(now.flow[down] - now.flow[up]) - known_or(-usual_net).clip(0)
        stands = soft(
            np.maximum(_RISE_ACROSS - rise / self._capacity, (_RAMP_VPH - rise) / self._capacity),
            0.04,
        )
        front = np.maximum(now.queued[up] * stands, hidden) * now.free[down]
        discharge = self._discharge(now.queued[up] * stands * now.free[down], share, shock_minute)
        share = share / np.minimum(discharge, self._usual_discharge)
        signature = front * soft(RESTRICTED_BELOW - share, _SHARE_DOUBT)
        signature *= ~self._is_explained(leaving)

        gain = _GAIN + _GAIN_BY_LOSS * (RESTRICTED_BELOW - share).clip(0)
        is_recent = self._minute - shock_minute <= _SUSPECT_MINUTES
        is_busy = (now.queued[up] > 0.5) & (not is_recent)
        busy_at = np.where(is_busy, self._minute, before.busy_at)
        is_new = is_recent & ~(busy_at > shock_minute - _CALM_MINUTES)
        is_new &= self._usual_discharge == 1
        degree = np.where(is_new, np.minimum(signature * _SUSPICION, 1), signature)
        change = line.minutes * (degree * gain * (1 + is_new) - (1 - degree) * _DECAY)
        # What was found across a lost station does not count on the wrong side of it.
        is_split = ((before.up != up) | (before.down != down)) & (signature < 0.5)
        odds = np.where(is_split, LEAST_ODDS, before.odds + change).clip(LEAST_ODDS, MOST_ODDS)
        is_suspect = odds > LEAST_ODDS
        backlog = np.where(is_seen, self._room(leaving), backlog)
        speed = known_mean(now.history[-line.intervals(MEASURED_MINUTES) :, SPEED])[down]
        # With speeds alone, no flow is known once the queue has left its station.
        last = np.fmax(before.leaving, before.arriving)
        leaving = np.where(np.isnan(leaving) & np.isnan(arriving) & is_suspect, last, leaving)
        found = Gaps(
            odds,
            up,
            down,
            began,
            backlog,
            usual_net,
            leaving,
            arriving,
            tail_km=np.full(len(up), np.nan),
            growth_kmh=np.full(len(up), np.nan),
            discharge=discharge,
            busy_at=busy_at,
            stored=np.where(
                np.isnan(before.arriving), self._gained(began, shock_minute), before.stored
            ),
            end_km=line.km[down] + _APPROACH_KM * (speed < _GATHERING * line.free_speed),
        )
        for pair in np.flatnonzero(is_suspect).tolist():
            found.tail_km[pair], found.growth_kmh[pair] = tail_of(pair, before, found, now)
        return found._replace(began=np.where(is_suspect, began, np.nan))

    def _gained(self, began: Array, shock_minute: float) -> Array:
        """The vehicles that each gap has gained since a recent shock, or since its queue began."""
        own, is_recent = (
            self._backlogs,
            self._minute - shock_minute <= self._backlogs.minutes[-1, 0],
        )
        minutes = self._minute - np.where(is_recent, shock_minute - self._line.minutes, began)
        start = abs(own.minutes - minutes).argmin(axis=0)
        return np.asarray(own.vehicles[start, np.arange(len(start))])

    def _is_explained(self, leaving: Array) -> Array:
        """Whether a known queue from further on has reached each gap, and passes as much.

        Such a queue has pockets of free traffic, each of which looks like a head for a time.
        """
        before, km = self._before, self._line.km
        is_known, starts = before.odds > 0, km[self._up]
        tails = np.where(np.isnan(before.tail_km), starts, before.tail_km) - _FRONT_WANDERS_KM
        covers = is_known & (starts > starts[:, None]) & (tails < km[self._down, None])
        is_alike = abs(leaving[:, None] - leaving) < _ALIKE * leaving
        return np.asarray((covers & is_alike).any(axis=1) & ~is_known)

    def _discharge(self, front: Array, share: Array, shock_minute: float) -> Array:
        """A queue leaves a merge or a weave more slowly than free traffic passes it."""
        before, km = self._before.discharge, self._line.km
        is_everyday = (front > 0.5) & (share > RESTRICTED_BELOW * before) & (self._before.odds < 0)
        # One that first shows soon after a shock is not taken for an everyday one.
        is_everyday &= (before < 1) | (self._minute - shock_minute > _SUSPECT_MINUTES)
        rate = is_everyday * min(self._line.minutes / _LEARNING_MINUTES, 1)
        own = (before + rate * (share - before)).clip(_LEAST_DISCHARGE, 1)
        middles = (km[self._up] + km[self._down]) / 2
        is_near = (abs(middles - middles[:, None]) <= _FRONT_WANDERS_KM) & is_everyday
        return np.asarray(np.minimum(own, np.where(is_near, own, 1).min(axis=1)))

    def _room(self, leaving: Array) -> Array:
        """The vehicles that each gap can hold beyond its free traffic."""
        line, free = self._line, np.minimum(self._now.density, self._line.critical)[self._up]
        extra = queue_density(line, known_or(leaving), self._up) - free
        room: Array = extra * line.lanes[self._up] * self._length
        return room

    def _hidden_queue(self, shock_minute: float) -> tuple[Array, Array, Array, Array]:
        """The degree to which the counts show one; when it began, its backlog and the usual net."""
        before, now, line, up, down = self._before, self._now, self._line, self._up, self._down
        # The station after next must miss the same vehicles, or else one station miscounts.
        beyond = np.append(down[1:], down[-1])
        own, further = self._backlogs, backlogs(now, up, beyond)
        at_shock = self._follows(self._minute - own.minutes, shock_minute)
        needed = np.where(at_shock, _BACKLOG_SDS_AT_A_SHOCK, _BACKLOG_SDS)
        is_confirmed = ~(further.vehicles < 0.4 * own.vehicles - further.sd / 2)
        # A ramp's demand can change too, but that seldom takes much from the flow that leaves.
        is_confirmed &= own.fall > np.where(at_shock, _FALL_AT_A_SHOCK, _FALL)
        is_confirmed &= at_shock | ((further.fall > _FALL * 2 / 3) & (beyond != down))
        # Where nothing enters, a ramp's ups and downs are all that the counts show.
        entered = np.nancumsum(now.history[::-1, FLOW][:, up], axis=0) * line.minutes / 60
        is_confirmed &= entered[: len(needed)] >= own.vehicles / 2
        excess = known_or(own.vehicles / own.sd - needed, -99) - 99 * ~is_confirmed
        start, pairs = excess.argmax(axis=0), np.arange(len(up))
        fresh = soft(excess[start, pairs], _BACKLOG_DOUBT)
        lasted = np.where(fresh > 0.1, own.minutes[start, 0], line.minutes)
        usual_net = np.where(
            fresh > 0.1, own.usual_net[start, pairs], own.usual_net[-len(excess) // 4]
        )

        is_known = before.odds > LEAST_ODDS
        usual_net = np.where(is_known & np.isfinite(before.usual_net), before.usual_net, usual_net)
        gained = known_or(net_flows(line, now.history, up, down)[-1] - usual_net)
        follows_shock = self._follows(before.began, shock_minute)
        rate = np.where(follows_shock, _LEAK_AFTER_A_SHOCK, _LEAK) * ~now.is_still[down]
        leak = np.exp(-rate * line.minutes)
        carried_on = leak * before.backlog + gained * line.minutes / 60
        backlog = known_or(
            np.where(before.odds > 0, carried_on, own.vehicles[start, pairs] * (fresh > 0.1))
        )
        hidden = np.where(before.odds > 0, soft(backlog - _LEAST_BACKLOG, 3), fresh)
        # More than the gap holds, and still no queue at its start: they have left by a ramp.
        hidden *= backlog < _ROOM_MARGIN * self._room(now.flow[down]) + _LEAST_BACKLOG
        began = np.where(is_known & np.isfinite(before.began), before.began, self._minute - lasted)
        hidden *= (self._minute - began <= _LONGEST_HIDDEN_MINUTES) | now.is_still[down]
        # A last station that counts nothing at all may have died.
        hidden *= ~((beyond == down) & (now.history[-1, FLOW, down] == 0))
        return hidden * (now.queued[up] < 0.5), began, backlog.clip(0), usual_net

    def _follows(self, began: Array, shock_minute: float) -> Array:
        after: Array = began - shock_minute
        # A shock is dated to the end of the interval in which it comes.
        minutes = self._line.minutes
        return (after >= -minutes * (minutes > 1)) & (after <= max(_SHOCK_MINUTES, minutes))

    def _flows(self, began: Array, is_seen: Array) -> tuple[Array, Array]:
        """What has lately left each gap, and entered it from a queue, since its own queue began."""
        now, line = self._now, self._line
        flows = now.history[-line.intervals(MEASURED_MINUTES * (2 - line.counts)) :]
        ages = np.arange(len(flows), 0, -1)[:, None] * line.minutes  # Of each interval's start.
        settled = self._minute - began - self._length / line.free_speed * 60
        counts = ages <= np.maximum(settled, min(max(1.0, line.minutes), ages[0, 0]))
        leaving = line.level(np.where(counts, flows[:, FLOW, self._down], np.nan))
        leaving = np.where(np.isnan(leaving), now.flow[self._down], leaving)
        in_queue = (now.was_queued[-len(flows) :] > 0.5) | now.is_standing
        arriving = line.level(
            np.where(counts & in_queue[:, self._up], flows[:, FLOW, self._up], np.nan)
        )
        return leaving, np.where(is_seen, arriving, np.nan)


# A queue that no station sees yet, from the vehicles that enter a gap and do not leave it.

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


# Where a queue ends, from the flow that it does not let through.

MEASURED_MINUTES = 5  # Flows are means over this time.
_LEAST_GROWTH_KMH = 4.0
_RAGGED = 0.2  # Of a gap: how far a moving queue's tail stays from a station that is free.


def tail_of(pair: int, before: Gaps, found: Gaps, now: Present) -> tuple[float, float]:
    """Where the queue ends (km), if some station is in it, and how fast it grows (km/h)."""
    line, first, up = now.line, pair, found.up.astype(int)
    latest = now.was_queued[-1]
    is_queued = (now.queued > 0.5) | (
        (latest > 0.9) & (now.history[-1, DENSITY] > 2.5 * line.critical)
    )
    while first >= 0 and is_queued[up[first]]:
        first -= 1
    last_queued = up[first + 1] if first < pair else None
    if first < 0:
        # No station shows what arrives, so it goes on as it did.
        growth = float(np.fmax(before.growth_kmh[pair], _LEAST_GROWTH_KMH))
        tail = np.fmin(before.tail_km[pair], line.km[up[0]])
        return float(tail - growth * line.minutes / 60), growth
    free = up[first]
    arriving = now.mean_flow(MEASURED_MINUTES)[free]
    served = known_or(found.leaving[pair])
    if last_queued is None:
        arriving -= known_or(found.usual_net[pair])
    elif np.isfinite(now.flow[last_queued]):
        served = min(now.flow[last_queued], 1.3 * served)
    jump = (
        queue_density(line, served, free) - min(now.density[free], line.critical[free])
    ) * line.lanes[free]
    growth = float(np.clip(known_or((arriving - served) / jump), -line.free_speed / 2, WAVE_KMH))
    if last_queued is None:
        return np.nan, growth
    moved = before.tail_km[pair] - growth * line.minutes / 60
    moved = (
        line.km[last_queued] - max(growth, 0) * line.minutes / 60
        if not np.isfinite(moved)
        else moved
    )
    # The tail of a queue that moves is ragged, and would show at a station that it was near.
    clear = _RAGGED * (line.km[last_queued] - line.km[free]) * ~now.is_standing[last_queued]
    return float(np.clip(moved, line.km[free] + clear, line.km[last_queued] - 0.05)), growth
