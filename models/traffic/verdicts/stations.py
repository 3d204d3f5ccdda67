"""A line of stations, their latest readings, and what is known of the gaps between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array, Indices

FLOW, DENSITY, SPEED = range(3)  # In veh/h over all lanes, veh/km/lane and km/h.
REMEMBERED_MINUTES = 50
USUAL_SCATTER = 2.5  # Where none is fitted; about that of real detectors.
_PRESENT_MINUTES = 2  # What counts as now, where intervals are shorter.
_LOST_AFTER_MINUTES = 4
# In critical densities, each with the width of its doubt. Traffic is free below the first, and
# queued above the second if it is also slow.
_FREE_BELOW, _QUEUED_ABOVE, _DENSITY_DOUBT = 1.25, 1.4, 0.08
_SLOW_BELOW, _SPEED_DOUBT = 0.82, 0.03  # Of the free speed.
_STILL_BELOW = 0.02  # Of the normal capacity.


def soft(excess: Array | float, doubt: float) -> Array:
    """From 0 to 1 as `excess` passes 0, by the logistic curve."""
    return np.asarray((1 + np.tanh(np.divide(excess, 2 * doubt))) / 2)


def known_mean(values: Array) -> Array:
    """Along the first axis; NaN where all are."""
    is_known = values == values
    counts = is_known.sum(axis=0)
    return np.asarray(np.where(is_known, values, 0).sum(axis=0) / np.where(counts, counts, np.nan))


def known_or(values: Array, otherwise: float = 0.0) -> Array:
    """With `otherwise` for each NaN. `np.nan_to_num` takes ten times as long on a short array."""
    return np.where(np.isnan(values), otherwise, values)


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

    def intervals(self, minutes: float) -> int:
        return max(1, round(minutes / self.minutes))

    def level(self, flows: Array) -> Array:
        """Over intervals (intervals, stations). Noise that is cut off at 0 would bias a mean."""
        if self.counts:
            return known_mean(flows)
        ordered, known = np.sort(flows, axis=0), np.isfinite(flows).sum(axis=0)
        middle = np.array([(known - 1) // 2, known // 2])
        return np.asarray(np.take_along_axis(ordered, middle, axis=0).mean(axis=0))

    def blank_history(self) -> Array:
        """(intervals, 3, stations), the latest last."""
        return np.full((max(self.intervals(REMEMBERED_MINUTES), 4), 3, len(self.km)), np.nan)

    def queued(self, density: Array, speed: Array) -> Array:
        """The degree to which traffic is queued, from 0 to 1; NaN where nothing is read."""
        slow = known_or(soft(_SLOW_BELOW - speed / self.free_speed, _SPEED_DOUBT), 1)
        degree: Array = soft(density / self.critical - _QUEUED_ABOVE, _DENSITY_DOUBT) * slow
        return degree


class Present:
    """The stations now. `was_standing` says which of them were last seen in a standstill."""

    def __init__(self, line: StationLine, history: Array, was_standing: Array) -> None:
        self.line, self.history = line, history
        recent = known_mean(history[-line.intervals(_PRESENT_MINUTES) :])
        lately = known_mean(history[-line.intervals(_LOST_AFTER_MINUTES) - 1 :])
        self.flow, self.density, self.speed = np.where(np.isnan(recent[DENSITY]), lately, recent)
        self.is_working = np.isfinite(self.density)
        self.is_still = self.flow < _STILL_BELOW * line.capacity
        queued = known_or(line.queued(self.density, self.speed))
        # Vehicles may come to rest between the loops, which then read as an empty road.
        self.is_standing = self.is_still & ((queued > 0.5) | was_standing)
        self.queued = np.where(self.is_standing, 1.0, queued)
        free = soft(_FREE_BELOW - self.density / line.critical, _DENSITY_DOUBT)
        self.free = known_or(free) * ~self.is_standing

    @cached_property
    def working(self) -> Indices:
        return np.flatnonzero(self.is_working)

    @cached_property
    def was_queued(self) -> Array:
        """The degree of that in each remembered interval, (intervals, stations)."""
        return self.line.queued(self.history[:, DENSITY], self.history[:, SPEED])

    def mean_flow(self, minutes: float) -> Array:
        return known_mean(self.history[-self.line.intervals(minutes) :, FLOW])


# What is known of the gaps between stations.

LEAST_ODDS, MOST_ODDS = -6.0, 6.0  # Log odds: no evidence counts for more.
# Of a queue: the density at rest (veh/km/lane) and the waves' speed (km/h), as on most freeways.
JAM_DENSITY, WAVE_KMH = 128.0, 19.0


class Gaps(NamedTuple):
    """What is known of each gap between neighbouring stations, (stations - 1,).

    Where stations between them are lost, several gaps are one, and hold the same values.
    """

    odds: Array
    up: Array  # The working stations before and after it; -1 where there is none.
    down: Array
    began: Array  # The minute at which its queue began.
    backlog: Array  # The vehicles that wait in it.
    usual_net: Array  # veh/h in less out, before its queue began; NaN if that was not seen.
    leaving: Array  # veh/h
    arriving: Array  # veh/h, at the station before it, if the queue covers that; else NaN.
    tail_km: Array
    growth_kmh: Array
    #: The share of the capacity that leaves it, when it is an everyday bottleneck; else 1.
    discharge: Array
    #: The last minute at which it held a queue, apart from those soon after a shock.
    busy_at: Array
    #: Where its bottleneck may lie at the furthest (km): drivers gather speed before they reach it.
    end_km: Array
    #: The vehicles that it had gained, by the counts, when its queue reached the station before it.
    stored: Array

    @classmethod
    def calm(cls, count: int) -> "Gaps":
        blank = cls(*np.full((len(cls._fields), count), np.nan))
        return blank._replace(
            discharge=np.ones(count),
            odds=np.full(count, LEAST_ODDS),
            up=np.full(count, -1.0),
            down=np.full(count, -1.0),
        )

    def likelier_than(self, probability: float) -> list[int]:
        """The gaps that may hold a bottleneck. Of several that are one, it is the first."""
        is_first = self.up == np.arange(len(self.up))
        return list(np.flatnonzero(is_first & (self.probability > probability)).tolist())

    @property
    def probability(self) -> Array:
        """That it holds a bottleneck which has lost capacity."""
        return soft(self.odds, 1)


def queue_density(line: StationLine, flow: Array | float, station: Indices | int | slice) -> Array:
    """Of a queue that carries this flow, in veh/km/lane."""
    congested = JAM_DENSITY - flow / line.lanes[station] / WAVE_KMH
    return np.asarray(np.maximum(congested, 2 * line.critical[station]))
