"""The traits that a case has by its number, so that any 36 consecutive cases are balanced."""

from dataclasses import dataclass
from typing import Literal

from .case import Bottleneck, Fault

CYCLE = 36
# It shares no factor with the cycle, and makes a short run of numbers varied too.
_STRIDE = 11

Loss = Literal["none", "one lane", "two lanes", "all lanes", "two bridges"]
Trend = Literal["steady", "rising", "falling"]

_PLACES: dict[Loss, int] = {
    "none": 7,
    "one lane": 5,
    "two lanes": 9,
    "all lanes": 8,
    "two bridges": 7,
}
_LOSSES = [loss for loss, places in _PLACES.items() for _ in range(places)]
_TRENDS: tuple[Trend, ...] = ("steady", "rising", "falling")
_FAULTS: dict[int, Fault] = {1: "missing", 4: "zeros"}
_REOPENED = (9, 16, 23, 26, 31)


@dataclass(frozen=True)
class Stratum:
    loss: Loss
    lanes: int
    trend: Trend
    five_minutes: bool
    bottleneck: Bottleneck | None
    fault: Fault | None
    misses_rows: bool
    #: Two bridges lie between the same two stations. In other cases they may, by chance.
    shared_gap: bool
    reopens: bool


def stratum(number: int) -> Stratum:
    place = number * _STRIDE % CYCLE
    # Latin squares: each kind of loss meets every level of the other traits.
    column, row, square = place % 3, place // 3, place // 9
    lanes = 2 + column
    loss = _LOSSES[place]
    if loss == "two lanes" and lanes == 2:  # That would be all of them.
        loss = "one lane"
    bottleneck: Bottleneck | None = None
    if (column + 2 * row + square) % 3 == 1:
        bottleneck = "lane drop" if lanes > 2 and square != 1 else "heavy on-ramp"
    return Stratum(
        loss=loss,
        lanes=lanes,
        trend=_TRENDS[(row + square) % 3],
        five_minutes=(column + row) % 3 == 2,
        bottleneck=bottleneck,
        fault=_FAULTS.get(place % 7),
        misses_rows=place % 4 == 2,
        shared_gap=place % 5 == 3,
        reopens=place in _REOPENED,
    )
