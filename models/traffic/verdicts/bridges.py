"""From the gaps between stations to the bridges that stand in them."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array

from ..road.clock import Since
from .stations import Gaps, Present, StationLine, known_or, soft
from .verdict import CLOSED_BELOW, Verdict, one_of_these, unknown, vph

# What a bridge can carry, as a share of its normal capacity, and the damage that this implies.

SHARES = np.linspace(0, 1.3, 131)
# An intact bridge's share has this sd, and a fallen one's this mean.
_INTACT_SD, _FALLEN_MEAN, _EDGE_DOUBT = 0.08, 0.02, 0.01
_NORMAL_CAPACITY_SD = 0.06  # Of the fitted one, as a share.
_LEAST_LIKELIHOOD = 1e-9


class Evidence(NamedTuple):
    """What the readings show of each bridge, in shares of its normal capacity: (bridges,)."""

    carried: Array  # The most that has crossed since the last shock or bottleneck.
    measured: Array  # What left it when it last held the traffic up, and the sd of that.
    measured_sd: Array
    weight: Array  # The probability that this measurement is of this bridge, and still holds.

    @classmethod
    def none(cls, bridges: int) -> "Evidence":
        return cls(np.zeros(bridges), np.ones(bridges), np.ones(bridges), np.zeros(bridges))


class ShareLaws:
    """The law of the share in each damage state, whose usual shares are `factors` (bridges, 4).

    With the chance `other_causes`, a queue at a bridge has had another cause than damage.
    """

    def __init__(self, factors: Array, other_causes: float) -> None:
        self._damaged = _state_shapes(factors)
        narrowed = _normalised(1.0 * (factors[..., None] >= SHARES))
        other = max(other_causes, _LEAST_LIKELIHOOD) * narrowed
        self._when_held = (1 - other_causes) * self._damaged + other

    def posterior(self, prior: Array, evidence: Evidence) -> Array:
        """The joint probabilities (bridges, 4, shares) of the damage state and the share.

        `prior` is (bridges, 4). A flow that has crossed is a lower bound, and one that left a queue
        at the bridge is a measurement.
        """
        carried, measured, sd, weight = (each[:, None, None] for each in evidence)
        allowed = soft(SHARES - carried, _NORMAL_CAPACITY_SD / 2) + _LEAST_LIKELIHOOD
        bounded = prior[..., None] * self._damaged * np.where(carried > 0, allowed, 1)
        doubt = np.hypot(sd, np.maximum(_NORMAL_CAPACITY_SD * measured, 0.01))
        fits = _bell(SHARES - measured, doubt) + _LEAST_LIKELIHOOD**2
        held = prior[..., None] * self._when_held * fits
        joint: Array = weight * _normalised(held, (1, 2)) + (1 - weight) * _normalised(
            bounded, (1, 2)
        )
        return joint


def _state_shapes(factors: Array) -> Array:
    """Each state's law of the share, (bridges, 4, shares): even, half-way to the next states."""
    own, others = factors[:, :, None], factors[:, None, :]
    lower = np.where(others < own, others, 0).max(axis=2, keepdims=True)
    higher = np.where(others > own, others, 1).min(axis=2, keepdims=True)
    low = np.where(lower > 0, (lower + own) / 2, np.minimum(CLOSED_BELOW, own / 2))
    band = soft(SHARES - low, _EDGE_DOUBT) * soft((own + higher) / 2 - SHARES, _EDGE_DOUBT)
    ends = [np.exp(-SHARES / _FALLEN_MEAN), _bell(SHARES - 1, np.array(_INTACT_SD))]
    return _normalised(np.select([own <= 0, own >= 1], ends, band))


def quantiles(joint: Array) -> Array:
    """The share's median and 90% interval, (3, bridges)."""
    below = joint.sum(axis=1).cumsum(axis=1)
    return np.array([SHARES[(below < level).sum(axis=1)] for level in (0.5, 0.05, 0.95)])


def _bell(offset: Array, sd: Array) -> Array:
    return np.asarray(np.exp(-((offset / sd) ** 2) / 2))


def _normalised(weights: Array, axes: int | tuple[int, int] = -1) -> Array:
    return np.asarray(weights / weights.sum(axis=axes, keepdims=True))


# Which bridge a bottleneck is at, and the verdicts that follow.

_MARGIN_KM = 0.05  # A station this near to a bridge may lie on either side of its queue's head.
_LEAST_OVERLAP, _HEEDED_ABOVE = 0.15, 0.003
# Beside one bridge, how likely a km of plain road is to be the cause: as a rule, and after a shock.
_ROAD_WEIGHT, _ROAD_WEIGHT_AFTER_A_SHOCK = 0.1, 0.004
# A station tells of a bridge up to this far downstream of it; upstream, with none beyond, this far.
WITNESS_KM, _LONE_UPSTREAM_KM = 5.0, 1.0
_FLOW_MINUTES = 5
_HALF_LIFE_MINUTES = 30  # Of a measurement, once its queue has gone.
_COUNT_ERROR = 0.025  # Of the flow, beside the counts' own scatter.
_NORMAL_95 = 1.645


