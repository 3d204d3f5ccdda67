"""The settings by which a user says what a detector file cannot."""

import zoneinfo
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import field
from typing import Literal, get_args

from filterbench.errors import InputError, SettingError
from filterbench.io.text import CodePageError
from filterbench.plugins.settings import Configurable, Finite, Positive

Position = Literal["position_km", "postmile", "milepost"]
Measure = Literal[
    "count", "flow_vph", "speed_kmh", "speed_mph", "occupancy", "occupancy_pct", "density_vpkm"
]
TimePart = Literal["year", "month", "day", "hour", "minute", "second", "interval"]
PlainColumn = Literal["time", "date", TimePart, "station", "lanes", "direction", Position, Measure]
TIME_PARTS: tuple[str, ...] = get_args(TimePart)
POSITIONS: tuple[str, ...] = get_args(Position)
MEASURES: tuple[str, ...] = get_args(Measure)
KM_PER_MILE = 1.609344


def km_per_unit(position_column: str) -> float:
    return 1.0 if position_column == "position_km" else KM_PER_MILE


@contextmanager
def naming_encoding() -> Iterator[None]:
    """Add the setting detectors.encoding to an error about a code page."""
    try:
        yield
    except CodePageError as error:
        fixes = " or ".join(f"detectors.encoding={each}" for each in error.encodings)
        raise InputError(f"{error}, or set {fixes}") from None


class DetectorOptions(Configurable):
    """Where detector readings are, and what settles any doubt about how to read them."""

    #: The readings: a file, a folder, a pattern or a zip archive, or a list of them.
    file: str | list[str] | None = None
    #: A table of `station`, a position, and perhaps `lanes`, `lat` and `lon`; or PeMS's list.
    stations_file: str | None = None
    #: For a column of the plain format, its header in your file, or a header for each lane.
    columns: dict[Literal[PlainColumn, "lane"], str | list[str]] = field(default_factory=dict)
    #: For a column, the factor that brings its values to the unit in its name.
    scale: dict[Literal[Position, Measure], Positive] = field(default_factory=dict)
    #: The number that a column holds where nothing was measured.
    missing_code: dict[Measure, Finite] = field(default_factory=dict)
    #: The text's code page, such as `cp1250`, where it cannot be told from the file.
    encoding: str | None = None
    #: The decimal mark, where a number such as 1,234 leaves it in doubt.
    decimal: Literal["point", "comma"] | None = None
    #: Whether a date such as 02/03/2024 starts with the day.
    day_first: bool | None = None
    #: The zone of times that give none, such as `America/Chicago`.
    timezone: str | None = None
    #: The unit of times that are numbers. A number is the seconds in each numbered interval.
    time_unit: Literal["s", "min", "h", "hhmm", "excel"] | Positive | None = None
    #: Whether times mark the ends of their intervals; or if so, the intervals' length in s. By
    #: default they do if their header says so, as `period_ending` does.
    interval_end: bool | Positive | None = None
    #: Which freeway and direction to take from a PeMS district's file, such as `405-N`.
    freeway: str | None = None
    #: By a header of the file or the station list, the values whose rows count.
    only: dict[str, list[str] | str] = field(default_factory=dict)
    #: Only the stations between two positions, in the file's own unit.
    between: tuple[Finite, Finite] | None = None

    def prepare(self) -> None:
        lists = {name: own for name, own in self.columns.items() if isinstance(own, list)}
        for name, headers in lists.items():
            if name not in MEASURES:
                raise SettingError(f"columns.{name}", "must be one header, and not a list")
            if not headers or len(set(headers)) < len(headers):
                raise SettingError(f"columns.{name}", "must name each lane's header once")
        if len({len(headers) for headers in lists.values()}) > 1:
            raise SettingError("columns", f"must list as many lanes for {' as for '.join(lists)}")
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                problem = f"must be a name such as America/Los_Angeles, not {self.timezone!r}"
                raise SettingError("timezone", problem) from None
