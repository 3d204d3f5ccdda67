"""The settings by which a user says what a detector file cannot."""

import zoneinfo
from dataclasses import field
from typing import Literal, get_args

from filterbench.core.errors import SettingError
from filterbench.core.settings import Configurable, Finite, Positive

Position = Literal["position_km", "postmile", "milepost"]
Measure = Literal[
    "count", "flow_vph", "speed_kmh", "speed_mph", "occupancy", "occupancy_pct", "density_vpkm"
]
PlainColumn = Literal["time", "date", "station", "lanes", "direction", Position, Measure]
POSITIONS: tuple[str, ...] = get_args(Position)
MEASURES: tuple[str, ...] = get_args(Measure)
KM_PER_MILE = 1.609344


def km_per_unit(position_column: str) -> float:
    return 1.0 if position_column == "position_km" else KM_PER_MILE


class DetectorOptions(Configurable):
    """`columns` maps a plain column to the file's header for it, and `scale` multiplies it."""

    file: str | None = None
    stations_file: str | None = None
    columns: dict[PlainColumn, str] = field(default_factory=dict)
    scale: dict[Literal[Position, Measure], Positive] = field(default_factory=dict)
    #: The number that a column holds where nothing was measured.
    missing_code: dict[Measure, Finite] = field(default_factory=dict)
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    day_first: bool | None = None
    timezone: str | None = None
    time_unit: Literal["s", "min", "h", "excel"] | None = None
    #: Of a PeMS district's file, such as 405-N.
    freeway: str | None = None
    #: Only the stations between two positions, in the file's own unit.
    between: tuple[Finite, Finite] | None = None

    def prepare(self) -> None:
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                problem = f"must be a name such as America/Los_Angeles, not {self.timezone!r}"
                raise SettingError("timezone", problem) from None
