"""Puts the queues that the bottlenecks' posterior implies into any filter's members."""

from typing import NamedTuple

import numpy as np

from filterbench.core.interfaces import Belief
from filterbench.numerics.arrays import Array

from ..verdicts.bridges import Bottleneck, bottlenecks
from ..verdicts.road_filter import MEASURED_MINUTES, RoadFilter, RoadState
from ..verdicts.stations import DENSITY, FLOW, HALTED, SPEED, WAVE_KMH, StationLine, known_or
from . import queues
from .background import Blend
from .model import CorridorModel

_PRESENT_MINUTES = 2  # What counts as now, where intervals are shorter.
_LEAST_GROWTH_KMH = 4.0
_RAGGED = 0.2  # Of a gap: how far a moving queue's tail stays from a station that is free.
# A queue behind a mild loss is at most this much denser than its stations read.
_MILD_ABOVE, _DENSER = 0.6, 1.2
# How well the counts give a queue's length, and the density (per km) of their being far off.
_STORED_SD_KM, _STORED_SD_SHARE, _STRAY, _USUAL_LOAD = 0.2, 0.25, 0.05, 0.8
_SHOWN_ABOVE = 0.05  # The probability from which some members are given a queue.
_TAIL_SD_KM, _TAIL_SD_SHARE = 0.1, 0.15  # The second is of its distance from the last known place.
_GROWTH_SD_KMH, _WAVE_MINUTES = 1.5, 2
_SURPRISE_SDS = 2.5  # A station's reading is then beyond what the filter could follow by itself.
# With no earthquake: up to this age, and from this share of the capacity to that, a bottleneck is
# more and more like the everyday ones, which the model's own noise or its history already hold.
_EVERYDAY_MINUTES, _EVERYDAY_SHARES = 20, (0.4, 0.6)
# Irrational steps give each member its own, evenly spread, quantile of each unknown.
_STRIDES = np.sqrt([2, 3, 5, 7]) % 1


class Present:
    """The stations now. Densities are in veh/km/lane, and flows in veh/h."""

    def __init__(self, line: StationLine, state: RoadState) -> None:
        stations, self.history = state.stations, state.stations.history
        lately = stations.recent(line, MEASURED_MINUTES)
        self.flow, self.density, _ = known_or(stations.recent(line, _PRESENT_MINUTES), lately)
        self.mean_flow = lately[FLOW]
        is_working = stations.is_working(line) & np.isfinite(self.density)
        self.working = np.flatnonzero(is_working)
        self.is_queued = is_working & (stations.slow > 0.5)
        self.is_standing = self.is_queued & (stations.modes[HALTED] > 0.5)

    def with_traffic_read(self, found: list[Bottleneck]) -> list[Bottleneck]:
        """Those before which some station has lately read the traffic. Others have no tail."""
        return [each for each in found if (self.working <= each.upstream).any()]


class Tails(NamedTuple):
    """Of the queue behind each gap, (gaps,); NaN where there is none."""

    tail_km: Array  # NaN also while no station is in the queue.
    growth_kmh: Array
    #: The vehicles that the gap had gained when its queue reached the station before it.
    stored: Array

    @classmethod
    def none(cls, gaps: int) -> "Tails":
        return cls(*np.full((3, gaps), np.nan))


def next_tails(before: Tails, road: RoadFilter, state: RoadState) -> Tails:
    """One interval later: each tail moves at the speed that conserves vehicles."""
    after = Tails.none(len(before.stored))
    if found := bottlenecks(road, state, _SHOWN_ABOVE):
        now = Present(road.line, state)
        for each in now.with_traffic_read(found):
            gap = each.upstream
            after.tail_km[gap], after.growth_kmh[gap] = _tail(each, before, road.line, now)
            after.stored[gap] = before.stored[gap] if each.is_seen else state.gaps.backlog[gap]
    return after


