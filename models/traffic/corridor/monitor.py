"""Follows a corridor's bottlenecks and bridges, and puts their queues into a filter's members."""

import sys
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from filterbench.core.interfaces import Belief
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.declarations import well_behaved

from ..verdicts.bottlenecks import followed
from ..verdicts.bridges import BridgeWatch, Evidence, quantiles
from ..verdicts.stations import (
    DENSITY,
    FLOW,
    JAM_DENSITY,
    SPEED,
    Gaps,
    Present,
    StationLine,
    queue_density,
)
from . import queues
from .background import Blend
from .model import CorridorModel

_BUSY_VEHICLES = 10  # In an interval. After so many, a count of zero is not by chance.
_NEAR_TAIL_KM = 0.3


class SensorColumns(NamedTuple):
    """Where each station's values stand in a reading, (stations,); -1 where it has none."""

    flow: Indices
    density: Indices
    speed: Indices
    #: Whether density was read from speed, so that it says nothing of a free flow.
    speed_only: bool
    #: Whether filters get the flows too.
    shares_flows: bool = False


class _Findings(NamedTuple):
    history: Array
    standing: Array
    failed: Array
    gaps: Array
    evidence: Array


@well_behaved
class CorridorMonitor:
    """The stations' `Monitor`. It finds bottlenecks from the readings alone."""

    def __init__(self, model: CorridorModel, line: StationLine, columns: SensorColumns) -> None:
        self._model, self.line, self._columns, grid = model, line, columns, model.grid
        self._cells = grid.cells_at(line.km).clip(0)
        spans = [
            grid.span_km(link)
            if bridge.position_km is None
            else _about(bridge.position_km, bridge.length_km)
            for bridge, link in zip(model.road.bridges.values(), grid.bridge_links, strict=True)
        ]
        self.watch = BridgeWatch(line, list(model.road.bridges), np.reshape(spans, (-1, 2)))
        self._placer = QueuePlacer(model, line, self.watch)

    def first_findings(self) -> Mapping[str, Array]:
        stations, evidence = len(self.line.km), Evidence.none(len(self.watch.names))
        gaps = np.array(Gaps.calm(max(stations - 1, 0)))
        standing = np.zeros(stations, bool)
        history = self.line.blank_history()
        return _Findings(history, standing, standing, gaps, np.array(evidence))._asdict()

    def for_filter(self, reading: Array) -> Array:
        given = reading.copy()
        if not self._columns.shares_flows:
            given[self._columns.flow[self._columns.flow >= 0]] = np.nan
        return given

    def measured(self, reading: Array) -> Array:
        """Each station's flow, density and speed, (3, stations). A flow not counted is implied."""
        line, lanes = self.line, self._model.lanes[self._cells]
        flow, density, speed = np.append(reading, np.nan)[np.array(self._columns[:3])]
        by_diagram = self._model.speeds(self._at_stations(density), self._cells)[0]
        implied = density * np.where(np.isnan(speed), by_diagram, speed)
        if self._columns.speed_only:
            implied[~(line.queued(density / lanes, speed) > 0.5)] = np.nan
        flow = np.where(self._columns.flow < 0, implied, flow)
        return np.array([flow / lanes * line.lanes, density / lanes, speed])

    def _at_stations(self, density: Array) -> Array:
        state = np.zeros((1, self._model.grid.cells))
        state[0, self._cells] = density
        return state

    def next_findings(
        self, before: Mapping[str, Array], reading: Array, t: int
    ) -> Mapping[str, Array]:
        old, minute = _Findings(**before), t * self.line.minutes
        measured = self.measured(reading)
        failed = self._failed(old, measured, minute)
        history = np.concatenate([old.history[1:], np.where(failed, np.nan, measured)[None]])
        now, shock = Present(self.line, history, old.standing), self._last_shock(t)
        gaps = followed(Gaps(*old.gaps), now, minute, shock)
        evidence = self.watch.evidence(Evidence(*old.evidence), gaps, now, minute - shock)
        standing = self._may_stand(gaps, now)
        return _Findings(history, standing, failed, np.array(gaps), np.array(evidence))._asdict()

    def _failed(self, old: _Findings, measured: Array, minute: float) -> Array:
        """The stations that have read zeros from the very moment of a shock.

        They have failed: a working one would still count the vehicles that had crossed a bridge.
        """
        is_blank = (measured[FLOW] == 0) & (measured[DENSITY] == 0)
        shocks = self._model.shocks.past(sys.maxsize)
        is_shaken = any(0 < minute - each.minute <= self.line.minutes + 1e-9 for each in shocks)
        was_busy = old.history[-1, FLOW] * self.line.minutes / 60 >= _BUSY_VEHICLES
        lasts = old.failed & (is_blank | np.isnan(measured[DENSITY]))
        return np.asarray(lasts | (is_blank & was_busy & is_shaken & self.line.counts))

    def _may_stand(self, gaps: Gaps, now: Present) -> Array:
        """The stations that are in a queue, or that one has all but reached."""
        line = self.line
        standing: Array = (now.queued > 0.5) | (now.history[-1, DENSITY] > 2 * line.critical)
        for gap in gaps.likelier_than(0.5):
            tail, down = gaps.tail_km[gap], int(gaps.down[gap])
            if np.isnan(tail):
                middle = (line.km[gap] + line.km[down]) / 2
                tail = middle - gaps.backlog[gap] / line.lanes[gap] / JAM_DENSITY
            standing[: gap + 1] |= line.km[: gap + 1] > tail - _NEAR_TAIL_KM
        return standing

    def _last_shock(self, t: int) -> float:
        """The minute of the latest shock; minus infinity if there has been none."""
        steps = [shock.step - 1 for shock in self._model.shocks.past(t)]
        return max(steps, default=-np.inf) * self.line.minutes

    def unpacked(self, belief: Belief) -> tuple[Gaps, Present]:
        found = _Findings(**belief.findings)
        return Gaps(*found.gaps), Present(self.line, found.history, found.standing)

    def capacities(self, belief: Belief, t: int) -> Array:
        """The median and 90% interval of what each bridge can carry, (3, bridges) in veh/h."""
        return np.asarray(quantiles(self._model.capacity_posterior(belief, t)) * self.watch.normal)

    def informed(self, belief: Belief, t: int) -> Array:
        return self._placer.informed(belief, *self.unpacked(belief), t)


