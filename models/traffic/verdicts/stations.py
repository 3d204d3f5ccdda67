"""A line of stations, and the hidden mode of each: whether its readings are of the traffic."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array, Indices

from .parameters import Parameters

FLOW, DENSITY, SPEED = range(3)  # In veh/h over all lanes, veh/km/lane and km/h.
#: A working station sees traffic move, or sees none pass. A failed one reads zeros or repeats.
MOVING, HALTED, ZEROS, FROZEN = range(4)
#: Of a queue: the density at rest (veh/km/lane) and the waves' speed (km/h), as on most freeways.
JAM_DENSITY, WAVE_KMH = 128.0, 19.0
USUAL_SCATTER = 1.5  # Where none is fitted; about that of real detectors.
#: With speeds alone, a speed stands for this many vehicles, and a blank for none.
VEHICLES_IN_A_SPEED = 2.0
REMEMBERED_MINUTES, USUAL_MINUTES = 10, 15
_LOST_AFTER_MINUTES = 4  # Of silence.
# A queue is denser than this many critical densities. Each threshold has the width of its doubt.
_QUEUED_ABOVE, _DENSITY_DOUBT, _SPEED_DOUBT = 1.4, 0.1, 0.04
_SLOW_BELOW = 0.82  # Of the free speed.
_TAIL_DEGREES = 4  # Of freedom, of Student's t: one wild count must not decide anything.
_RAMP_SHARE, _WITNESS_ERROR = 0.15, 0.3  # Of a station's flow: what joins after it, and the sd.
#: A feed that freezes at a shock may first repeat itself in this interval, counting the shock's.
FREEZE_SHOWS = 3
_SEVERE = 0.01  # The chance of damage from which a shock may have frozen a feed.
_REPAIR_RATE, _SHAKEN_MINUTES = 0.005, 10
_FIRST_REPEATS = (0.5, 10.0)  # A Beta prior: of intervals that repeated by chance, and that didn't.
_MANY_VEHICLES = 20  # Such a count halves that chance.
_UNDER_WAY_MINUTES = 0.5  # From a bridge to the next station.


def soft(excess: Array | float, doubt: float) -> Array:
    """From 0 to 1 as `excess` passes 0, by the logistic curve."""
    return np.asarray((1 + np.tanh(np.divide(excess, 2 * doubt))) / 2)


def known_mean(values: Array) -> Array:
    """Along the first axis; NaN where all are."""
    is_known = values == values
    counts = is_known.sum(axis=0)
    return np.asarray(np.where(is_known, values, 0).sum(axis=0) / np.where(counts, counts, np.nan))


def known_or(values: Array, otherwise: Array | float = 0.0) -> Array:
    """With `otherwise` for each NaN. `np.nan_to_num` takes ten times as long on a short array."""
    return np.where(np.isnan(values), otherwise, values)


def deviance(count: Array, mean: Array) -> Array:
    """Poisson's: the square of a residual whose variance is near 1 at any flow."""
    count, mean = np.maximum(count, 0), np.maximum(mean, 0) + 0.02
    return np.asarray(2 * (count * np.log((count + 1e-12) / mean) - count + mean))


def heavy_tailed(square: Array, degrees: float = _TAIL_DEGREES) -> Array:
    """The log likelihood of a squared residual, less that of a perfect fit; 0 where it is NaN."""
    return known_or(-(degrees + 1) / 2 * np.log1p(square / degrees))


@dataclass(frozen=True)
class StationLine:
    """Stations in the order of travel. Each array is (stations,)."""

    names: list[str]
    km: Array
    lanes: Array
    capacity: Array  # veh/h, on the intact road
    critical: Array  # veh/km/lane
    free_speed: float  # km/h
    #: How much more than by chance alone the counts differ from the next station's.
    scatter: Array
    minutes: float  # Of one interval.
    #: Whether vehicles are counted. If not, flows are those that the densities imply.
    counts: bool = True
    #: The share of the capacity that leaves a queue which recurs after each; 1 where none does.
    discharge: Array | float = 1.0
    #: Whether only speeds are read. They imply a flow in a queue, and none in free traffic.
    speed_only: bool = False

    def intervals(self, minutes: float) -> int:
        return max(1, round(minutes / self.minutes))

    def blank_history(self) -> Array:
        """(intervals, 3, stations), the latest last."""
        return np.full((max(self.intervals(REMEMBERED_MINUTES), 3), 3, len(self.km)), np.nan)

    def queued(self, density: Array, speed: Array, slow_share: float = _SLOW_BELOW) -> Array:
        """The degree to which traffic is queued, from 0 to 1; NaN where nothing is read."""
        load = density / self.critical
        slow = soft(slow_share - speed / self.free_speed, _SPEED_DOUBT)
        # The few vehicles that move in a standstill's interval may have been fast.
        slow = np.fmax(known_or(slow, 1), soft(load - 2 * _QUEUED_ABOVE, _DENSITY_DOUBT))
        degree: Array = soft(load - _QUEUED_ABOVE, _DENSITY_DOUBT) * slow
        return degree

    def queue_density(self, flow: Array | float, station: Indices | int | slice) -> Array:
        """Of a queue that carries this flow (veh/h), in veh/km/lane."""
        congested = JAM_DENSITY - flow / self.lanes[station] / WAVE_KMH
        return np.asarray(np.maximum(congested, 2 * self.critical[station]))


