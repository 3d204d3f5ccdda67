"""The hidden Markov chain of a gap between two stations: its transitions and its likelihood.

A state is a share of the normal capacity and a phase of the traffic. Beliefs and likelihoods are
(phases, gaps, shares), where the last share stands for an intact gap.
"""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array

from .parameters import Parameters
from .stations import VEHICLES_IN_A_SPEED, deviance, heavy_tailed, known_or, soft
from .verdict import RESTRICTED_BELOW

SHARE_STEP = 0.025
LOSSES = np.arange(round(RESTRICTED_BELOW / SHARE_STEP)) * SHARE_STEP
#: Free; free, with counts that do not balance; in a queue from further on; with its own queue in
#: each third of the gap, where no station sees it; with that queue at the station before it; and
#: shut, with the traffic sent round.
PHASES = FREE, UNBALANCED, ENGULFED, THIRD_1, THIRD_2, THIRD_3, QUEUED, DIVERTED = range(8)
HOLDING = slice(THIRD_1, None)
#: The law of the share that an incident leaves: one in ten shuts the road.
INCIDENT_LAW = 0.9 / len(LOSSES) + 0.1 * (LOSSES == 0)

_LONGEST_STEP_MINUTES = 0.5  # A queue moves on by one phase at most in a step.
_FIRST_VEHICLES = 8.0  # So many that wait make a queue.
_USUAL_LOAD = 0.6  # The demand, as a share of the capacity, where only speeds are read.
_IMPLIED_ERROR = 0.25  # Of a flow that a queue's speed implies, as a share of it.
_HIDDEN_RAMP_SHARE = 0.12  # Of the demand: the most that such an entrance usually brings.
_LEAST_BETWEEN_WAVES = 0.5  # Of the capacity: free traffic inside a queue is leaving a jam.
# A surplus within a tenth of the demand may be the counts' error, and a queue on it soon fades.
_SURE_DEMAND, _FADING_MINUTES = 0.9, 3.0
_DENSITY_DEGREES = 30  # Of freedom: a density's errors are nearly normal.
_CUT_OFF_SDS = 0.8  # The mean of the errors that a reading of 0 has cut off: sqrt(2 / pi).
_IMBALANCE = 0.3  # Of a count: its sd while a ramp surges or a station miscounts.
_ROOM_DOUBT = 0.15  # Of the vehicles that a gap holds.
_AT_THE_STATION = 0.1  # The chance that a bottleneck lies so near that its queue is seen at once.
_SHARES = np.append(LOSSES, 1)
_IS_LOST = _SHARES < 1
_VAGUE = -1.2  # The log likelihood of a count that may be anything: its sd is a tenth of its range.


#: For a minute, from one phase to another: a number, or by (gaps, shares).
Rates = dict[tuple[int, int], Array | float]


class GapReadings(NamedTuple):
    """One interval at each gap, (gaps, 1). Counts are in vehicles, and NaN if not known."""

    slow_before: Array  # The degree to which the station before it is in a queue.
    slow_after: Array
    entering: Array  # The count at the station before it.
    leaving: Array
    due: Array  # Those that entered one crossing time earlier, and that no ramp takes.
    demand: Array  # The same, as a mean over a few minutes.
    joining: Array  # Those that ramps usually add.
    joining_queue: Array  # Those that they have added since a queue covered the station before it.
    doubt: Array  # The sd of what ramps do, as a share.
    capacity: Array
    room: Array  # The vehicles that a standing queue would add to the gap.
    scatter: Array  # The counts' sd, as a multiple of Poisson's.
    backlog: Array  # If a loss holds traffic up: the vehicles that have entered and not left.
    peak: Array  # The most that has passed, as a mean over a few minutes and both stations.
    has_detour: Array  # Whether the stations are so far apart that traffic may go round.


def first_belief(gaps: int) -> Array:
    belief = np.zeros((len(PHASES), gaps, len(LOSSES) + 1))
    belief[[FREE, ENGULFED, QUEUED], :, -1] = [[0.8], [0.15], [0.05]]
    return belief


def struck(belief: Array, hazard: Array) -> Array:
    """After new losses, whose chances are `hazard` (gaps, losses). The worse loss rules."""
    chances = np.concatenate([hazard, 1 - hazard.sum(axis=1, keepdims=True)], axis=1)
    no_worse = chances[:, ::-1].cumsum(axis=1)[:, ::-1]
    better = belief[..., ::-1].cumsum(axis=2)[..., ::-1] - belief
    return np.asarray(belief * no_worse + better.clip(0) * chances)


def share_transition(minutes: float, p: Parameters) -> Array:
    """Of a loss that holds traffic up, (losses before, losses after). Rows lack what clears."""
    spread = p.drift**2 * minutes / SHARE_STEP**2 / 2
    neighbours = np.eye(len(LOSSES), k=1) + np.eye(len(LOSSES), k=-1)
    neighbours[0] = 0  # A road that is shut does not drift open.
    rates = spread * neighbours + p.change_rate * minutes * INCIDENT_LAW
    step = np.eye(len(LOSSES)) + (rates - np.diag(rates.sum(axis=1))) / 1024
    return np.asarray(np.linalg.matrix_power(step, 1024) * np.exp(-p.clearing_rate * minutes))


