"""Progress and the time left: a bar in a terminal, and a line now and then in a log."""

import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

_LOG_SECONDS = 5.0


class ProgressMeter:
    """Counts the runs, or other units, of one stage of work. Their `total` may be unknown."""

    def __init__(
        self, console: Console, title: str, total: int | None, units: str = "runs"
    ) -> None:
        self._console, self._title, self._total, self._units = console, title, total, units
        self._done = 0
        self._began = self._logged = time.monotonic()
        columns = (TextColumn(title), BarColumn(), MofNCompleteColumn())
        # No refresh thread, since workers are forked while the bar is up.
        self._bar = Progress(
            *columns,
            TextColumn("{task.description}"),
            console=console,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task("", total=total)

    def __enter__(self) -> "ProgressMeter":
        if self._console.is_terminal:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.stop() if self._console.is_terminal else self._log()

    def advance(self, runs: int) -> None:
        self._done += runs
        if self._console.is_terminal:
            self._bar.update(self._task, completed=self._done, description=self._times())
            self._bar.refresh()
        elif time.monotonic() - self._logged > _LOG_SECONDS:
            self._log()

    def _times(self) -> str:
        spent = time.monotonic() - self._began
        text = f"{self._units} in {timedelta(seconds=round(spent))}"
        if self._total and 0 < self._done < self._total:
            left = spent * (self._total - self._done) / self._done
            text += f", about {timedelta(seconds=round(left))} left"
        return text

    def _log(self) -> None:
        self._logged = time.monotonic()
        done = f"{self._done}" if self._total is None else f"{self._done}/{self._total}"
        self._console.print(f"{self._title}: {done} {self._times()}")