class StationState(NamedTuple):
    """What is known of the stations. Arrays are (stations,) unless stated."""

    modes: Array  # (4, stations): each mode's probability.
    history: Array  # (intervals, 3, stations): the readings that are believed, the latest last.
    last: Array  # (3, stations): the last reading, believed or not.
    slow: Array  # The degree to which it is in a queue.
    usual: Array  # The vehicles that it counts in an interval while traffic moves.
    repeats: Array  # (3, stations): repeats in the present run, those in ended runs, and the runs.
    silent_minutes: Array  # Since it last reported.
    idle_minutes: Array  # Since it last saw a vehicle pass.
    shaken: Array  # (): how severe and recent the last shock is, from 0 to 1.
    since_shock: Array  # (): the intervals since a severe one, its own included.

    @classmethod
    def first(cls, line: StationLine) -> "StationState":
        count, history = len(line.km), line.blank_history()
        modes, never = np.eye(4)[:, [MOVING] * count], np.full(count, np.inf)
        blank, repeats = np.full(count, np.nan), np.zeros((3, count))
        return cls(
            modes,
            history,
            history[0],
            blank,
            blank,
            repeats,
            never,
            never,
            np.zeros(()),
            np.array(np.inf),
        )

    def is_working(self, line: StationLine) -> Array:
        is_heard = self.silent_minutes <= max(_LOST_AFTER_MINUTES, line.minutes)
        # A reader may take the zeros of a road that is shut for a fault, and blank them.
        is_heard |= self.modes[HALTED] > 0.5
        return np.asarray(is_heard & (self.modes[ZEROS] + self.modes[FROZEN] < 0.5))

    def recent(self, line: StationLine, minutes: float) -> Array:
        """The means of the believed readings over that time, (3, stations)."""
        return known_mean(self.history[-line.intervals(minutes) :])


def next_stations(
    old: StationState,
    measured: Array,
    shock: float,
    follows_bridge: Array,
    is_blocked: Array,
    line: StationLine,
    p: Parameters,
) -> StationState:
    """One step of each station's filter.

    `measured` is (3, stations). `shock` is the severity of one in this interval, from 0 to 1.
    `follows_bridge` marks the stations that drivers pass while they gather speed after a bridge.
    `is_blocked` is the probability that the gap after each is shut.
    """
    is_read = np.isfinite(measured[DENSITY])
    count = measured[FLOW] * line.minutes / 60
    is_blank = (count <= 0) & (measured[DENSITY] <= 0) & line.counts
    if line.speed_only:
        # No vehicle, no speed: so a blank may be a reading, if the station has given any.
        is_blank = ~is_read & np.isfinite(old.silent_minutes)
        count = np.where(is_read, VEHICLES_IN_A_SPEED, np.where(is_blank, 0, np.nan))
        is_read = is_read | is_blank
    moves = is_read & ~(count <= 0)
    is_repeat = moves & (known_or(measured, -1) == known_or(old.last, -1)).all(axis=0)
    shaken = np.maximum(old.shaken * np.exp(-line.minutes / _SHAKEN_MINUTES), shock)
    since_shock = np.where(shock > _SEVERE, 1, old.since_shock + 1)
    idle = np.where(moves, 0, old.idle_minutes + line.minutes)

    run, repeated, runs = old.repeats
    first = _FIRST_REPEATS[0] / (1 + known_or(old.usual) / _MANY_VEHICLES)
    by_chance = (repeated + first) / (repeated + runs + first + _FIRST_REPEATS[1])
    none_by_chance = np.exp(
        -known_or(old.usual) / (1 + _WITNESS_ERROR * known_or(old.usual) ** 0.5)
    )
    likelihood = np.array(
        [
            np.where(moves, np.where(is_repeat, by_chance, 1), none_by_chance),
            ~moves,
            is_blank,
            is_repeat,
        ]
    )
    modes = _predicted(old, shock, float(shaken), since_shock, line, p) * np.where(
        is_read, likelihood, 1
    )
    modes /= modes.sum(axis=0)
    if is_blank.any():
        modes *= np.where(is_blank, _witnessed(modes, count, old.usual, idle, line), 1)
        modes /= modes.sum(axis=0)

    is_believed = is_read & (modes[ZEROS] + modes[FROZEN] < 0.5)
    believed = np.where(is_believed, measured, np.nan)
    believed[:SPEED, is_believed & is_blank] = 0
    history = np.concatenate([old.history[1:], believed[None]])
    _, density, speed = known_mean(history[-line.intervals(1) :])
    # A queue in some lanes alone, as for an exit, lowers the speed and hardly raises the density.
    is_light = 1 if line.speed_only else soft(1 - density / line.critical, _DENSITY_DOUBT)
    crawls = soft(p.crawl_share - speed / line.free_speed, _SPEED_DOUBT)
    crawls *= 1 - follows_bridge * is_light
    slow = known_or(np.fmax(line.queued(density, speed, p.slow_share), crawls), old.slow)
    if line.counts or line.speed_only:
        # Vehicles may come to rest between the loops, which then read as an empty road. That takes
        # something ahead that stops them: else the queue that was there has drained away.
        stops = idle <= line.minutes
        ahead = known_or(np.append(slow[1:], 0))
        if line.counts:
            ahead *= np.append(idle[1:] > idle[:-1], False)
        stays = np.where(stops & line.counts, np.maximum(is_blocked, ahead), 1) * old.slow
        arrives = ahead * stops * (1 - known_or(np.append(0, old.slow[:-1])))
        own = np.where(np.isnan(measured[DENSITY]), 0, line.queued(*measured[DENSITY:]))
        slow = np.where(is_read & ~moves, np.fmax(np.fmax(own, stays), arrives), slow)
    rate = min(line.minutes / USUAL_MINUTES, 1) * modes[MOVING]
    usual = known_or(known_or(old.usual + rate * (count - old.usual), old.usual), count)
    ends = moves & ~is_repeat
    # A run of repeats that was long enough to pass for a fault says nothing of chance.
    by_luck = ends * np.minimum(run, 2 * (repeated + 1))
    repeats = np.array([(run + is_repeat) * ~ends, repeated + by_luck, runs + ends])
    last = np.where(is_read, measured, old.last)
    silent = np.where(is_read, 0, old.silent_minutes + line.minutes)
    idle = np.where(is_believed, idle, old.idle_minutes + line.minutes)
    return StationState(
        modes, history, last, slow, usual, repeats, silent, idle, shaken, since_shock
    )


