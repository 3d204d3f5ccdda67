"""The CPU time of a filter's cycles, apart from what is done between them."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from ..numerics.compiled import compile_clock

# Reading the CPU clock is a system call, and two of those would be a twentieth of a small cycle.
_SETTLED_EVERY_SECONDS = 0.001
# Windows's CPU clock moves in ticks of 1/64 s. It can time a stretch of several ticks, and over a
# long run the errors of shorter stretches cancel. Until then, those are timed by the wall clock.
_TICK_SECONDS = 1 / 64
_SHORT_STRETCH_SECONDS = 4 * _TICK_SECONDS
_SHORT_RUN_SECONDS = 1.0
_VISIBLE_WORK_SECONDS = 1e-5  # A clock that does not tick shows this much work.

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
    Where that clock is too coarse, a run's first second of short cycles is wall time.
    """

    #: Whether the CPU clock has ever stood still while this process worked.
    _is_coarse = False

    def __init__(self) -> None:
        compile_clock.listen()
        self._seconds = self._inside = 0.0
        self._cpu, self._compiling = time.process_time(), compile_clock.seconds
        self._first_cpu, self._settled = self._cpu, time.perf_counter()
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
        cpu, compiling = time.process_time(), compile_clock.seconds
        if self._inside:
            used, stretch = cpu - self._cpu, now - self._settled
            if not used and self._inside > _VISIBLE_WORK_SECONDS:
                Stopwatch._is_coarse = True
            is_short = stretch < _SHORT_STRETCH_SECONDS and self._seconds < _SHORT_RUN_SECONDS
            used = stretch if self._is_coarse and is_short else used
            self._seconds += max(used - (compiling - self._compiling), 0) * self._inside / stretch
            # On a busy machine, wall time includes waiting for a core.
            self._seconds = min(self._seconds, cpu - self._first_cpu + _TICK_SECONDS)
        self._cpu, self._compiling, self._settled, self._inside = cpu, compiling, now, 0.0