def _tail(head: Bottleneck, before: Tails, line: StationLine, now: Present) -> tuple[float, float]:
    """Where the queue ends (km), if some station is in it, and how fast it grows (km/h)."""
    gap, hours = head.upstream, line.minutes / 60
    upstream = now.working[now.working <= gap]
    if not len(free_ones := upstream[~now.is_queued[upstream]]):
        # No station shows what arrives, so it goes on as it did.
        growth = float(np.fmax(before.growth_kmh[gap], _LEAST_GROWTH_KMH))
        return float(np.fmin(before.tail_km[gap], line.km[upstream[0]]) - growth * hours), growth
    free, served = free_ones[-1], head.flow_vph
    last_queued = upstream[upstream > free][0] if free < upstream[-1] else None
    if last_queued is not None:
        served = np.fmin(now.flow[last_queued], 1.3 * served)
    arriving = min(now.density[free], line.critical[free])
    jump = (line.queue_density(served, free) - arriving) * line.lanes[free]
    speed = known_or((now.mean_flow[free] - served) / jump)
    growth = float(np.clip(speed, -line.free_speed / 2, WAVE_KMH))
    if last_queued is None:
        return np.nan, growth
    moved = before.tail_km[gap] - growth * hours
    if np.isnan(moved):
        moved = line.km[last_queued] - max(growth, 0) * hours
    # The tail of a queue that moves is ragged, and would show at a station that it was near.
    clear = _RAGGED * (line.km[last_queued] - line.km[free]) * ~now.is_standing[last_queued]
    return float(np.clip(moved, line.km[free] + clear, line.km[last_queued] - 0.05)), growth


