"""The names by which a column or a dimension says that it holds steps or times."""

import re
from typing import Literal

from ..table import plain_name

Kind = Literal["step", "time"]
_STEP = re.compile(r"(time_?)?steps?")
_UNITS = "s|sec|seconds|ms|min|minutes|h|hours|d|days|years|utc|gmt|local"
_TIME = re.compile(rf"(times?|date|date_?time|time_?stamp|valid_time)(_({_UNITS}))?")
#: These may also be sensors, so they are times only in first place and when they keep rising.
LIKELY_TIMES = {"t", "year", "month", "day", "hour", "minute", "second", "seconds"}


def kind_of(name: object) -> Kind | None:
    plain = plain_name(str(name))
    return "step" if _STEP.fullmatch(plain) else "time" if _TIME.fullmatch(plain) else None


def is_unnamed(name: str) -> bool:
    """Also true of what pandas calls an index that it read back or reset."""
    return name in ("", "index", "Unnamed: 0")
