"""The settings by which a user says what a detector file cannot."""

import zoneinfo
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import field
from typing import Literal, get_args

from filterbench.core.errors import InputError, SettingError
from filterbench.core.settings import Configurable, Finite, Positive
from filterbench.readers.codepages import CodePageError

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
    """Add the setting that mends it to the refusal of a code page."""
    try:
        yield
    except CodePageError as error:
        fixes = " or ".join(f"detectors.encoding={each}" for each in error.encodings)
        raise InputError(f"{error}, or set {fixes}") from None


class DetectorOptions(Configurable):
    """`columns` maps a plain column to its header, or one for each lane. `scale` multiplies it."""

    #: A file, a folder, a pattern or a zip archive, or a list of them.
    file: str | list[str] | None = None
    stations_file: str | None = None
    columns: dict[Literal[PlainColumn, "lane"], str | list[str]] = field(default_factory=dict)
    scale: dict[Literal[Position, Measure], Positive] = field(default_factory=dict)
    #: The number that a column holds where nothing was measured.
    missing_code: dict[Measure, Finite] = field(default_factory=dict)
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    day_first: bool | None = None
    timezone: str | None = None
    #: Of times that are numbers. A number is the seconds in each of the numbered intervals.
    time_unit: Literal["s", "min", "h", "hhmm", "excel"] | Positive | None = None
    #: Of a PeMS district's file, such as 405-N.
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
