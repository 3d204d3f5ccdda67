"""`--page`: an HTML file that shows the road now, and warns when it is out of date."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

from filterbench.errors import SettingError
from filterbench.io.storage import write_atomically
from filterbench.io.times import spelled_time

from .follower import Follower
from .recent import Recent

_REFRESH_SECONDS = 10
# The page of every release has this below its styles.
_MARK, _MARK_WITHIN_BYTES = b'<div id="state" role="status">\n<p id="current">', 1 << 18
# The file is rewritten this often even with no news, so that an old one means a dead process.
_HEARTBEAT_SECONDS, _DEAD_SECONDS = 10, 60
# A catch-up waits this many times as long as the last drawing took, before it draws again.
_WORK_PER_DRAWING, _LEAST_BUSY_SECONDS = 30, 5
_QUIET_INTERVALS, _LEAST_QUIET_SECONDS = 3, 60
_USUAL_DELAY_SECONDS = 600  # An agency's feed may be this late, and still be sound.
_FURTHEST_BEHIND_SECONDS = 12 * 3600  # Of any local clock, from UTC.


class Alarm(NamedTuple):
    """The page is stale from `due` on, because of what happened at `since`. Both are Unix times."""

    due: float
    since: float | None
    text: str


class StatusPage:
    """Keeps the page current. With no path it does nothing."""

    def __init__(self, path: Path | None, source: str, say: Callable[[str], None]) -> None:
        self._path, self._source, self._say = path, source, say
        self._follower: Follower | None = None
        self._minutes_ahead, self._patience = 0.0, 0
        self._road, self._latest, self._drawn_step = "", "", 0
        self._next_drawing = self._next_writing = 0.0
        self._is_failing = False

    def __enter__(self) -> Self:
        if self._path and self._path.exists():
            with self._path.open("rb") as file:
                start = file.read(_MARK_WITHIN_BYTES)
            if start and _MARK not in start:
                problem = f"{self._path} is not a page of filterbench live"
                raise SettingError("--page", f"{problem}. It is left alone; name a new file")
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._path and (self._next_writing or not kind):
            # After a failure the filter may be half way through a step.
            if not kind:
                self._draw()
            is_failure = kind is not None and issubclass(kind, Exception)
            self._write("stopped with an error" if is_failure else "ended")

    def watch(self, follower: Follower, minutes_ahead: float, patience: int) -> None:
        if self._path:
            follower.recent = Recent(follower.setup, follower.live.moment())
            self._follower, self._minutes_ahead, self._patience = follower, minutes_ahead, patience

    def tick(self, is_idle: bool = False) -> None:
        """Call it often. It draws and writes only when that is due."""
        if self._path is None:
            return
        began = time.monotonic()
        if (is_idle or began >= self._next_drawing) and self._draw():
            rest = _WORK_PER_DRAWING * (time.monotonic() - began)
            self._next_drawing = began + max(rest, _LEAST_BUSY_SECONDS)
        elif began < self._next_writing:
            return
        self._write()

    def _draw(self) -> bool:
        """Draw the road, and say whether there was a new step to draw."""
        from filterbench.models.traffic.views.charts import Timeline
        from filterbench.models.traffic.views.page import road_markup

        follower = self._follower
        if not follower or not follower.recent or follower.live.step == self._drawn_step:
            return False
        recent, self._drawn_step = follower.recent, follower.live.step
        if view := recent.view(follower.live.moment(), follower.clock, self._minutes_ahead):
            self._road = road_markup(view).html
            when = Timeline.of(view).in_full(recent.read_step * view.step_minutes)
            self._latest = f"{when} {follower.clock.name}".strip()
        return True

    def _alarms(self, now: float, ending: str) -> list[Alarm]:
        dead = now + _DEAD_SECONDS
        alarms = [Alarm(dead, now, "filterbench live has stopped writing this page")]
        if ending:
            alarms = [Alarm(0, now, f"This page will not change: filterbench live {ending}")]
        if not self._latest or not self._follower or not (recent := self._follower.recent):
            return alarms
        interval, clock = self._follower.setup.wiring["interval"], self._follower.clock
        quiet = max(_QUIET_INTERVALS * interval, _LEAST_QUIET_SECONDS)
        # An alarm due after `dead` is left out: by then the process itself may have died.
        if not ending and (due := recent.read_at + quiet) < dead:
            alarms.append(Alarm(due, recent.read_at, "The source has gone quiet"))
        if clock.is_dated:
            latest = clock.start + recent.read_step * interval
            due = latest + quiet + self._patience * interval + _USUAL_DELAY_SECONDS
            due += 0 if clock.absolute else _FURTHEST_BEHIND_SECONDS
            text = f"The readings are old: they end at {self._latest}"
            alarms.append(Alarm(due, latest if clock.absolute else None, text))
        return alarms

    def _current(self) -> str:
        if not self._latest or not self._follower or not (recent := self._follower.recent):
            return "Waiting for enough readings to start. Nothing is known of the road yet."
        reporting = f"{recent.reporting} of {recent.stations} stations report"
        return f"Live. The latest readings are of {self._latest}; {reporting}."

    def _write(self, ending: str = "") -> None:
        from filterbench.models.traffic.views.page import templates

        assert self._path is not None
        now = time.time()
        alarms = self._alarms(now, ending)
        page = (
            templates()
            .get_template("status.html.jinja")
            .render(
                source=self._source,
                road=self._road,
                current=self._current(),
                alarms=alarms,
                is_waiting=not self._road,
                is_stale=any(alarm.due <= now for alarm in alarms),
                written=now,
                written_utc=spelled_time(round(now), absolute=True),
                refresh_seconds=_REFRESH_SECONDS,
            )
        )
        try:
            write_atomically(self._path.resolve(), page)
        except OSError as error:
            problem = f"cannot write {self._path}: {error.strerror}"
            if not self._next_writing:
                raise SettingError("--page", problem) from None
            if not self._is_failing:  # The estimates matter more than their page.
                self._say(f"Warning: {problem}. The run goes on, and tries again.")
            self._is_failing = True
        else:
            self._is_failing = False
        self._next_writing = time.monotonic() + _HEARTBEAT_SECONDS