def _predicted(
    old: StationState,
    shock: float,
    shaken: float,
    since_shock: Array,
    line: StationLine,
    p: Parameters,
) -> Array:
    """The modes' probabilities before the reading, (4, stations)."""
    moving, halted, zeros, frozen = old.modes
    fails = p.fault_rate * line.minutes + p.fault_at_shock * shock
    freezes = p.fault_rate * line.minutes + p.fault_at_shock * shaken * (
        since_shock <= FREEZE_SHOWS
    )
    lasts = 1 - fails - freezes
    # A fault comes at the very shock. But beyond a fallen bridge, the vehicles that had crossed it
    # are still counted, so traffic halts only in the intervals after, unless there were none.
    beside = np.maximum(np.append(0, halted[:-1]), np.append(halted[1:], 0))
    none_under_way = np.exp(-known_or(old.usual, np.inf) * _UNDER_WAY_MINUTES / line.minutes)
    by_shock = shaken * (none_under_way if shock else 1)
    cause = np.maximum(np.maximum(beside, known_or(old.slow)), by_shock)
    halts = line.minutes * (p.halting_rate * cause + p.fault_rate / 10)
    repaired, resumes = _REPAIR_RATE * line.minutes, min(p.easing_rate * line.minutes, 0.5) / 10
    return np.array(
        [
            moving * (1 - halts) * lasts + halted * resumes + (zeros + frozen) * repaired,
            moving * halts * lasts + halted * (1 - resumes),
            moving * fails + zeros * (1 - repaired) + frozen * repaired,
            moving * freezes + frozen * (1 - 2 * repaired),
        ]
    ).clip(1e-9)


def _witnessed(modes: Array, count: Array, usual: Array, idle: Array, line: StationLine) -> Array:
    """The likelihood (4, stations) of what the next working station counts.

    Vehicles that a failed station misses still reach it. If none pass, it counts only those that
    were on their way, and those that a ramp brings.
    """
    working = np.flatnonzero(np.isfinite(count) & (modes[ZEROS] + modes[FROZEN] < 0.5))
    witness = np.append(working, -1)[working.searchsorted(np.arange(len(count)), "right")]
    is_starved = np.append(False, modes[HALTED, :-1] > 0.5)  # Then it has nothing to miss.
    # Once the witness has halted too, what stops the traffic may lie between the two.
    is_mute = (witness < 0) | is_starved | (modes[HALTED, witness] > 0.99)
    seen = np.where(is_mute, np.nan, count[witness])
    travel = (line.km[witness] - line.km) / line.free_speed * 60
    under_way = ((travel - idle) / line.minutes + 1).clip(0, 1)
    shares = np.array([np.ones(len(count)), np.minimum(_RAMP_SHARE + under_way, 1)])
    if line.speed_only:  # Poisson's chance of no vehicle, from how often the station has none.
        blank = ((1 - usual / VEHICLES_IN_A_SPEED).clip(1e-9) ** shares).clip(0.01, 0.99)
        passing, halted = known_or(np.where(seen > 0, 1 - blank, blank + 0 * seen), 1)
    else:
        square = deviance(seen, usual * shares) / (1 + _WITNESS_ERROR**2 * usual)
        passing, halted = np.exp(heavy_tailed(square))
    return np.array([passing, halted, passing, passing])
