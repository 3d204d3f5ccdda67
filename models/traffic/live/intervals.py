"""Rows that come late, twice or not at all, gathered into one reading for each interval.

What happens depends on the order of the rows alone, never on the clock, so a replay gives the same.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from filterbench.numerics.arrays import Array

COLUMNS = ("flow", "speed", "occupancy", "density", "lanes")
_LONGEST_UNCONFIRMED = 20  # Intervals.
_LONGEST_GAP = 20_000


@dataclass
class Intervals:
    """Intervals close in order: each when every station has reported, or when a row comes that is
    more than `patience` intervals newer. All fields are plain data, for the checkpoint."""

    stations: int
    seconds: float
    patience: int
    #: The time of interval 0, the first that is seen.
    start: float | None = None
    closed: int = 0
    #: [interval, station, *COLUMNS] for the intervals that are still open.
    waiting: list[list[float]] = field(default_factory=list)
    #: A row from far ahead. It may be a slip, so it counts only if the next one agrees.
    leap: list[float] | None = None
    late_rows: int = 0
    stray_rows: int = 0

    def take(
        self, time: float, station: int, values: Sequence[float]
    ) -> Iterator[dict[str, Array]]:
        """Add a row, and give each interval that it closes: every quantity's values (stations,)."""
        if self.start is None:
            # Nor does the first row count until the next agrees with it.
            first, self.leap = self.leap, [time, station, *values]
            if first is None or abs(time - first[0]) > _LONGEST_UNCONFIRMED * self.seconds:
                self.stray_rows += first is not None
                return
            self.start, self.leap = min(time, first[0]), None
            yield from self.take(first[0], int(first[1]), first[2:])
        index = math.floor((time - self.start) / self.seconds + 0.5)
        row, leap, self.leap = [index, station, *values], self.leap, None
        is_far = index - self.closed > _LONGEST_UNCONFIRMED + self.patience
        if leap and is_far and abs(index - leap[0]) <= 1 and index - self.closed < _LONGEST_GAP:
            self.waiting.append(leap)
        else:
            self.stray_rows += leap is not None
            if is_far:
                self.leap = row
                return
        if index < self.closed:
            self.late_rows += 1
            return
        self.waiting = [each for each in self.waiting if each[:2] != row[:2]] + [row]
        while index - self.closed > self.patience or len(self._oldest()) == self.stations:
            yield self._close()

    def flush(self) -> Iterator[dict[str, Array]]:
        """Close whatever is open: no more rows will come."""
        while self.waiting:
            yield self._close()

    def _oldest(self) -> list[list[float]]:
        return [row for row in self.waiting if row[0] == self.closed]

    def _close(self) -> dict[str, Array]:
        values = np.full((self.stations, len(COLUMNS)), np.nan)
        for _, station, *measured in self._oldest():
            values[int(station)] = measured
        self.closed += 1
        self.waiting = [row for row in self.waiting if row[0] >= self.closed]
        return dict(zip(COLUMNS, values.T, strict=True))