class QueuePlacer:
    """Writes the monitor's damage states and queues into an analysis ensemble."""

    def __init__(self, model: CorridorModel, road: RoadFilter) -> None:
        line = road.line
        self._model, self.line, self._road = model, line, road
        self._cells = model.grid.cells_at(line.km).clip(0)
        self._knots = abs(model.knots_km - line.km[:, None]).argmin(axis=1)

    def informed(self, belief: Belief, state: RoadState, tails: Tails, t: int) -> Array:
        model, space, members = self._model, self._model.space, len(belief.ensemble)
        ensemble = belief.ensemble.copy()
        levels = (0.5 + np.arange(members) * _STRIDES[:, None]) % 1
        limits = model.found_modes(belief, t).cumsum(axis=1)[:, :-1]
        ensemble[:, space["damage"]] = (levels[0, :, None, None] > limits).sum(axis=2)
        columns = ensemble[:, space["queues"]]
        shown = bottlenecks(self._road, state, _SHOWN_ABOVE)
        if model.queues_pass(t):
            # Vehicles that go missing where no station sees a queue have usually left by a ramp.
            shown = [each for each in shown if each.is_seen]
        # With a history, the model's own noise covers the jumps of everyday traffic.
        is_averaged = self.line.minutes >= _WAVE_MINUTES and not model.habits
        # The model starts in free flow, so a station's first reading may be far from it.
        is_read = np.isfinite(state.stations.history[:, DENSITY])
        is_first = is_read[-1] & ~is_read[:-1].any(axis=0)
        if not len(shown) and not columns.any() and not is_averaged and not is_first.any():
            return ensemble
        columns[:] = 0
        now = Present(self.line, state)
        shown = now.with_traffic_read(shown)
        worst = sorted(sorted(shown, key=lambda each: -each.probability)[: queues.MOST_QUEUES])
        for slot, found in zip(np.split(columns, queues.MOST_QUEUES, axis=1), worst, strict=False):
            slot[:] = self._queue(found, state, tails, now, levels, t).T
        if (behind := is_first | bool(len(worst)) | is_averaged).any():
            self._catch_up(ensemble, belief.weights, now, behind)
        return model.constrain(ensemble)

    def _queue(
        self, found: Bottleneck, state: RoadState, tails: Tails, now: Present, levels: Array, t: int
    ) -> Array:
        """One queue's columns, (parts, members)."""
        line, up, down = self.line, found.upstream, found.downstream
        start, end = line.km[up], line.km[down]
        flow = found.flow_vph
        share = flow / min(line.capacity[up], line.capacity[down])
        queued = float(line.queue_density(flow, up))
        if share > _MILD_ABOVE and now.is_queued[up]:
            queued = min(queued, _DENSER * now.density[: up + 1][now.is_queued[: up + 1]].max())
        causes = self._likely_causes(
            found, self._road.blame(state)[:, up], tails.stored[up], queued
        )
        # Vehicles queue before a bridge that is narrowed, and run freely on it.
        heads = np.append(self._road.spans[:, 0], np.nan)[causes.cumsum().searchsorted(levels[1])]
        head = np.where(np.isnan(heads), start + (end - start) * levels[3], heads)
        head = head.clip(start + 0.01, end - 0.01)
        growth, error = tails.growth_kmh[up], 3.4 * (levels[2] - 0.5)  # Uniform, with an sd of 1.
        # A reading is a mean over its interval, in which the tail has moved.
        blur = np.hypot(_TAIL_SD_KM, growth * line.minutes / 60 / 3.4)
        # The doubt about what passes is one about the tail's speed, and so about an unseen tail.
        growth_sd = found.flow_sd / line.lanes[up] / (queued - line.critical[up] / 2)
        if np.isnan(tail := tails.tail_km[up]):
            arriving = np.fmin(now.density[up], line.critical[up])
            blur = np.hypot(blur, growth_sd * min(found.minutes, MEASURED_MINUTES) / 60)
            length = (
                state.gaps.backlog[up] / line.lanes[up] / (queued - arriving)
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
        leaving = known_or(now.density[down])
        parts = {
            queues.EXISTS: self._lives(found, share, levels, t),
            queues.HEAD: head,
            queues.TAIL: tail,
            queues.FRONT: head + line.free_speed * found.minutes / 60,
            queues.GROWTH: growth + np.hypot(_GROWTH_SD_KMH, growth_sd) * error,
            queues.FREE_SPEED: line.free_speed,
            queues.ARRIVING: arriving,
            queues.QUEUED: queued,
            queues.LEAVING: leaving,
            queues.LOST: max(arriving - leaving, 0),
            queues.SHARE: share,
        }
        return np.array(np.broadcast_arrays(*(parts[k] for k in range(len(parts)))), float)

    def _lives(self, found: Bottleneck, share: float, levels: Array, t: int) -> Array:
        """Each member's `exists`: 0 if it has no such queue, and else its minutes left, or 1."""
        chance = found.probability + 0.01
        if not self._model.queues_pass(t):
            return np.asarray(levels[0] < chance, float)
        # The model covers mild and brief queues. Others last about as long again as so far.
        lasted = found.minutes
        chance *= min(lasted / _EVERYDAY_MINUTES, 1) ** 2 * np.interp(
            share, _EVERYDAY_SHARES, (1, 0)
        )
        left = self.line.minutes - lasted * np.log1p(-levels[3])
        return np.asarray(left * (levels[0] < chance))

    def _likely_causes(
        self, found: Bottleneck, causes: Array, stored: float, queued: float
    ) -> Array:
        """Weigh the bridges in a gap by whether its stored vehicles would queue up to each."""
        line, gap = self.line, found.upstream
        if np.isnan(stored) or not found.is_seen or np.count_nonzero(causes) < 2:
            return causes
        km = stored / line.lanes[gap] / max(queued - _USUAL_LOAD * line.critical[gap], 1)
        room = (self._road.spans[:, 0] - line.km[gap]).clip(0)
        sd = _STORED_SD_KM + _STORED_SD_SHARE * room
        weights = causes * (np.exp(-(((km - room) / sd) ** 2) / 2) / sd + _STRAY)
        return np.asarray(weights * causes.sum() / weights.sum())

    def _catch_up(self, ensemble: Array, weights: Array, now: Present, behind: Array) -> None:
        """Move the knots to readings that a shock wave changed faster than a filter can follow."""
        model = self._model
        knots, waves = ensemble[:, model.space["background"]], ensemble[:, model.space["waves"]]
        estimate = weights @ (knots[:, self._knots] + waves[:, self._cells])
        latest, latest_speed = now.history[-1, [DENSITY, SPEED]]
        read = np.where(now.is_standing, self.line.queue_density(0, slice(None)), latest)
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
