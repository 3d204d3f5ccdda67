"""A line of stations, and what they have lately read."""

from dataclasses import dataclass
from functools import cached_property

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
