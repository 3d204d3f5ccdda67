"""From the text of a live source to rows of numbers, each with its station and its time.

A header may come at any line, as it does after a rotation, and holds for the rows below it.
"""

import copy
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from statistics import median_high
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from filterbench.errors import InputError
from filterbench.io.delimited import Layout, find_header, is_word, split_lines
from filterbench.io.table import read_rows
from filterbench.io.times import Offsets, offset_changes
from filterbench.models.traffic.io.detectors import prepared
from filterbench.models.traffic.io.formats import WANTED, check_columns, header_rule, pems_layout
from filterbench.models.traffic.io.gridding import with_flow
from filterbench.models.traffic.io.options import MEASURES, DetectorOptions
from filterbench.models.traffic.io.rows import Rows, is_undated, parse_rows

from .intervals import COLUMNS, Intervals

_VETTED_ROWS, _MOST_NAMED = 60, 10
_DAY = 86_400
_EPOCH = datetime(1970, 1, 1)
# In the hour that repeats, a row that would be later than this belongs to the second pass.
_LEAST_LATE_SECONDS, _MOST_LATE_SECONDS = 600, 1800
# A line that starts with a digit or holds a time is a row, and need not be tried as a header.
_ROW = re.compile(r'"?\d[^,;\t|]*\d"?[,;\t|]|.*\d:\d\d')
_TITLE_LINES, _FEWEST_NAMES = 5, 3


def header_in(line: str, options: DetectorOptions) -> Layout | None:
    return None if _ROW.match(line) else find_header(line, header_rule(options))


