"""The readings' own clock, which turns a model's minutes into dates and times of day."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone
from typing import TYPE_CHECKING, NamedTuple
from zoneinfo import ZoneInfo

if TYPE_CHECKING:
    from filterbench.io.times import Offsets

#: From a time in the model's minutes, to words such as "since 08:03" or "for 12 min".
Since = Callable[[float], str]


def elapsed(now: float) -> Since:
    """For readings with no clock. `now` is in the model's minutes."""
    return lambda minute: f"for {max(now - minute, 1):.0f} min"


class Clock(NamedTuple):
    """`start` is in seconds since 1970: UTC if `absolute`, and else by a local clock."""

    start: float
    absolute: bool
    zone: str | None = None
    #: The offsets from UTC that the file wrote. They are ignored if there is a `zone`.
    offsets: "Offsets" = ()

    def at(self, minute: float) -> datetime:
        moment = datetime(1970, 1, 1) + timedelta(seconds=round(self.start + 60 * minute))
        if not self.absolute:
            return moment
        moment = moment.replace(tzinfo=UTC)
        if self.zone:
            return moment.astimezone(ZoneInfo(self.zone))
        begun = [ahead for since, ahead in self.offsets if since <= moment.timestamp()]
        ahead = begun[-1] if begun else self.offsets[0][1] if self.offsets else 0
        return moment.astimezone(timezone(timedelta(seconds=ahead)))

    @property
    def is_dated(self) -> bool:
        """False for times of day alone and a simulator's seconds, which are read as of 1970."""
        return self.at(0).year > 1970

    @property
    def is_utc(self) -> bool:
        return self.absolute and not self.zone and not any(ahead for _, ahead in self.offsets)

    @property
    def name(self) -> str:
        """Such as America/Chicago or UTC-06:00; nothing for a local clock."""
        if not self.absolute or self.zone:
            return self.zone or ""
        names = (str(timezone(timedelta(seconds=ahead))) for _, ahead in self.offsets)
        return ", then ".join(dict.fromkeys(names)) or "UTC"

    def since(self, minute: float) -> str:
        return f"since {self.at(minute):%H:%M}" + " UTC" * self.is_utc
