"""The time that checks may take, and loops that keep to it."""

import math
import time
from collections.abc import Callable, Iterator
from statistics import median_low

import numpy as np

from ..core.arrays import Array
from .findings import Skip

# The first turns may load or compile code, so the pace is the median of at least this many.
_TURNS_TO_MEASURE = 5
_LARGEST_BATCH = 256
_QUICK_BATCH_SECONDS = 0.5


class OutOfTime(Skip):
    ADVICE = "give more time with --seconds"

    def __init__(self, progress: str) -> None:
        super().__init__(f"{progress}; {self.ADVICE}")


class Budget:
    """A deadline. It is looked at between calls to a plugin, and cannot interrupt one."""

    def __init__(self, seconds: float = math.inf, clock: Callable[[], float] = time.monotonic):
        self._clock, self._end = clock, clock() + seconds

    @property
    def left(self) -> float:
        return self._end - self._clock()

    def share(self, part: float) -> "Budget":
        """A budget of this part of the time that is left."""
        return Budget(part * self.left, self._clock)

    def paced(self, turns: int, what: str, least: int | None = None) -> Iterator[int]:
        """0, 1, ... up to `turns`, or as far as time allows if that is at least `least`.

        `OutOfTime` comes as soon as the pace shows that they will not fit, to spare the time.
        """
        least = turns if least is None else least
        taken: list[float] = []
        for turn in range(turns):
            pace = median_low(taken) if turn >= _TURNS_TO_MEASURE else 0.0
            if turn < least and pace * (least - turn) >= self.left:
                cost = f"would take {pace * least:.3g} s, which is too long"
                raise OutOfTime(
                    f"{least} {what} {cost}"
                    if pace
                    else f"time ran out at {turn} of {least} {what}"
                )
            if pace >= self.left:
                return
            began = self._clock()
            yield turn
            taken.append(self._clock() - began)

    def gathered(self, draw: Callable[[int], Array], most: int, least: int, what: str) -> Array:
        """From `least` to `most` rows of `draw(count)`, in batches that grow while quick."""
        batches: list[Array] = []
        count, size, pace = 0, 1, math.inf
        while count < most and self.left > 0:
            began = self._clock()
            batches.append(draw(size))
            count, taken = count + size, self._clock() - began
            pace = min(pace, taken / size)
            if taken < _QUICK_BATCH_SECONDS:
                size *= 2
            elif len(batches) >= _TURNS_TO_MEASURE and pace * (least - count) > self.left:
                break
            size = min(size, _LARGEST_BATCH, most - count)
        if count < least:
            raise OutOfTime(f"time allows fewer than the {least} {what} that a verdict needs")
        return np.concatenate(batches)
