"""From lines of a detector file to JSON Lines of estimates.

`Follower` parses and screens the rows, and `Intervals` gathers them into one reading a step.
"""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import InputError, SettingError
from filterbench.io.delimited import Layout, split_lines
from filterbench.io.table import read_rows
from filterbench.io.times import Offsets, offset_changes, spelled_time
from filterbench.live.session import Live
from filterbench.models.traffic.corridor import Corridor
from filterbench.models.traffic.corridor.history.past import joined_offsets
from filterbench.models.traffic.corridor.model import CorridorModel
from filterbench.models.traffic.io.detectors import prepared
from filterbench.models.traffic.io.gridding import with_flow
from filterbench.models.traffic.io.health import Screen, count_impossible, screened
from filterbench.models.traffic.io.options import DetectorOptions
from filterbench.models.traffic.io.rows import parse_rows
from filterbench.models.traffic.road.clock import Clock
from filterbench.numerics.arrays import Array
from filterbench.plugins.registry import create, lookup
from filterbench.plugins.settings import build
from filterbench.scores.fields import LEVELS

from .recent import Recent
from .setup import Setup

FORMAT_VERSION = 1
_VETTED_ROWS, _MOST_NAMED = 60, 10


class Follower:
    """Feeds a `Live` filter from the lines of a detector file, and gives its estimates."""

    def __init__(
        self,
        setup: Setup,
        patience: int,
        horizons: Sequence[float],
        events: Sequence[tuple[Path, str | None]],
        say: Callable[[str], None],
    ) -> None:
        self.setup, self._horizons, self._say = setup, horizons, say
        self._event_files: dict[tuple[Path, str | None], object] = dict.fromkeys(events)
        self._options, self._layout = build(DetectorOptions, setup.options), Layout(**setup.layout)
        self._numbers = {name: index for index, name in enumerate(setup.wiring["stations"])}
        self._intervals = Intervals(len(self._numbers), setup.wiring["interval"], patience)
        self._absolute, self._line, self._unreadable = False, 1, 0
        self._first_rows: pd.DataFrame | None = pd.DataFrame()
        self._impossible_values = 0
        self._contradicted = Counter[str]()
        places = setup.wiring.get("positions_km")
        if places is None and issubclass(lookup("scenario", setup.kind), Corridor):
            # The first release's checkpoints have no `positions_km`.
            places = setup.sections["observation"]["density_at"]
        self._screen = Screen(places, self._intervals.seconds) if places else None
        self._start_filter()
        self._unknown_stations: set[str] = set()
        self._offsets: Offsets = ()
        # A corridor's first state is only a guess, which may well hold a queue.
        self._is_guessing = not lookup("scenario", setup.kind).knows_start
        #: The last hours, if they are wanted.
        self.recent: Recent | None = None

    def _start_filter(self) -> None:
        sections = self.setup.sections
        model = create("model", sections["model"])
        self._profile = model.habits if isinstance(model, CorridorModel) else None
        self._sensors = create("observation", sections["observation"], model)
        method = create("filter", sections["filter"])
        self.live = Live(method, model, self._sensors, seed=self.setup.seed)

    def _keep_time(self) -> None:
        """Align the historical profile with the feed's clock, and keep that for a checkpoint."""
        if self._profile is None:
            return
        clock, stored = self.clock, self.setup.sections["model"]["habits"]
        if not self.live.step:
            if clock.absolute != self._profile.absolute:
                problem = "its times and the source's must both have a zone, or neither"
                raise SettingError("detectors.history", f"{problem}; or set detectors.timezone")
            stored["start"] = clock.start
        # How far the source has been read ahead must not change a forecast.
        end = clock.start + (self.live.step + 1) * self._intervals.seconds
        begun = tuple(each for each in clock.offsets if each[0] < end)
        offsets = joined_offsets(tuple(self._profile.offsets), begun) or self._profile.offsets
        self._profile.offsets = stored["offsets"] = list(offsets)
        if not self.live.step:
            self._start_filter()  # Its first members are the usual traffic of that time.

    @property
    def clock(self) -> Clock:
        start = self._intervals.start or 0.0
        return Clock(start, self._absolute, self._options.timezone, self._offsets)

    def save(self, path: Path, extra: dict[str, Any]) -> None:
        own = {
            "setup": asdict(self.setup),
            "intervals": asdict(self._intervals),
            "line": self._line,
        }
        own |= {"absolute": self._absolute, "unreadable": self._unreadable}
        own["screen"] = asdict(self._screen) if self._screen else None
        own |= {"offsets": self._offsets, "is_guessing": self._is_guessing}
        own["recent"] = self.recent.plain() if self.recent else None
        own["event_files"] = [[str(p), id_, seen] for (p, id_), seen in self._event_files.items()]
        self.live.save(path, own | extra)

    def restore(self, path: Path) -> None:
        extra = self.live.restore(path)
        self._intervals = Intervals(**extra["intervals"] | {"patience": self._intervals.patience})
        self._absolute, self._line = extra["absolute"], extra["line"]
        self._unreadable = extra["unreadable"]
        self._screen = Screen(**extra["screen"]) if extra.get("screen") else self._screen
        self._first_rows = None if self.live.step else self._first_rows
        self._offsets = tuple((since, ahead) for since, ahead in extra.get("offsets", ()))
        self._is_guessing = extra.get("is_guessing", self._is_guessing and not self.live.step)
        # Skip event files already read, or an undated old report would replace a newer one.
        for name, event_id, seen in extra.get("event_files", ()):
            if seen and (Path(name), event_id) in self._event_files:
                self._event_files[Path(name), event_id] = tuple(seen)
        if self.recent and extra.get("recent"):
            self.recent.restore(extra["recent"])

    def take(self, text: str) -> Iterator[str]:
        """A JSON line for each interval that these whole lines close."""
        header = max(self._layout.header_lines + 1 - self._line, 0)
        lines = list(split_lines(text))
        self._line += len(lines)
        for frame in self._frames(lines[header:], self._line - len(lines[header:])):
            frame = with_flow(frame, self._intervals.seconds)
            self._vet(frame)
            values = frame.reindex(columns=COLUMNS).to_numpy(float).tolist()
            for time, station, row in zip(frame.seconds, frame.station, values, strict=True):
                if station in self._numbers:
                    yield from self._estimates(
                        self._intervals.take(time, self._numbers[station], row)
                    )
                elif (
                    self._profile
                    and station not in self._unknown_stations
                    and len(self._unknown_stations) < _MOST_NAMED
                ):
                    self._unknown_stations.add(station)
                    self._say(f"Left out: the station {station}, which the calibration lacks.")

    def _vet(self, frame: pd.DataFrame) -> None:
        """Refuse a source whose first rows are not what the calibration was made for."""
        if self._first_rows is None or not len(frame):
            return
        self._first_rows = rows = pd.concat([self._first_rows, frame])
        if len(rows) < max(_VETTED_ROWS, 3 * len(self._numbers)):
            return
        self._first_rows, own = None, rows[rows.station.isin(self._numbers)]
        if not len(own):
            names = ", ".join(list(self._numbers)[:5])
            raise InputError(f"the source has none of the expected stations ({names}, ...)")
        if self._impossible_values > len(rows) / 2:
            raise InputError("most of the source's rows hold impossible values: check their units")
        steps = own.groupby("station").seconds.diff()
        usual = steps[steps > 0].median()
        # Slower readings could count as gaps, but the history's noise would be wrong for them.
        is_slower = self._profile is not None and usual > 1.5 * self._intervals.seconds
        if usual < 0.6 * self._intervals.seconds or is_slower:
            expected = f"{self._intervals.seconds:g} s"
            raise InputError(f"the source has a reading every {usual:g} s, not every {expected}")

    def finish(self) -> Iterator[str]:
        return self._estimates(self._intervals.flush())

    def _frames(self, lines: list[str], first: int) -> Iterator[pd.DataFrame]:
        """Halves a piece that cannot be read until the bad line is alone, and leaves that out."""
        if not lines:
            return
        try:
            table = read_rows("".join(lines), "the source", self._layout, first)
            if table.short_rows or table.misfits:
                raise InputError(f"the source, line {first}: it has too few or too many fields")
            rows = parse_rows(table, prepared(table, self._options, whole=False), [], judge=False)
            if table.dropped["with no time or no station"]:
                raise InputError(f"the source, line {first}: it has no readable time or no station")
        except InputError as error:
            half = len(lines) // 2
            if half:
                yield from self._frames(lines[:half], first)
                yield from self._frames(lines[half:], first + half)
                return
            self._unreadable += 1
            if self._unreadable >= _VETTED_ROWS and self._intervals.start is None:
                raise
            if self._unreadable <= 10 or self._unreadable % 1000 == 0:
                self._say(f"Left out: {error}")
        else:
            self._absolute = rows.absolute if len(rows.frame) else self._absolute
            self._offsets = offset_changes([*self._offsets, *rows.offsets]) or self._offsets
            self._impossible_values += rows.missing.total()
            yield rows.frame

    def _estimates(self, closed: Iterable[dict[str, Array]]) -> Iterator[str]:
        intervals = self._intervals
        for values in closed:
            assert intervals.start is not None
            self._keep_time()
            self.live.start = intervals.start if self._absolute else None
            self._look_for_events()
            self._count_impossible(values)
            values = screened(values, self._screen.judge(values)) if self._screen else values
            reading = self._reading(values)
            self.live.update(reading)
            end = intervals.start + self.live.step * intervals.seconds
            record: dict[str, Any] = {"format_version": FORMAT_VERSION}
            record["time"] = spelled_time(end, self._absolute)
            record |= {
                "readings": int(np.isfinite(reading).sum()),
                "late_rows": intervals.late_rows,
            }
            record |= {"bad_rows": self._unreadable + intervals.stray_rows, **self.live.estimate()}
            record["forecast"] = self.live.forecast(self._horizons)
            self._is_guessing &= not record["readings"]
            if self._is_guessing:
                for each in (record, *record["forecast"]):
                    _blank_summaries(each)
            if self.recent:
                self.recent.add(self.live.moment(), values, self._is_guessing)
            yield json.dumps(record, allow_nan=False, separators=(",", ":")) + "\n"

    def _count_impossible(self, values: Mapping[str, Array]) -> None:
        """Report impossible values at the first, and whenever their count has doubled."""
        for why, count in count_impossible(values, np.array(bool(self._screen))).items():
            before = self._contradicted[why]
            self._contradicted[why] += count
            if (before + count).bit_length() > before.bit_length():
                self._say(f"Missing readings so far: {before + count:,} {why}.")

    def _reading(self, values: Mapping[str, Array]) -> Array:
        """One interval's reading, from each quantity's values (stations,)."""
        if issubclass(lookup("scenario", self.setup.kind), Corridor):
            return Corridor.reading(self.setup.wiring, self._sensors, values)
        # A twin's sensor has one row, with a value in the one column of its kind.
        reading: Array = np.fmax.reduce([values[name] for name in ("density", "speed", "flow")])
        return reading

    def _look_for_events(self) -> None:
        for (path, event_id), seen in self._event_files.items():
            if (
                not path.exists()
                or (stamp := (path.stat().st_mtime_ns, path.stat().st_size)) == seen
            ):
                continue
            self._event_files[path, event_id] = stamp
            try:
                for note in self.live.add_event(path, event_id):
                    self._say(note)
            except InputError as error:  # It may be half written, and is read again if it changes.
                self._say(f"The event is not used: {error}")


def _blank_summaries(estimate: dict[str, Any]) -> None:
    for name in ("queue_length", "travel_time"):
        for levels in estimate.get(name, {}).values():
            levels |= dict.fromkeys(LEVELS)


# Rows that come late, twice or not at all, gathered into one reading for each interval.
#
# What happens depends on the order of the rows alone, never on the clock, so a replay gives the
# same.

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
    #: A row from far ahead. It may be a typing error, so it counts only if the next one agrees.
    leap: list[float] | None = None
    late_rows: int = 0
    stray_rows: int = 0

    def take(
        self, time: float, station: int, values: Sequence[float]
    ) -> Iterator[dict[str, Array]]:
        """Add a row, and give each interval that it closes: every quantity's values (stations,)."""
        if self.start is None:
            # The first row, too, counts only when the next agrees.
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
