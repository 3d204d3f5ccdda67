"""The CPU time of a filter's cycles, apart from what is done between them."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from ..numerics.compiled import compile_clock

# Reading the CPU clock is a system call, and two of those would be a twentieth of a small cycle.
_SETTLED_EVERY_SECONDS = 0.001

Arguments = TypeVarTuple("Arguments")
Value = TypeVar("Value")


class _Uncounted(threading.local):
    #: Wall seconds that this thread has spent in `uncounted` calls.
    seconds = 0.0


_uncounted = _Uncounted()


def uncounted(function: Callable[[*Arguments], Value], *arguments: *Arguments) -> Value:
    """Call `function` with the stopwatch stopped: for the frame's copies and checks in a cycle."""
    before, began = _uncounted.seconds, time.perf_counter()
    try:
        return function(*arguments)
    finally:
        _uncounted.seconds = before + time.perf_counter() - began


class Stopwatch:
    """CPU seconds of all threads between each `start` and its `stop`.

    Compilation and `uncounted` calls are left out.
    The CPU clock is read about once a millisecond. The CPU time between two readings is divided
    between the filter and the rest in proportion to their wall times.
    """

    def __init__(self) -> None:
        compile_clock.listen()
        self._seconds = self._inside = 0.0
        self._cpu, self._settled = _cpu_clock(), time.perf_counter()
        self._began = self._settled

    def start(self) -> None:
        now = time.perf_counter()
        self._began = now - _uncounted.seconds
        if now - self._settled > _SETTLED_EVERY_SECONDS:
            self._settle(now)

    def stop(self) -> None:
        now = time.perf_counter()
        self._inside += now - _uncounted.seconds - self._began
        if now - self._settled > _SETTLED_EVERY_SECONDS:
            self._settle(now)

    @property
    def seconds(self) -> float:
        self._settle(time.perf_counter())
        return self._seconds

    def _settle(self, now: float) -> None:
        cpu = _cpu_clock()
        if self._inside:
            self._seconds += (cpu - self._cpu) * self._inside / (now - self._settled)
        self._cpu, self._settled, self._inside = cpu, now, 0.0


def _cpu_clock() -> float:
    return time.process_time() - compile_clock.seconds