def drifted(belief: Array, transition: Array, unseen_clears: float) -> Array:
    """After the losses that hold traffic up have changed or cleared, and a share of the others."""
    after, held = belief.copy(), belief[HOLDING, :, :-1]
    after[HOLDING, :, :-1] = held @ transition
    # What has cleared leaves a queue that discharges, as one from further on does between waves.
    after[ENGULFED, :, -1] += held.sum(axis=0) @ (1 - transition.sum(axis=1))
    cleared = unseen_clears * belief[:THIRD_1, :, :-1]
    after[:THIRD_1, :, :-1] -= cleared
    after[:THIRD_1, :, -1] += cleared.sum(axis=2)
    return after


def phase_rates(now: GapReadings, minutes: float, speed_only: bool, p: Parameters) -> Rates:
    """A loss's queue grows by the demand that it does not pass, and so fills the gap."""
    demand = now.demand
    if speed_only:
        # They do not show the demand, so only a shut gap is sure to hold any traffic up.
        demand = demand / VEHICLES_IN_A_SPEED * _USUAL_LOAD * now.capacity * (_SHARES == 0)
    # With no count beyond it, nothing would test a queue's growth, so none is assumed.
    is_watched = np.isfinite(now.slow_after)
    surplus = (
        known_or(_SURE_DEMAND * demand - _SHARES * now.capacity) / minutes * is_watched * _IS_LOST
    )
    thirds = surplus / (now.room / 3 * (1 - _SHARES * _IS_LOST))
    grows, shrinks, starts = thirds.clip(0), (-thirds).clip(0), surplus.clip(0) / _FIRST_VEHICLES
    shrinks = shrinks + (surplus < 0) / _FADING_MINUTES
    diverts = p.diverting_rate * (_SHARES == 0)
    is_full = soft(known_or(demand / now.capacity) - _SURE_DEMAND * _SHARES, SHARE_STEP)
    # An intact gap breaks down near its capacity, unless that is misjudged.
    is_busy = soft(now.peak / now.capacity - p.least_discharge, 2 * SHARE_STEP)
    everyday = np.where(_IS_LOST | speed_only, 1, p.misjudged + (1 - p.misjudged) * is_busy)
    breaks = everyday * np.where(
        speed_only | ~_IS_LOST, p.breakdown_rate, p.overload_rate * is_full * (_SHARES > 0)
    )
    covered = p.spillback_rate * known_or(now.slow_after)
    rates: Rates = {
        (FREE, UNBALANCED): p.imbalance_rate,
        (UNBALANCED, FREE): p.easing_rate,
        (FREE, ENGULFED): p.spillback_rate,
        (UNBALANCED, ENGULFED): p.spillback_rate,
        (ENGULFED, FREE): p.easing_rate,
        (ENGULFED, QUEUED): p.spillback_rate * everyday,
        (FREE, QUEUED): starts * _AT_THE_STATION + breaks,
        (QUEUED, FREE): p.easing_rate * ~_IS_LOST,
        (QUEUED, THIRD_3): p.easing_rate * _IS_LOST,
        (QUEUED, ENGULFED): covered,
        (QUEUED, DIVERTED): diverts,
        (DIVERTED, THIRD_1): p.diverting_rate * ~now.has_detour,
    }
    for third in (THIRD_1, THIRD_2, THIRD_3):
        # The bottleneck may lie anywhere in the gap, so its queue may start in any third.
        rates[FREE, third] = starts * (1 - _AT_THE_STATION) / 3
        rates[third, third + 1], rates[third, FREE] = grows, shrinks
        rates[third, ENGULFED], rates[third, DIVERTED] = covered, diverts
    return rates


def advanced(belief: Array, rates: Rates, minutes: float) -> Array:
    """After the phases have changed for that long."""
    steps, total = int(np.ceil(minutes / _LONGEST_STEP_MINUTES)), np.full(belief.shape, 1e-12)
    for (before, _), rate in rates.items():
        total[before] += rate
    leaves = -np.expm1(-total * minutes / steps)
    for _ in range(steps):
        leaving = belief * leaves
        belief, by_rate = belief - leaving, leaving / total
        for (before, after), rate in rates.items():
            belief[after] += by_rate[before] * rate
    return belief


def likelihood(
    now: GapReadings, minutes: float, counts: bool, speed_only: bool, p: Parameters
) -> Array:
    """Of the two stations' readings, up to a factor for each gap."""
    weight = p.count_weight if counts or speed_only else 1
    found = _of_speeds(now, minutes, p) + weight * _of_counts(now, counts, speed_only, p)
    # Vehicles that the gap has no room for have left by a ramp, unless their queue is seen.
    fits = np.exp(found)
    fits[THIRD_1:QUEUED] *= soft(1 - now.backlog / now.room, _ROOM_DOUBT) + 1e-9
    fits[DIVERTED, :, 1:] = 0
    return np.asarray(fits)


