"""Rows that come late, twice, by a wrong clock or not at all, gathered into intervals.

The time is the stations' consensus: the median of the latest times of those that still report.
What happens depends on the order of the rows alone, never on the computer's clock, so a replay
gives the same. Each row ends in one interval or in one count. All fields are plain data, for the
checkpoint.
"""

import math
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from statistics import median_low
from typing import Any, NamedTuple, Self

import numpy as np

from filterbench.numerics.arrays import Array

COLUMNS = ("flow", "speed", "occupancy", "density", "lanes")
#: An outage of more intervals is passed in one piece. It is three hours of 30-second readings.
LONGEST_FILLED_GAP = 360
# The next four are in intervals. They are our choices, and were not fitted to any feed.
_NEAR = 20  # Times as close as this bear each other out.
_STEADY = 3  # A station's clock is corrected once it has been off by the same for so long.
_CONTRADICTIONS = 4  # New values under old times for so long mean a clock that was set back.
_UNSEEN = 10  # And so do old times that had no readings, if nothing newer comes for so long.
_MOST_SAMPLES, _MOST_GAPS = 400, 20  # Few enough to write with every checkpoint.
# In a new file, only times this long before the start are of a clock that was reset.
_RESET_SECONDS = 365 * 86_400

#: [time or interval, station, *COLUMNS]
Row = list[float]


class Outage(NamedTuple):
    intervals: int


#: Each quantity's values (stations,) in one interval, or many intervals with none.
Closed = dict[str, Array] | Outage


@dataclass
class StationClock:
    #: The interval of its latest row that was not late, and the round in which that came.
    latest: int | None = None
    heard: int = 0
    #: By how many intervals its times are ahead of the consensus.
    shift: int = 0
    #: [its interval, the others'] for its latest rows, as long as they disagree with the others.
    disagreements: list[list[int]] = field(default_factory=list)
    #: Whether its clock or the consensus has jumped. If not, old times may be a delay on the way.
    has_jumped: bool = False
    #: Whether it reports an interval before any other station does.
    is_first: bool = False