def _about(middle: float, length: float) -> tuple[float, float]:
    return middle - length / 2, middle + length / 2


# Puts the queues that the stations show into any filter's members.

# A queue behind a mild loss is at most this much denser than its stations read.
_MILD_ABOVE, _DENSER = 0.6, 1.2
# How well the counts give a queue's length, and the density (per km) of their being far off.
_STORED_SD_KM, _STORED_SD_SHARE, _STRAY, _USUAL_LOAD = 0.2, 0.25, 0.05, 0.8
_SHOWN_ABOVE = 0.05  # The probability from which some members are given a queue.
_TAIL_SD_KM, _TAIL_SD_SHARE = 0.1, 0.15  # The second is of its distance from the last known place.
_GROWTH_SD_KMH, _WAVE_MINUTES = 1.5, 2
_SURPRISE_SDS = 2.5  # A station's reading is then beyond what the filter could follow by itself.
# With history and no earthquake: up to this age, and from this share of the capacity to that, a
# bottleneck is more and more like those that the history's own dynamics already hold.
_EVERYDAY_MINUTES, _EVERYDAY_SHARES = 20, (0.4, 0.6)
# Irrational steps give each member its own, evenly spread, quantile of each unknown.
_STRIDES = np.sqrt([2, 3, 5, 7]) % 1


