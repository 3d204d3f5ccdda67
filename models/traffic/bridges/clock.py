"""The readings' own clock."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from .verdicts import Since


def elapsed(now: float) -> Since:
    """For readings with no clock. `now` is in the model's minutes."""
    return lambda minute: f"for {max(now - minute, 1):.0f} min"


class Clock(NamedTuple):
    """`start` is in seconds since 1970: UTC if `absolute`, and else by a local clock."""

    start: float
    absolute: bool
    zone: str | None = None

    def at(self, minute: float) -> datetime:
        moment = datetime(1970, 1, 1) + timedelta(seconds=round(self.start + 60 * minute))
        if not self.absolute:
            return moment
        return moment.replace(tzinfo=UTC).astimezone(ZoneInfo(self.zone) if self.zone else UTC)

    def since(self, minute: float) -> str:
        return f"since {self.at(minute):%H:%M}" + " UTC" * (self.absolute and not self.zone)
