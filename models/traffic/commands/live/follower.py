"""From lines of a detector file to JSON Lines of estimates.

`Follower` passes the rows of a `Feed` to `Intervals`, screens each interval that closes, and gives
it to the filter.
"""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from filterbench._compat.checkpoints import upgraded_feed
from filterbench.errors import InputError, NewerFormat, SettingError
from filterbench.io.delimited import Layout
from filterbench.io.times import spelled_time
from filterbench.live.session import Live, age
from filterbench.models.traffic.commands.twin_rows import twin_reading
from filterbench.models.traffic.corridor import Corridor
from filterbench.models.traffic.corridor.history.past import joined_offsets
from filterbench.models.traffic.corridor.model import CorridorModel
from filterbench.models.traffic.io.health import Screen, count_impossible, screened
from filterbench.models.traffic.io.options import DetectorOptions
from filterbench.models.traffic.road.clock import Clock
from filterbench.numerics.arrays import Array
from filterbench.plugins.registry import create, lookup
from filterbench.plugins.settings import build
from filterbench.scores.fields import LEVELS

from .feed import Feed
from .intervals import Closed, Intervals, Outage
from .recent import Recent
from .setup import Setup

#: Of the lines, and of what a checkpoint holds about the feed.
FORMAT_VERSION, FEED_VERSION = 1, 2
# Of an outage, the filter runs through the last ten hours: six times the 100 minutes in which a
# corridor's background forgets (`Background.return_min`). The cap is that at 15 s a step.
_AGEING_SECONDS, _MOST_AGEING_STEPS = 36_000, 2400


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
        self._options, stations = build(DetectorOptions, setup.options), setup.wiring["stations"]
        self._intervals = Intervals(len(stations), setup.wiring["interval"], patience)
        self._counts_said = Counter[str]()
        self._contradicted = Counter[str]()
        places = setup.wiring.get("positions_km")
        if places is None and issubclass(lookup("scenario", setup.kind), Corridor):
            # The first release's checkpoints have no `positions_km`.
            places = setup.sections["observation"]["density_at"]
        self._screen = Screen(places, self._intervals.seconds) if places else None
        self._start_filter()
        is_profiled = self._profile is not None
        self._feed = Feed(Layout(**setup.layout), self._options, stations, is_profiled, say)
        self._skipped = 0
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
        if not self.live.step and clock.absolute != self._profile.absolute:
            problem = "its times and the source's must both have a zone, or neither"
            raise SettingError("detectors.history", f"{problem}; or set detectors.timezone")
        self._profile.start = stored["start"] = clock.start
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
        return Clock(start, self._feed.absolute, self._options.timezone, self._feed.offsets)

    def save(self, path: Path, extra: dict[str, Any]) -> None:
        own = {"feed_version": FEED_VERSION, "setup": asdict(self.setup), **self._feed.plain()}
        own |= {"intervals": self._intervals.plain(), "skipped": self._skipped}
        own["screen"] = asdict(self._screen) if self._screen else None
        own["is_guessing"] = self._is_guessing
        own["recent"] = self.recent.plain() if self.recent else None
        own["event_files"] = [[str(p), id_, seen] for (p, id_), seen in self._event_files.items()]
        self.live.save(path, own | extra)

    def restore(self, path: Path) -> None:
        extra = in_present_version(self.live.restore(path), path)
        patience = {"patience": self._intervals.patience}
        self._intervals = Intervals.from_plain(extra["intervals"] | patience)
        self._feed.restore(extra, has_started=self.live.step > 0)
        self._skipped = extra["skipped"]
        self._screen = Screen(**extra["screen"]) if extra.get("screen") else self._screen
        self._is_guessing = extra.get("is_guessing", self._is_guessing and not self.live.step)
        # Skip event files already read, or an undated old report would replace a newer one.
        for name, event_id, seen in extra.get("event_files", ()):
            if seen and (Path(name), event_id) in self._event_files:
                self._event_files[Path(name), event_id] = tuple(seen)
        if self.recent and extra.get("recent"):
            self.recent.restore(extra["recent"])

    def take(self, text: str, begins_file: bool = False) -> Iterator[str]:
        """A JSON line for each interval that these whole lines close."""
        intervals = self._intervals
        intervals.past.is_new_file |= begins_file
        for time, station, values in self._feed.rows(text, begins_file, intervals):
            clock = intervals.clocks[station]
            start, shift, late = intervals.start, clock.shift, intervals.late_rows
            yield from self._estimates(intervals.take(time, station, values))
            name = self.setup.wiring["stations"][station]
            if start is not None and intervals.start is not None and intervals.start != start:
                moved = f"{intervals.start - start:+,.0f} s"
                self._say_seldom("moved", f"Warning: the stations' time has jumped by {moved}")
            elif clock.shift != shift:
                off = f"{clock.shift * intervals.seconds:+,.0f} s"
                said = f"Warning: the clock of {name} is now taken to be off by {off}"
                self._say_seldom(f"clock of {name}", said)
            elif intervals.late_rows > late:
                when = spelled_time(time, self._feed.absolute)
                self._say_seldom("late", f"Left out: {name} at {when}, which came too late")

    def _say_seldom(self, kind: str, message: str) -> None:
        """Say it the first time, and whenever the count of its kind has doubled."""
        self._counts_said[kind] += 1
        if (count := self._counts_said[kind]).bit_count() == 1:
            self._say(message + f" ({count:,} such so far)" * (count > 1) + ".")

    def finish(self) -> Iterator[str]:
        return self._estimates(self._intervals.flush())

    def left_out(self) -> dict[str, int]:
        """How many rows have not been used, since the run began."""
        intervals = self._intervals
        return {
            "late_rows": intervals.late_rows,
            "bad_rows": self._feed.unreadable + intervals.stray_rows,
            "repeated_rows": intervals.repeated_rows,
            "unknown_rows": self._feed.unknown,
        }

    def _estimates(self, closed: Iterable[Closed]) -> Iterator[str]:
        for each in closed:
            self._keep_time()
            self.live.start = self._intervals.start if self._feed.absolute else None
            if isinstance(each, Outage):
                self._pass(each.intervals)
            else:
                self._look_for_events()
                yield self._estimate(each)

    def _pass(self, count: int) -> None:
        """Go through an outage with no lines, at a cost that does not grow with its length."""
        clock, seconds = self.clock, self._intervals.seconds
        steps = self.live.step, self.live.step + count
        span = " to ".join(spelled_time(clock.start + t * seconds, clock.absolute) for t in steps)
        self._say(f"Warning: there are no readings from {span}: {count:,} intervals get no lines.")
        if self.live.start is not None:  # Otherwise an event acts from when it is first seen.
            self._look_for_events()
        aged = min(count, math.ceil(_AGEING_SECONDS / seconds), _MOST_AGEING_STEPS)
        age(self.live, count, aged)
        self._skipped += count
        if self._screen:
            self._screen = Screen(self._screen.positions_km, seconds)
        if self.recent:
            self.recent.forget(self.live.step, count)

    def _estimate(self, values: Mapping[str, Array]) -> str:
        self._count_impossible(values)
        values = screened(values, self._screen.judge(values)) if self._screen else values
        reading = self._reading(values)
        self.live.update(reading)
        end = self.clock.start + self.live.step * self._intervals.seconds
        record: dict[str, Any] = {"format_version": FORMAT_VERSION}
        record["time"] = spelled_time(end, self._feed.absolute)
        record["readings"] = int(np.isfinite(reading).sum())
        record |= self.left_out() | {"skipped_intervals": self._skipped} | self.live.estimate()
        record["forecast"] = self.live.forecast(self._horizons)
        self._is_guessing &= not record["readings"]
        if self._is_guessing:
            for each in (record, *record["forecast"]):
                _blank_summaries(each)
        if self.recent:
            self.recent.add(self.live.moment(), values, self._is_guessing)
        return json.dumps(record, allow_nan=False, separators=(",", ":")) + "\n"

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
        return twin_reading(self.setup.wiring, values)

    def _look_for_events(self) -> None:
        for (path, event_id), seen in self._event_files.items():
            try:
                status = path.stat()
                if (stamp := (status.st_mtime_ns, status.st_size)) == seen:
                    continue
                self._event_files[path, event_id] = stamp
                for note in self.live.add_event(path, event_id):
                    self._say(note)
            except FileNotFoundError:
                self._event_files[path, event_id] = seen
            except OSError as error:  # On Windows its writer may still have it to itself.
                self._event_files[path, event_id] = seen
                self._say_seldom(str(path), f"Warning: cannot read {path} yet: {error.strerror}")
            except InputError as error:  # It may be half written, and is read again if it changes.
                self._say(f"The event is not used: {error}")


def in_present_version(extra: dict[str, Any], path: Path) -> dict[str, Any]:
    """What the checkpoint at `path` holds about the feed."""
    if (version := extra.get("feed_version", 1)) > FEED_VERSION:
        raise NewerFormat(path, version, FEED_VERSION)
    return upgraded_feed(extra) if version == 1 else extra


def _blank_summaries(estimate: dict[str, Any]) -> None:
    for name in ("queue_length", "travel_time"):
        for levels in estimate.get(name, {}).values():
            levels |= dict.fromkeys(LEVELS)