class QueuePlacer:
    """Writes the monitor's damage states and queues into an analysis ensemble."""

    def __init__(self, model: CorridorModel, line: StationLine, watch: BridgeWatch) -> None:
        self._model, self.line, self.watch = model, line, watch
        self._cells = model.grid.cells_at(line.km).clip(0)
        self._knots = abs(model.knots_km - line.km[:, None]).argmin(axis=1)

    def informed(self, belief: Belief, gaps: Gaps, now: Present, t: int) -> Array:
        model, space, members = self._model, self._model.space, len(belief.ensemble)
        ensemble = belief.ensemble.copy()
        levels = (0.5 + np.arange(members) * _STRIDES[:, None]) % 1
        limits = model.found_modes(belief, t).cumsum(axis=1)[:, :-1]
        ensemble[:, space["damage"]] = (levels[0, :, None, None] > limits).sum(axis=2)
        columns = ensemble[:, space["queues"]]
        shown = np.array(gaps.likelier_than(_SHOWN_ABOVE), int)
        if model.queues_pass(t):
            # Vehicles that go missing where no station sees a queue have usually left by a ramp.
            shown = shown[np.isfinite(gaps.arriving[shown])]
        # With a history, the model's own noise covers the jumps of everyday traffic.
        is_averaged = self.line.minutes >= _WAVE_MINUTES and not model.habits
        # The model starts in free flow, so a station's first reading may be far from it.
        is_read = np.isfinite(now.history[:, DENSITY])
        is_first = is_read[-1] & ~is_read[:-1].any(axis=0)
        if not len(shown) and not columns.any() and not is_averaged and not is_first.any():
            return ensemble
        columns[:] = 0
        worst = np.sort(shown[np.argsort(-gaps.odds[shown], kind="stable")][: queues.MOST_QUEUES])
        for slot, gap in zip(np.split(columns, queues.MOST_QUEUES, axis=1), worst, strict=False):
            slot[:] = self._queue(gaps, gap, now, levels, t).T
        if (behind := is_first | bool(len(worst)) | is_averaged).any():
            self._catch_up(ensemble, belief.weights, now, behind)
        return model.constrain(ensemble)

    def _queue(self, gaps: Gaps, gap: int, now: Present, levels: Array, t: int) -> Array:
        """One queue's columns, (parts, members)."""
        line, up, down = self.line, int(gaps.up[gap]), int(gaps.down[gap])
        start, end = line.km[up], line.km[down]
        flow = self.watch.outflow(gaps, gap, (start + end) / 2).flow
        share = flow / min(line.capacity[up], line.capacity[down])
        queued = float(queue_density(line, flow, up))
        if share > _MILD_ABOVE and now.queued[up] > 0.5:
            queued = min(queued, _DENSER * now.density[: up + 1][now.queued[: up + 1] > 0.5].max())
        causes = self._likely_causes(gaps, gap, queued, t)
        # Vehicles queue before a bridge that is narrowed, and run freely on it.
        heads = np.append(self.watch.spans[:, 0], np.nan)[causes.cumsum().searchsorted(levels[1])]
        head = np.where(np.isnan(heads), start + (end - start) * levels[3], heads)
        head = head.clip(start + 0.01, end - 0.01)
        growth, error = gaps.growth_kmh[gap], 3.4 * (levels[2] - 0.5)  # Uniform, with an sd of 1.
        # A reading is a mean over its interval, in which the tail has moved.
        blur = np.hypot(_TAIL_SD_KM, growth * line.minutes / 60 / 3.4)
        if np.isnan(tail := gaps.tail_km[gap]):
            arriving = min(now.density[up], line.critical[up])
            length = (
                gaps.backlog[gap] / line.lanes[up] / (queued - arriving)
                - growth * line.minutes / 120
            )
            tail = (head - length - np.hypot(blur, _TAIL_SD_SHARE * length) * error).clip(
                start, head
            )
        else:
            free = now.working[line.km[now.working] <= tail]
            arriving = min(now.density[free[-1]], line.critical[up]) if len(free) else 0
            known = line.km[now.working][line.km[now.working] > tail].min()
            lowest = line.km[free[-1]] if len(free) else -1.0
            spread = np.hypot(blur, _TAIL_SD_SHARE * (known - max(tail, lowest)))
            tail = (max(tail, lowest) - spread * error * bool(len(free))).clip(lowest, known - 0.01)
        leaving = now.density[down]
        parts = {
            queues.EXISTS: self._lives(gaps, gap, share, levels, t),
            queues.HEAD: head,
            queues.TAIL: tail,
            queues.FRONT: head + line.free_speed * (t * line.minutes - gaps.began[gap]) / 60,
            queues.GROWTH: growth + _GROWTH_SD_KMH * error,
            queues.FREE_SPEED: line.free_speed,
            queues.ARRIVING: arriving,
            queues.QUEUED: queued,
            queues.LEAVING: leaving,
            queues.LOST: max(arriving - leaving, 0),
            queues.SHARE: share,
        }
        return np.array(np.broadcast_arrays(*(parts[k] for k in range(len(parts)))), float)

    def _lives(self, gaps: Gaps, gap: int, share: float, levels: Array, t: int) -> Array:
        """Each member's `exists`: 0 if it has no such queue, and else its minutes left, or 1."""
        chance = gaps.probability[gap] + 0.01
        if not self._model.queues_pass(t):
            return np.asarray(levels[0] < chance, float)
        # The profile covers mild and brief queues. Others last about as long again as so far.
        lasted = t * self.line.minutes - gaps.began[gap]
        chance *= min(lasted / _EVERYDAY_MINUTES, 1) ** 2 * np.interp(
            share, _EVERYDAY_SHARES, (1, 0)
        )
        left = self.line.minutes - lasted * np.log1p(-levels[3])
        return np.asarray(left * (levels[0] < chance))

    def _likely_causes(self, gaps: Gaps, gap: int, queued: float, t: int) -> Array:
        """Weigh the bridges in a gap by whether its stored vehicles would queue up to each."""
        line, causes = self.line, self.watch.causes(gaps, gap, bool(self._model.shocks.past(t)))
        if np.isnan(gaps.stored[gap] + gaps.arriving[gap]) or np.count_nonzero(causes) < 2:
            return causes
        km = gaps.stored[gap] / line.lanes[gap] / max(queued - _USUAL_LOAD * line.critical[gap], 1)
        room = (self.watch.spans[:, 0] - line.km[gap]).clip(0)
        sd = _STORED_SD_KM + _STORED_SD_SHARE * room
        weights = causes * (np.exp(-(((km - room) / sd) ** 2) / 2) / sd + _STRAY)
        return np.asarray(weights * causes.sum() / weights.sum())

    def _catch_up(self, ensemble: Array, weights: Array, now: Present, behind: Array) -> None:
        """Move the knots to readings that a shock wave changed faster than a filter can follow."""
        model = self._model
        knots, waves = ensemble[:, model.space["background"]], ensemble[:, model.space["waves"]]
        estimate = weights @ (knots[:, self._knots] + waves[:, self._cells])
        latest, latest_speed = now.history[-1, [DENSITY, SPEED]]
        read = np.where(now.is_standing, queue_density(self.line, 0, slice(None)), latest)
        surprise = np.nan_to_num(read - estimate)
        usual = _SURPRISE_SDS * model.reading_sd(np.fmin(read, estimate)) * model.averaging
        # Inside a queue a surprise is a stop-and-go wave, unless the interval has averaged it out.
        in_queue = np.fmin(now.density, weights @ knots[:, self._knots]) > 2 * self.line.critical
        is_wave = in_queue & ~now.is_standing & (self.line.minutes < _WAVE_MINUTES)
        is_wave &= not model.habits  # With a history, the knots hold the waves too.
        jumps = (abs(surprise) > usual) & ~is_wave & behind
        knots[:, self._knots] += np.where(jumps, surprise, 0)
        is_lost = ~np.isin(np.arange(knots.shape[1]), self._knots[now.working])
        found = queues.present(ensemble[:, model.space["queues"]])
        for queue in found:
            np.copyto(
                knots, queue[queues.QUEUED], where=queues.holds(queue, model.knots_km) & is_lost
            )
        if model.habits and found and not is_lost.all():
            _follow_neighbours(knots, model.knots_km, is_lost, found)
        if model.speed_sd and jumps.any():
            # The offset has followed the speed while the density lagged; it must not count twice.
            curve = model.speeds(model.constrain(ensemble)[:, : model.grid.cells], self._cells)
            off = latest_speed - weights @ (curve + model.speed_offsets(ensemble, self._cells))
            model.knots(ensemble).speed_offset[:, self._knots] += np.nan_to_num(off) * jumps


def _follow_neighbours(knots: Array, km: Array, is_lost: Array, found: list[Array]) -> None:
    """Interpolate lost stations in and beyond a queue, where the profile does not hold.

    Only working stations on the same side of each head and tail count.
    """
    edges = [
        (q[queues.EXISTS] > 0) & (km > q[e]) for q in found for e in (queues.TAIL, queues.HEAD)
    ]
    zone, working = np.sum(edges, axis=0), np.flatnonzero(~is_lost)
    blend, (total, weight) = Blend(km[working], km), np.zeros((2, *knots.shape))
    for side, own in zip((working[blend.left], working[blend.right]), blend.weights, strict=True):
        counted = (zone[:, side] == zone) * own
        total += counted * knots[:, side]
        weight += counted
    np.divide(total, weight, out=knots, where=is_lost & (zone > 0) & (weight > 0))