class Outflow(NamedTuple):
    """What crosses a bottleneck, in veh/h."""

    flow: float
    sd: float


class BridgeWatch:
    """`spans` (bridges, 2) are where the bridges start and end, in km."""

    def __init__(self, line: StationLine, names: list[str], spans: Array) -> None:
        self._line, self.names, self.spans = line, names, spans
        self.middles = spans.mean(axis=1)
        after = line.km.searchsorted(self.middles)
        beside = np.array([after - 1, after]).clip(0, len(line.km) - 1)
        #: Each bridge's normal capacity, in veh/h.
        self.normal = line.capacity[beside].min(axis=0)

    def causes(self, gaps: Gaps, gap: int, is_shaken: bool) -> Array:
        """The probability that each bridge is the bottleneck, if the gap holds one."""
        start, end = self._line.km[[int(gaps.up[gap]), int(gaps.down[gap])]]
        end = np.fmax(end, gaps.end_km[gap])
        low, high = (self.spans + np.array([-_MARGIN_KM, _MARGIN_KM])).T
        overlap = (np.minimum(high, end) - np.maximum(low, start)) / (high - low)
        weights = np.where(overlap > _LEAST_OVERLAP, overlap, 0)
        road = (_ROAD_WEIGHT_AFTER_A_SHOCK if is_shaken else _ROAD_WEIGHT) * (end - start)
        return np.asarray(weights / (weights.sum() + min(road, weights.sum() / 2) + 1e-12))

    def outflow(self, gaps: Gaps, gap: int, place_km: float) -> Outflow:
        """The flow at a place in a gap. Any ramp there may lie before it or after it."""
        line, up, down = self._line, int(gaps.up[gap]), int(gaps.down[gap])
        leaving, arriving, net = gaps.leaving[gap], gaps.arriving[gap], gaps.usual_net[gap]
        leaving = arriving if np.isnan(leaving) else leaving
        capacity = min(line.capacity[up], line.capacity[down])
        if np.isnan(net):
            before_ramps = leaving if np.isnan(arriving) else arriving
        else:  # An on-ramp keeps its flow, and an off-ramp its share.
            before_ramps = max(leaving + net * (1 if net < 0 else leaving / (0.7 * capacity)), 0)
        # Where the counts before and after disagree with that, there is a ramp of each kind.
        unexplained = float(known_or(before_ramps - arriving))
        before_ramps -= max(unexplained, 0)
        ramps_before = np.clip(
            (place_km - line.km[up]) / max(line.km[down] - line.km[up], 1e-9), 0, 1
        )
        # A ramp that joins a queue never has all of the flow to itself.
        if arriving < CLOSED_BELOW / 4 * capacity:
            before_ramps, ramps_before = arriving, 0
        elif before_ramps < min(CLOSED_BELOW * capacity, leaving) / 2:
            ramps_before = 0
        flow = ramps_before * leaving + (1 - ramps_before) * before_ramps
        doubt = ramps_before * (1 - ramps_before) * (leaving - before_ramps) ** 2
        doubt += max(unexplained, 0) ** 2 / 4
        counted = 0.5 * max(flow, 30) * 60 / _FLOW_MINUTES
        return Outflow(flow, float(np.sqrt(doubt + counted + (_COUNT_ERROR * flow) ** 2)))

    def holding(self, gaps: Gaps, is_shaken: bool) -> tuple[Array, Array]:
        """For each bridge: the probability that it holds the traffic up, and the gap of that."""
        best, where = np.zeros(len(self.names)), np.zeros(len(self.names), int)
        for gap in gaps.likelier_than(_HEEDED_ABOVE):
            chance = gaps.probability[gap] * self.causes(gaps, gap, is_shaken)
            where[chance > best], best = gap, np.maximum(best, chance)
        return best, where

    def crossing(self, now: Present) -> Array:
        """The flow that is sure to cross each bridge (veh/h); NaN where no station can tell."""
        km, flows = self._line.km[now.working], now.mean_flow(_FLOW_MINUTES)[now.working]
        flows = np.where(np.isnan(flows), now.flow[now.working], flows)
        km = np.concatenate([[-np.inf], km, [np.inf]])
        flows = np.concatenate([[np.nan], flows, [np.nan]])
        after = km.searchsorted(self.middles)
        behind, ahead = self.spans[:, 0] - km[after - 1], km[after] - self.spans[:, 1]
        is_told = (ahead <= WITNESS_KM) | (behind <= _LONE_UPSTREAM_KM)
        upstream = np.where(behind <= WITNESS_KM, flows[after - 1], np.nan)
        downstream = np.where(ahead <= WITNESS_KM, flows[after], np.nan)
        return np.where(is_told, np.fmin(upstream, downstream), np.nan)

    def evidence(self, before: Evidence, gaps: Gaps, now: Present, since_shock: float) -> Evidence:
        """`since_shock` is in minutes, and infinite before the first."""
        line = self._line
        if since_shock <= line.minutes:
            before = Evidence.none(len(self.names))
        chance, where = self.holding(gaps, np.isfinite(since_shock))
        flow = known_or(self.crossing(now)) / self.normal
        # Until then, the stations still count vehicles that crossed before the shock.
        flow *= since_shock >= _FLOW_MINUTES + max(line.minutes, 2)
        carried, measured, sd, weight = (each.copy() for each in before)
        carried = np.maximum(carried, flow)
        weight *= 0.5 ** (line.minutes / _HALF_LIFE_MINUTES)
        weight = np.minimum(weight, soft(measured + 3 * sd + 0.1 - flow, 0.02))
        for bridge in np.flatnonzero(chance * (gaps.odds[where] > 0)):
            outflow = self.outflow(gaps, where[bridge], self.middles[bridge])
            measured[bridge], sd[bridge] = np.divide(outflow, self.normal[bridge])
            weight[bridge], carried[bridge] = chance[bridge], flow[bridge]
        return Evidence(carried, measured, sd, weight)

    def verdicts(
        self, gaps: Gaps, now: Present, capacities: Array, is_shaken: bool, since: Since
    ) -> list[Verdict]:
        """`capacities` (3, bridges) are the median and interval of each one's, in veh/h."""
        (chance, where), crossing = self.holding(gaps, is_shaken), self.crossing(now)
        found = []
        for bridge, gap in enumerate(where):
            causes = self.causes(gaps, gap, is_shaken) if chance[bridge] else np.zeros(1)
            if causes.sum() * gaps.probability[gap] > 0.5:
                names = [self.names[b] for b in np.flatnonzero(causes >= causes.max() / 4)]
                if self.names[bridge] in names:
                    found.append(self._held(bridge, gaps, gap, chance[bridge], names, since))
                    continue
            found.append(self._not_held(bridge, now, crossing[bridge], chance[bridge], capacities))
        return found

    def _held(
        self, bridge: int, gaps: Gaps, gap: int, chance: float, names: list[str], since: Since
    ) -> Verdict:
        flow, sd = self.outflow(gaps, gap, self.middles[bridge])
        closed = float(soft(CLOSED_BELOW * self.normal[bridge] - flow, sd / 1.7))
        verdict, sure = ("closed", closed) if closed > 0.5 else ("restricted", 1 - closed)
        sign = (
            "queue upstream" if np.isfinite(gaps.arriving[gap]) else "vehicles have been piling up"
        )
        leave = f"{vph(flow)} leave" if flow >= 5 else "nothing leaves"
        reason = f"{one_of_these(names)}{sign} {since(gaps.began[gap])}; {leave}"
        limits = max(flow - _NORMAL_95 * sd, 0), flow + _NORMAL_95 * sd
        cause = "queue" if np.isfinite(gaps.arriving[gap]) else "backlog"
        group = names[0] * (len(names) > 1)
        return Verdict(verdict, reason, chance * sure, flow, flow, *limits, cause, group)

    def _not_held(
        self, bridge: int, now: Present, flow: float, chance: float, capacities: Array
    ) -> Verdict:
        line, working = self._line, now.working
        after = line.km[working].searchsorted(self.middles[bridge])
        beside = working[max(after - 1, 0) : after + 1]
        if np.isnan(flow):
            told = (
                now.is_working[beside].all()
                and (abs(line.km[beside] - self.middles[bridge]) <= _LONE_UPSTREAM_KM).any()
            )
            return unknown(
                "undecided" if told else "no_station",
                "the stations near it give no flow"
                if told
                else "no working station is near enough",
            )
        if flow < 5 or now.is_standing[beside].all():
            if now.is_standing[beside[-1]]:
                return unknown(
                    "standstill", "traffic stands still here, in a queue from further on"
                )
            if len(beside) == 2 and not now.is_still[beside[0]]:
                name = line.names[beside[1]]
                return unknown(
                    "station_fault", f"station {name} counts nothing, and may have failed"
                )
            return unknown("no_traffic")
        queued = ", in a queue from further on" * bool((now.queued[beside] > 0.5).all())
        capacity = np.maximum(capacities[:, bridge], flow)
        found = Verdict("open", f"{vph(flow)} cross it{queued}", 1 - chance, flow, *capacity)
        return found._replace(cause="crossing_in_queue" if queued else "crossing")