class Feed:
    """Parses a source piece by piece. `is_profiled` says that a history fixes the interval."""

    def __init__(
        self,
        layout: Layout,
        options: DetectorOptions,
        stations: list[str],
        is_profiled: bool,
        say: Callable[[str], None],
    ) -> None:
        self._layout, self._is_profiled, self._say = layout, is_profiled, say
        self._numbers = {name: index for index, name in enumerate(stations)}
        self._zone = ZoneInfo(options.timezone) if options.timezone else None
        # A piece is too short to show which of a repeated hour is meant, so `_in_utc` does that.
        self._options = copy.copy(options)
        self._options.timezone = None
        #: Whether the times are UTC, and the offsets that they were written with.
        self.absolute = False
        self.offsets: Offsets = ()
        #: Rows that cannot be read, and rows of stations that the calibration lacks.
        self.unreadable = self.unknown = 0
        self._line, self._header_lines = 1, layout.header_lines
        self._latest_times: list[float] = []
        self._first_rows: pd.DataFrame | None = pd.DataFrame()
        self._impossible_values = self._notes = 0
        self._named: set[str] = set()

    def plain(self) -> dict[str, Any]:
        own = {"line": self._line, "absolute": self.absolute, "unreadable": self.unreadable}
        own |= {"unknown": self.unknown, "header_lines": self._header_lines}
        read_as = {"layout": vars(self._layout), "decimal": self._options.decimal}
        return own | read_as | {"offsets": self.offsets, "latest_times": self._latest_times}

    def restore(self, plain: dict[str, Any], has_started: bool) -> None:
        self._line, self._header_lines = plain["line"], plain["header_lines"]
        self.absolute, self._latest_times = plain["absolute"], plain["latest_times"]
        self.unreadable, self.unknown = plain["unreadable"], plain["unknown"]
        self._layout, self._options.decimal = Layout(**plain["layout"]), plain["decimal"]
        self.offsets = tuple((since, ahead) for since, ahead in plain["offsets"])
        self._first_rows = None if has_started else self._first_rows

    def rows(
        self, text: str, begins_file: bool, intervals: Intervals
    ) -> Iterator[tuple[float, int, list[float]]]:
        """The time, the station's number and the `COLUMNS` of each row in these whole lines."""
        if begins_file and self._line > 1:
            self._begin_file(text)
        for lines, first in self._between_headers(text):
            for rows, is_local, has_no_date in self._parsed(lines, first, intervals):
                frame = with_flow(rows.frame, intervals.seconds)
                self._vet(frame, intervals.seconds)
                values = frame.reindex(columns=COLUMNS).to_numpy(float).tolist()
                for time, name, row in zip(frame.seconds, frame.station, values, strict=True):
                    if (station := self._numbers.get(name)) is None:
                        self._leave_out(name)
                        continue
                    if is_local:
                        time = self._in_utc(time, station, intervals)
                    if has_no_date and self._latest_times:
                        time += _DAY * round((median_high(self._latest_times) - time) / _DAY)
                    self._latest_times = [*self._latest_times, time][-max(len(self._numbers), 3) :]
                    yield time, station, row

    def _leave_out(self, station: str) -> None:
        self.unknown += 1
        if station not in self._named and len(self._named) < _MOST_NAMED:
            self._named.add(station)
            self._say(f"Left out: the station {station}, which the calibration lacks.")

    def _in_utc(self, time: float, station: int, intervals: Intervals) -> float:
        """A local time. In the hour that repeats it is the first, unless the feed is past that."""
        local = _EPOCH + timedelta(seconds=time)
        first, second = (
            (local.replace(tzinfo=self._zone, fold=fold) - _EPOCH.replace(tzinfo=UTC))
            / timedelta(seconds=1)
            for fold in (0, 1)
        )
        if second <= first or not self._latest_times:
            return first
        waited = (intervals.patience + 1) * intervals.seconds
        allowed = min(max(waited, _LEAST_LATE_SECONDS), _MOST_LATE_SECONDS)
        now = median_high(self._latest_times) + intervals.clocks[station].shift * intervals.seconds
        return second if first < now - allowed else first

    # Headers.

    def _begin_file(self, text: str) -> None:
        """A file with no header has the columns of the last. One with a strange header has not."""
        self._line, self._header_lines = 1, 0
        if layout := pems_layout(text):
            self._adopt(layout)
            self._header_lines = layout.header_lines
        elif layout := find_header(text, header_rule(self._options)):
            above = list(split_lines(text))[: layout.header_lines - 1]
            self._header_lines = 0 if any(map(_ROW.match, above)) else len(above)
        else:
            for line in text.splitlines()[:_TITLE_LINES]:
                cells = [cell for cell in re.split(r"\s*[,;\t|]\s*", line.strip()) if cell]
                if len(cells) >= _FEWEST_NAMES and all(map(is_word, cells)):
                    raise InputError(
                        f"the source's new file has the header {line.strip()!r:.200}, and needs "
                        f"one that names {WANTED}. Mend it, and give the same command again"
                    )

    def _between_headers(self, text: str) -> Iterator[tuple[list[str], int]]:
        """Runs of lines, each with the number of its first. Each header is adopted in its turn."""
        lines = list(split_lines(text))
        first, self._line = self._line, self._line + len(lines)
        begin = max(self._header_lines + 1 - first, 0)
        for index in range(begin, len(lines)):
            if layout := header_in(lines[index], self._options):
                yield lines[begin:index], first + begin
                self._adopt(layout)
                begin = index + 1
        yield lines[begin:], first + begin

    def _adopt(self, layout: Layout) -> None:
        old = self._layout
        if (layout.places, layout.delimiter) != (old.places, old.delimiter):
            check_columns(layout, "the source's new header", self._options)
            if layout.delimiter != old.delimiter:
                self._options.decimal = None
            lost = [name for name in MEASURES if name in old.places.keys() - layout.places.keys()]
            self._say(
                f"The source's columns are now {', '.join(layout.places)}."
                + f" Warning: it no longer has {', '.join(lost)}." * bool(lost)
            )
            self._first_rows, self._impossible_values = pd.DataFrame(), 0
        self._layout = layout

    # Rows.

    def _parsed(
        self, lines: list[str], first: int, intervals: Intervals
    ) -> Iterator[tuple[Rows, bool, bool]]:
        """Halves a piece that cannot be read until the bad line is alone, and leaves that out.

        With the rows comes whether their times are by the named zone, and whether they lack a date.
        """
        if not (filled := sum(bool(line.strip()) for line in lines)):
            return
        where, notes = f"the source, line {first}", list[str]()
        try:
            table = read_rows("".join(lines), "the source", self._layout, first)
            # Stray quotation marks may have joined several lines.
            is_joined = len(lines) > 1 and len(table.lines) < filled
            if table.short_rows or table.misfits or is_joined:
                raise InputError(f"{where}: it has too few or too many fields")
            has_no_date = is_undated(table)
            rows = parse_rows(
                table, prepared(table, self._options, whole=False), notes, judge=False
            )
            if table.dropped["with no time or no station"]:
                raise InputError(f"{where}: it has no readable time or no station")
            is_local = self._zone is not None and not rows.absolute
            absolute = rows.absolute or is_local if len(rows.frame) else self.absolute
            if absolute != self.absolute and intervals.start is not None:
                raise InputError(f"{where}: its time must have a zone if the first had, else none")
        except InputError as error:
            if half := len(lines) // 2:
                yield from self._parsed(lines[:half], first, intervals)
                yield from self._parsed(lines[half:], first + half, intervals)
                return
            self.unreadable += 1
            if self.unreadable >= _VETTED_ROWS and intervals.start is None:
                raise
            if self.unreadable <= _MOST_NAMED or self.unreadable % 1000 == 0:
                self._say(f"Left out: {error}")
        else:
            for note in notes:  # Such as of a value that is not a number.
                self._notes += 1
                if self._notes <= _MOST_NAMED or self._notes.bit_count() == 1:
                    self._say(note)
            self.absolute = absolute
            self.offsets = offset_changes([*self.offsets, *rows.offsets]) or self.offsets
            self._impossible_values += rows.missing.total()
            yield rows, is_local, has_no_date

    def _vet(self, frame: pd.DataFrame, interval: float) -> None:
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
        if usual < 0.6 * interval or (self._is_profiled and usual > 1.5 * interval):
            raise InputError(
                f"the source has a reading every {usual:g} s, not every {interval:g} s"
            )
