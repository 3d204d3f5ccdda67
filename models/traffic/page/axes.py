"""Where things go on a chart. Places are in percent, so that charts fit any screen."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from filterbench.numerics.arrays import Array

from ..bridges.clock import Clock
from .view import View

_DAY = 1440
_TICK_MINUTES = (
    1,
    2,
    5,
    10,
    15,
    30,
    60,
    120,
    180,
    360,
    720,
    *(_DAY * n for n in (1, 2, 7, 14, 28)),
)
_MOST_TICKS = 8
_ZONE_MINUTES = 15  # Every zone is a multiple of this from UTC.


class Tick(NamedTuple):
    percent: float
    text: str
    #: A narrow chart leaves out those of rank 2, and a narrower one those of rank 1 too.
    rank: int = 0


class Timeline:
    """From one of the model's minutes to another, by the readings' clock."""

    def __init__(self, clock: Clock, first: float, last: float) -> None:
        self.clock, self.first, self.last = clock, first, last
        self._has_days = clock.at(first).date() != clock.at(last).date()
        self.ticks = self._ticks()

    @classmethod
    def of(cls, view: View, with_forecast: bool = True) -> "Timeline":
        last = (view.ahead if with_forecast and view.ahead else view.past).minutes[-1]
        return cls(view.signs.clock, view.past.minutes[0] - view.step_minutes, last)

    def percent(self, minutes: Array | float) -> Array:
        share = (np.array(minutes) - self.first) / (self.last - self.first)
        return np.asarray(np.round(100 * share, 2))

    def day(self, minute: float) -> str:
        at = self.clock.at(minute)
        return (
            f"{at:%a} {at.day} {at:%b}" if self.clock.is_dated else f"day {at.timetuple().tm_yday}"
        )

    def when(self, minute: float) -> str:
        """The time, with the day if there are several."""
        return f"{self.day(minute)} " * self._has_days + f"{self.clock.at(minute):%H:%M}"

    def in_full(self, minute: float) -> str:
        at = self.clock.at(minute)
        return (
            f"{self.day(minute)} {at.year}, {at:%H:%M}"
            if self.clock.is_dated
            else self.when(minute)
        )

    def span(self, first: float, last: float) -> str:
        if self.day(first) != self.day(last):
            return f"{self.when(first)} to {self.when(last)}"
        return f"{self.when(first)} to {self.clock.at(last):%H:%M}"

    def multiples(self, step: int) -> list[float]:
        """The minutes at which the clock shows a multiple of `step` minutes."""
        grid, start = math.gcd(step, _ZONE_MINUTES), self.clock.start / 60
        lowest = math.ceil((start + self.first) / grid - 1e-6) * grid - start
        minutes = np.arange(lowest, self.last + 1e-6, grid).tolist()
        return [
            minute
            for minute, at in zip(minutes, map(self.clock.at, minutes), strict=True)
            if ((at.toordinal() - 1) * _DAY + at.hour * 60 + at.minute) % step == 0
        ]

    def days(self) -> list["Timeline"]:
        ends = sorted({self.first, *self.multiples(_DAY), self.last})
        return [Timeline(self.clock, *each) for each in pairwise(ends)]

    def _ticks(self) -> list[Tick]:
        least = (self.last - self.first) / _MOST_TICKS
        step = next((s for s in _TICK_MINUTES if s >= least), _DAY * math.ceil(least / _DAY))
        ticks, minutes = [], self.multiples(step)
        roundest = self.multiples(2 * step) or minutes
        for minute in minutes:
            text = f"{self.clock.at(minute):%H:%M}"
            is_day = text == "00:00" and self._has_days
            places = [k for k, each in enumerate(roundest) if math.isclose(each, minute)]
            rank = places[0] % 2 if places else 2
            text = self.day(minute) if is_day else text
            ticks.append(Tick(float(self.percent(minute)), text, rank))
        return ticks


def round_values(low: float, high: float, most: int) -> Array:
    """Round numbers that enclose a range."""
    return np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))


def spread_out(places: Array, gap: float) -> Array:
    """Rising places in percent, moved so that labels are `gap` apart and stay on the chart."""
    steps = gap * np.arange(len(places))
    down = np.maximum.accumulate(places - steps)
    up = np.minimum.accumulate((places - steps)[::-1])[::-1]
    return np.asarray(((down + up) / 2).clip(gap / 2, 100 - gap * (len(places) - 0.5)) + steps)
