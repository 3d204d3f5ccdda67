"""A pattern search (Hooke and Jeeves 1961) of one filter's settings, within a budget.

It knows nothing of jobs: it is asked for candidates, and told their costs.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..plugins.tunable import Axis, same_purpose

Settings = dict[str, Any]
# A step of 1 doubles or halves a setting's distance from its neutral value.
_STEPS = (1.0, 0.5, 0.25)
_STEPS_IN_A_RANGE = 4
# A value this near to one that was tried, as a share of the step, is taken to be that one.
_SAME_SHARE = 0.2


class Cost(NamedTuple):
    """Less is better. A candidate that loses runs comes behind one that loses fewer."""

    failed: bool
    lost: int
    score: float


class PatternSearch:
    """Tries the `first` candidates, and then moves the best along one axis after another.

    A setting that is switched on takes the place of those of the same purpose. A candidate that
    `allows` refuses is passed over, and costs none of the budget.
    """

    def __init__(
        self,
        axes: Mapping[str, Axis],
        first: Sequence[Settings],
        budget: int,
        allows: Callable[[Settings], bool] = lambda settings: True,
    ) -> None:
        self._axes, self._first, self._budget, self._allows = axes, first, budget, allows
        self._batches = self._schedule()
        self.tried: list[tuple[Settings, Cost]] = []
        #: The settings that the budget ran out on, before any other value of them was tried.
        self.unreached: list[str] = []

    @property
    def best(self) -> Settings:
        """Of equal candidates, the earliest."""
        return min(self.tried, key=lambda each: each[1])[0]

    @property
    def cost(self) -> Cost:
        return min(cost for _, cost in self.tried)

    def ask(self) -> list[Settings]:
        """The next candidates, all of whose costs it must be told. At the end there are none."""
        left = self._budget - len(self.tried)
        if left <= 0:
            self.unreached = [name for name in self._axes if len(self._tried_values(name)) < 2]
            return []
        for batch in self._batches:
            known = [settings for settings, _ in self.tried]
            fresh = [each for at, each in enumerate(batch) if each not in (*known, *batch[:at])]
            if fresh := [each for each in fresh if not known or self._allows(each)]:
                return fresh[:left]
        return []

    def tell(self, settings: Settings, cost: Cost) -> None:
        self.tried.append((settings, cost))

    def _schedule(self) -> Iterator[list[Settings]]:
        """Each setting gets a turn before any gets a second, and long steps come before short."""
        yield list(self._first)
        spare = [name for name in self._axes if self._is_spare(name)]
        for name in (name for name in self._axes if name not in spare):
            yield self._moved(name, self._opening(name))
        yield from self._walk(_STEPS[0])
        for name, axis in self._axes.items():
            yield self._moved(name, [*(axis.values if name in spare else ()), *axis.choices])
        for step in _STEPS:
            before = None
            while before != self.best:
                before = self.best
                yield from self._walk(step)

    def _walk(self, step: float) -> Iterator[list[Settings]]:
        """Along each axis in turn, for as long as that helps."""
        for name in self._axes:
            before = None
            while before != self.best:
                before = self.best
                yield self._moved(name, self._neighbours(name, step))

    def _is_on(self, name: str) -> bool:
        return bool(self.best[name] != self._axes[name].off)

    def _is_spare(self, name: str) -> bool:
        """Whether it is off, and another of its purpose is on or was declared before it."""
        names = list(self._axes)
        return not self._is_on(name) and any(
            self._is_on(other) or names.index(other) < names.index(name)
            for other in same_purpose(self._axes, name)
        )

    def _opening(self, name: str) -> Sequence[Any]:
        axis = self._axes[name]
        if axis.limits is None:
            return axis.choices
        if len(self._tried_values(name)) > 1:  # The user's values have had this turn.
            return self._neighbours(name, _STEPS[0])
        value = self.best[name]
        has_start = self._is_on(name) and _is_number(value)
        if has_start and _has_origin(axis, [value]):
            has_start = value > axis.off  # Steps by ratio could not cross the neutral value.
        if axis.values and (axis.scans or not has_start or self.cost.lost):
            return axis.values
        return self._neighbours(name, _STEPS[0])

    def _neighbours(self, name: str, step: float) -> list[Any]:
        """A step to each side of the best value, as far as the setting's limits allow."""
        axis, value = self._axes[name], self.best[name]
        if axis.limits is None or not _is_number(value) or self._is_spare(name):
            return []
        known = [each for each in self._tried_values(name) if _is_number(each)]
        found = []
        for moved in _steps_from(value, axis, step, known):
            moved = min(max(moved, axis.limits.low), axis.limits.high)
            if axis.is_whole:
                moved = math.ceil(moved) if moved > value else math.floor(moved)
            near = (each for each in known if abs(each - moved) < _SAME_SHARE * abs(moved - value))
            found.append(next(near, moved))
        if axis.values and _has_origin(axis, known) and value <= axis.values[0]:
            found.append(axis.off)  # Halving would never get there.
        return found

    def _moved(self, name: str, values: Iterable[Any]) -> list[Settings]:
        axis, best = self._axes[name], self.best
        others = [] if self._is_on(name) else same_purpose(self._axes, name)
        replaced = best | {other: self._axes[other].off for other in others}
        return [
            replaced | {name: value}
            for value in values
            if value != best[name]
            and (not _is_number(value) or not axis.limits or axis.limits.admits(value))
        ]

    def _tried_values(self, name: str) -> list[Any]:
        values = [settings[name] for settings, _ in self.tried]
        return [value for at, value in enumerate(values) if value not in values[:at]]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _has_origin(axis: Axis, known: Sequence[float]) -> bool:
    """Whether its neutral value lies below its usual ones, as 1 does for an inflation."""
    return _is_number(axis.off) and axis.off <= min(axis.values or known)


def _steps_from(value: float, axis: Axis, step: float, known: Sequence[float]) -> list[float]:
    """By ratio, measured from the neutral value or 0. Where that cannot do, by difference."""
    assert axis.limits
    seen = [*axis.values, *known]
    has_origin = _has_origin(axis, known)
    origin = axis.off if has_origin else 0.0
    if min(seen) < 0 < max(seen) and not has_origin:
        down = up = step * (max(seen) - min(seen)) / _STEPS_IN_A_RANGE
    elif value == origin:
        nearest = min((abs(each - origin) for each in seen if each != origin), default=0.0)
        down = up = step * nearest / 2
    else:
        down, up = ((value - origin) * share for share in (1 - 2**-step, 2**step - 1))
    most = step * (axis.limits.high - axis.limits.low) / _STEPS_IN_A_RANGE
    moves = (min(max(move, -most), most) for move in (-down, up))
    return [_rounded(value + move, abs(move)) for move in moves if move]


def _rounded(value: float, move: float) -> float:
    """To as many digits as a move of that size needs."""
    return round(value, 1 - math.floor(math.log10(move)))