def _of_speeds(now: GapReadings, minutes: float, p: Parameters) -> Array:
    """The log likelihood (phases, gaps, 1) of which stations are in a queue."""
    before, after = now.slow_before, now.slow_after
    neither, head = (1 - before) * (1 - after), before * (1 - after)
    between = p.wave_share / max(minutes, 1)  # A longer reading averages the waves out.
    waves = between * (head + neither / 2) + (1 - 1.5 * between) * after
    fits = np.array([neither, neither, waves, neither, neither, neither, head, neither])
    # Waves last about a minute, so neither short readings nor a long one's parts are independent.
    return known_or(np.log(p.stray_share + (1 - p.stray_share) * fits)) * min(minutes, minutes**0.5)


def _of_counts(now: GapReadings, counts: bool, speed_only: bool, p: Parameters) -> Array:
    """The log likelihood of what leaves: vehicles are conserved, and no more pass than can."""

    def fit(count: Array, mean: Array, error: Array | float = p.count_error) -> Array:
        if counts or speed_only:
            return heavy_tailed(deviance(count, mean) / (now.scatter**2 + error**2 * count))
        # A density's error does not shrink with the flow, and is cut off at an empty road.
        variance = now.scatter**2 * now.capacity + (error * count) ** 2
        off = np.where(count == 0, np.maximum(mean + _CUT_OFF_SDS * variance**0.5, 0), count - mean)
        return heavy_tailed(off**2 / variance, _DENSITY_DEGREES)

    passes = np.append(LOSSES, np.inf) * now.capacity
    found = np.empty((len(PHASES), *passes.shape))
    if speed_only:
        # All that free traffic shows is whether any passes; a ramp brings some in any case.
        seen = np.where(now.leaving == 0, 0, VEHICLES_IN_A_SPEED + 0 * now.slow_after)
        found[:] = fit(seen, now.due * (passes > 0) + VEHICLES_IN_A_SPEED / 4)
        through = busiest = now.entering
        error = _IMPLIED_ERROR
    else:
        # A queue evens out the platoons, the more so the less of the demand it lets through.
        share = np.minimum(passes / (now.demand + 1e-9), 1)
        served = np.minimum(share * now.demand + share**4 * (now.due - now.demand), now.due)
        served = served.clip(0) + now.joining
        # An exit and an entrance cancel in the usual counts, but not once nothing passes.
        unseen = (now.leaving - now.joining).clip(0, _HIDDEN_RAMP_SHARE * now.demand)
        served[:, :1] += known_or(unseen)
        found[:] = fit(now.leaving, served, np.hypot(p.count_error, now.doubt))
        vague = np.hypot(_IMBALANCE, now.doubt)
        found[UNBALANCED] = fit(now.leaving, served, vague) + _VAGUE / 2 * np.isfinite(
            served + now.leaving
        )
        through = (now.leaving - now.joining_queue).clip(0 if counts else -np.inf)
        busiest, error = np.fmax(now.entering - now.leaving, 0) / 2 + now.leaving, p.count_error
    # In a queue from further on, the count is that queue's, and no other phase explains it better.
    is_clear = known_or(1 - now.slow_after)
    # It may drain from the gap, or fill it, faster than the loss lets vehicles by.
    least = np.minimum(through, known_or(now.entering, np.inf))
    found[ENGULFED] = fit(least, np.minimum(least, passes), error)
    found[ENGULFED] += _VAGUE * is_clear * np.isfinite(through)
    released = fit(busiest, np.maximum(busiest, _LEAST_BETWEEN_WAVES * now.capacity), error)
    found[ENGULFED] += is_clear * released
    found[QUEUED] = fit(through, np.minimum(passes, now.capacity), error)
    # A queue that lets the normal flow pass either station is an everyday one.
    found[QUEUED] += fit(busiest, np.minimum(busiest, RESTRICTED_BELOW * now.capacity), error)
    # The normal capacity may be a guess, and an everyday queue passes nearly what it did before.
    seen = np.maximum(p.kept_in_breakdown * now.peak, p.least_breakdown * now.capacity)
    least = np.minimum(p.least_discharge * now.capacity, seen if counts else np.inf)
    everyday = fit(busiest, np.maximum(busiest, least), error)
    found[QUEUED, :, -1:] = everyday + _VAGUE / 2 * np.isfinite(busiest)
    return found


def updated(belief: Array, fits: Array, has_detour: Array) -> Array:
    """By Bayes's rule. Traffic that goes round a gap may look like any, so it tells nothing."""
    joint = belief * fits
    others = joint[:DIVERTED].sum(axis=(0, 2)) / belief[:DIVERTED].sum(axis=(0, 2))
    joint[DIVERTED] = np.where(has_detour, belief[DIVERTED] * others[:, None], joint[DIVERTED])
    return np.asarray(joint / joint.sum(axis=(0, 2), keepdims=True))