@dataclass
class Past:
    """Tells rows that are sent again from new rows by a clock that was set back."""

    #: [time, station, checksum] of one row in an interval. Older ones are thinned out.
    samples: list[list[float]] = field(default_factory=list)
    #: [from, to] for the times that are known to have had no readings.
    gaps: list[list[float]] = field(default_factory=list)
    #: Nor had any before this time, if it is known.
    earliest: float | None = None
    #: Whether a new file has had only late rows so far. It may hold more of the past than the last.
    is_new_file: bool = False
    #: The latest of an unbroken run of late rows, and what the whole run has shown.
    run: list[Row] = field(default_factory=list)
    same: int = 0
    different: int = 0
    unseen: list[int] = field(default_factory=list)

    def remember(self, time: float, station: int, values: Sequence[float]) -> None:
        self.samples.append([time, station, _checksum(values)])
        if len(self.samples) > _MOST_SAMPLES:
            del self.samples[1 : _MOST_SAMPLES // 2 : 2]

    def remember_gap(self, first: float, last: float) -> None:
        self.gaps.append([first, last])
        del self.gaps[:-_MOST_GAPS]

    def add_late(self, row: Row, index: int, seconds: float, most_rows: int) -> None:
        time, station, *values = row
        self.run = [*self.run[1 - most_rows :], row]
        sums = [c for at, s, c in self.samples if s == station and abs(at - time) <= seconds / 2]
        if _checksum(values) in sums:
            self.same += 1
        elif sums:
            self.different += 1
        elif index not in self.unseen and self._had_no_readings(time):
            self.unseen = [*self.unseen[1 - _UNSEEN :], index]

    def _had_no_readings(self, time: float) -> bool:
        if self.earliest is not None and time < self.earliest - _RESET_SECONDS * self.is_new_file:
            return True
        return any(first < time < last for first, last in self.gaps)

    def go_back(self, time: float) -> None:
        """Readings go on from this time."""
        self.gaps = [[first, time if first < time < last else last] for first, last in self.gaps]
        if self.earliest is not None and time < self.earliest:
            self.earliest = time

    def end_run(self) -> None:
        self.is_new_file = False
        self.run, self.same, self.different, self.unseen = [], 0, 0, []

    @property
    def shows_new_rows(self) -> bool:
        # Light traffic may give the same values by chance, so a few matches are outweighed.
        is_contradicted = self.different >= _CONTRADICTIONS + 2 * self.same
        return is_contradicted or (len(self.unseen) >= _UNSEEN and not self.same)


def _checksum(values: Sequence[float]) -> int:
    return zlib.crc32(np.nan_to_num(np.array(values, "<f8"), nan=-1).round(3).tobytes())


@dataclass
class Intervals:
    """Intervals close in order: each when every station has reported, or when the consensus is
    more than `patience` intervals newer."""

    stations: int
    seconds: float
    patience: int
    #: The time of interval 0. It moves when the consensus is set back.
    start: float | None = None
    closed: int = 0
    #: The rows, by time, from which the start is yet to be agreed.
    first_rows: list[Row] = field(default_factory=list)
    #: The rows, by interval, of the intervals that are still open.
    waiting: list[Row] = field(default_factory=list)
    late_rows: int = 0
    #: Rows from ahead that nothing bore out, and rows that a later one replaced.
    stray_rows: int = 0
    repeated_rows: int = 0
    #: A round ends when a station reports again. This counts time without trusting any clock.
    round: int = 0
    clocks: list[StationClock] = field(default_factory=list)
    past: Past = field(default_factory=Past)

    def __post_init__(self) -> None:
        self.clocks = self.clocks or [StationClock() for _ in range(self.stations)]

    def plain(self) -> dict[str, Any]:
        own = vars(self) | {"clocks": list(map(asdict, self.clocks))}
        return own | {"past": vars(self.past)}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {"past": Past(**plain["past"])}
        parts["clocks"] = [StationClock(**each) for each in plain["clocks"]]
        return cls(**plain | parts)

    def take(self, time: float, station: int, values: Sequence[float]) -> Iterator[Closed]:
        """Add a row, and give what it closes."""
        if self.start is None:
            self.first_rows.append([time, station, *values])
            yield from self._begin(is_last=False)
            return
        clock, index = self.clocks[station], self._corrected(time, station)
        if index < self.closed:
            self.late_rows += 1
            most = 2 * _UNSEEN * self.stations
            self.past.add_late([time, station, *values], index, self.seconds, most)
            if self.past.shows_new_rows and self._is_majority({r[1] for r in self.past.run}):
                yield from self._set_back()
            return
        self.past.end_run()
        self._wait([index, station, *values])
        if clock.latest is not None and index > clock.latest and clock.heard == self.round:
            self.round += 1
        if index != clock.latest:
            clock.latest, clock.heard = index, self.round
        yield from self._close_due()

    def flush(self) -> Iterator[Closed]:
        """Close whatever is open: no more rows will come."""
        if self.start is None:
            yield from self._begin(is_last=True)
        votes = self._votes()
        now = median_low(votes) if votes else self.closed
        if sum(abs(row[0] - now) <= _NEAR for row in self.waiting) < 2:
            now = self.closed
        yield from self._close_up_to(max(now, self.closed) + _NEAR + self.patience)

    def _begin(self, is_last: bool) -> Iterator[Closed]:
        """Agree on the start, once all stations have reported or one has reported again."""
        rows = self.first_rows
        heard = len({row[1] for row in rows})
        if not rows or not (is_last or heard == self.stations or heard < len(rows)):
            return
        middle = median_low({row[1]: row[0] for row in rows}.values())
        apart = [abs(row[0] - middle) / self.seconds for row in rows]
        if sum(each <= _NEAR for each in apart) < 2 and not is_last:
            self.stray_rows += len(rows[: -2 * self.stations])
            del rows[: -2 * self.stations]
            return
        near = [row[0] for row, each in zip(rows, apart, strict=True) if each < self.patience + 1.5]
        self.start, self.first_rows = min(near[:2]), []
        self.past.earliest = self.start
        self.clocks[int(rows[0][1])].is_first = True
        for station in {int(row[1]) for row in rows if self._index(row[0]) >= 0}:
            self.clocks[station].latest, self.clocks[station].heard = -1, -1
        for time, own, *values in rows:
            yield from self.take(time, int(own), values)

    # The stations' clocks.

    def _index(self, time: float) -> int:
        assert self.start is not None
        return math.floor((time - self.start) / self.seconds + 0.5)

    def _reporting(self) -> dict[int, int]:
        """The latest interval of each station that has not fallen silent."""
        return {
            station: clock.latest
            for station, clock in enumerate(self.clocks)
            if clock.latest is not None and self.round - clock.heard <= self.patience + 2
        }

    def _votes(self) -> list[int]:
        return list(self._reporting().values())

    def _is_majority(self, stations: set[float]) -> bool:
        reporting = self._reporting()
        return 2 * len(stations & reporting.keys()) > len(reporting)

    def _corrected(self, time: float, station: int) -> int:
        """A row's interval by the consensus. It learns from the row how far its clock is off."""
        clock, stamped, reach = self.clocks[station], self._index(time), self.patience + 1
        others = [at for other, at in self._reporting().items() if other != station]
        now = max((at for at in others if at <= self.closed + reach), default=None)
        index = stamped - clock.shift
        if now is None:
            return index
        if abs(stamped - now) <= reach and abs(stamped - now) < abs(index - now) - 1:
            clock.shift, clock.has_jumped, clock.disagreements = 0, True, []
            return stamped
        if self.closed <= index <= now + reach:
            clock.disagreements, clock.has_jumped = [], bool(clock.shift)
            clock.is_first = index > now
            return index
        if clock.latest is not None and index < min(clock.latest, self.closed):
            clock.has_jumped |= not clock.disagreements
        # A steady lead grows at the others' pace. Rows that come in a burst have none.
        earlier = [pair for pair in clock.disagreements if abs(pair[0] - pair[1] - index + now) < 2]
        if not earlier or (now > earlier[-1][1] and index > earlier[-1][0]):
            earlier.append([index, now])
        clock.disagreements = earlier[-_STEADY:]
        if len(earlier) < _STEADY or (index < self.closed and not clock.has_jumped):
            return index
        present = max(now + clock.is_first, self.closed)
        self._shift(station, index - present)
        return present

    def _shift(self, station: int, lead: int) -> None:
        """Correct a station's clock, and its waiting rows, by `lead` intervals."""
        clock = self.clocks[station]
        first = clock.disagreements[0][0] if lead > 0 else math.inf
        moved = [row for row in self.waiting if row[1] == station and row[0] >= first]
        self.waiting = [row for row in self.waiting if row[1] != station or row[0] < first]
        for index, *rest in moved:
            if index - lead < self.closed:
                self.late_rows += 1
            else:
                self._wait([index - lead, *rest])
        clock.shift, clock.disagreements = clock.shift + lead, []
        # If most clocks are off by the same, theirs is the time.
        heard = [each for each in self.clocks if self.round - each.heard <= _NEAR + self.patience]
        shift, count = Counter(each.shift for each in heard or [clock]).most_common(1)[0]
        if shift and 2 * count > max(len(heard), 2):
            assert self.start is not None
            self.start += shift * self.seconds
            for each in self.clocks:
                each.shift -= shift

    def _set_back(self) -> Iterator[Closed]:
        """Go on from the times of the late rows, which are then not late."""
        assert self.start is not None
        indices = [self._index(t) - self.clocks[int(s)].shift for t, s, *_ in self.past.run]
        now = median_low(indices[-self.stations :])
        rows = [
            (index, row)
            for index, row in zip(indices, self.past.run, strict=True)
            if abs(index - now) <= _UNSEEN + 1
        ]
        self.late_rows -= len(rows)
        self.past.end_run()
        yield from self._close_up_to(self.closed + self.patience + 1)
        self.start += (min(index for index, _ in rows) - self.closed) * self.seconds
        self.past.go_back(self.start + self.closed * self.seconds)
        for clock in self.clocks:
            clock.latest = None if clock.latest is None else self.closed - 1
            clock.has_jumped, clock.disagreements = True, []
        for _, (time, station, *values) in rows:
            yield from self.take(time, int(station), values)

    # Waiting rows, and closing their intervals.

    def _wait(self, row: Row) -> None:
        kept = [each for each in self.waiting if each[:2] != row[:2]]
        self.repeated_rows += len(self.waiting) - len(kept)
        # Its station's rows from further ahead were slips. Nor may its rows pile up without end.
        reach = self.patience + 1
        ahead = [each[0] for each in kept if each[1] == row[1] and each[0] > self.closed + reach]
        slips = {at for at in ahead if at > row[0] + reach} | set(ahead[: -_NEAR - reach])
        self.stray_rows += len(slips)
        self.waiting = [each for each in kept if each[1] != row[1] or each[0] not in slips] + [row]

    def _consensus(self) -> int:
        """The present interval. A leap counts only as far as a later time bears it out."""
        now = median_low(self._votes())
        if now <= self.closed + self.patience + 1:
            return now
        # Only stations that are part of the leap can bear it out.
        times = sorted({int(row[0]) for row in self.waiting if row[0] <= now})
        return times[-2] if len(times) > 1 else self.closed

    def _close_due(self) -> Iterator[Closed]:
        while True:
            overdue = self._consensus() - self.patience - self.closed
            if overdue <= 0 and len(self._oldest()) < self.stations:
                return
            if overdue > 1:
                for clock in self.clocks:
                    clock.has_jumped = True
            yield from self._close_next(most=max(overdue, 1))

    def _close_up_to(self, last: int) -> Iterator[Closed]:
        """Close the intervals that have rows. Rows from beyond `last` are strays."""
        self.stray_rows += sum(row[0] > last for row in self.waiting)
        self.waiting = [row for row in self.waiting if row[0] <= last]
        while self.waiting:
            yield from self._close_next(most=last + 1 - self.closed)

    def _oldest(self) -> list[Row]:
        return [row for row in self.waiting if row[0] == self.closed]

    def _close_next(self, most: int) -> Iterator[Closed]:
        """Close the oldest interval; or, if that has no rows, up to `most` that have none."""
        assert self.start is not None
        time, values = self.start + self.closed * self.seconds, self._blank()
        if rows := self._oldest():
            for _, station, *measured in rows:
                values[int(station)] = measured
            # The busiest station's values are the least likely to come again by chance.
            _, station, *measured = max(rows, key=lambda row: np.nansum(row[2:]))
            shift = self.clocks[int(station)].shift
            self.past.remember(time + shift * self.seconds, int(station), measured)
            self.closed += 1
            self.waiting = [row for row in self.waiting if row[0] >= self.closed]
            yield dict(zip(COLUMNS, values.T, strict=True))
            return
        empty = min([most, *(int(row[0]) - self.closed for row in self.waiting)])
        if empty > _UNSEEN:
            self.past.remember_gap(time - self.seconds / 2, time + empty * self.seconds)
        if empty > LONGEST_FILLED_GAP:
            self.closed += empty
            yield Outage(empty)
            return
        for _ in range(empty):
            self.closed += 1
            yield dict(zip(COLUMNS, self._blank().T, strict=True))

    def _blank(self) -> Array:
        return np.full((self.stations, len(COLUMNS)), np.nan)
