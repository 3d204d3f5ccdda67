"""Compiled kernels. Numba loads on the first call, and keeps its machine code between runs.

A kernel releases the interpreter's lock, so that `threads.py` can run several at once.
"""

import gc
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from operator import attrgetter
from typing import Any, TypeVar, cast

from . import simd

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "nogil": True,
    # Nothing calls a kernel through a C pointer, and the entry for that takes time to compile.
    "no_cfunc_wrapper": True,
    # Otherwise a called kernel exists twice, alone and optimised again inside its caller. The two
    # round differently, and which one runs depends on whether the cache was warm.
    "forceinline": True,
}
# Two threads may make their first calls at once.
_preparing = threading.RLock()


class _Kernel:
    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function, self._options = function, options
        update_wrapper(self, function)

    @cached_property
    def _compiled(self) -> Any:
        with _preparing:
            return self._dispatcher()

    def _dispatcher(self) -> Any:
        import numba

        from .kernel_cache import KernelCache

        compile_clock.listen()
        _collect_no_garbage_while_compiling()
        _teach_fused()
        simd.teach_numba()
        # A kernel calls others by their global names, which numba must find compiled too.
        scope = self._function.__globals__
        for name in self._function.__code__.co_names:
            if isinstance(scope.get(name), _Kernel) and scope[name] is not self:
                scope[name] = scope[name]._compiled
        options = _OPTIONS | self._options
        dispatcher = numba.njit(**options)(self._function)
        with suppress(RuntimeError):  # Neither the installation nor the home folder is writable.
            if dispatcher is not self._function:  # It is, under NUMBA_DISABLE_JIT.
                dispatcher._cache = KernelCache(self._function, options)
        return dispatcher

    # As a property, a call goes straight to Numba. A Python method would slow down small cycles.
    __call__ = property(attrgetter("_compiled"))


def kernel(function: F) -> F:
    """Compile `function` on first use, and again once it or anything that it uses has changed."""
    return cast(F, _Kernel(function))


def helper(function: F) -> F:
    """A kernel that allocates no array. It runs without Numba's reference counting."""
    return cast(F, _Kernel(function, _nrt=False))


def outlined_kernel(function: F) -> F:
    """A long kernel that others call. It is not copied into each call, which is slow to compile.

    It rounds strictly, so its results do not depend on where it was optimised.
    """
    return cast(F, _Kernel(function, fastmath=False, forceinline=False))


def strict_kernel(function: F) -> F:
    """A kernel that rounds alike on every processor. Use it for whatever makes a truth.

    A compiler fuses and reorders operations to suit the processor, and in a chaotic model a change
    in the last bit gives another trajectory. Whatever the kernel calls has to be strict too.
    """
    return cast(F, _Kernel(function, fastmath=False))


def strict_helper(function: F) -> F:
    """A `helper` that rounds as a `strict_kernel` does."""
    return cast(F, _Kernel(function, fastmath=False, _nrt=False))


def fused(a: Any, b: Any, c: Any) -> Any:
    """a b + c. In a kernel, real numbers are rounded once, by software if the processor cannot."""
    return a * b + c


@cache
def _teach_fused() -> None:
    from numba import types
    from numba.extending import intrinsic, overload

    def instruction(_typing: Any, a: Any, b: Any, c: Any) -> Any:
        kind = types.float32 if a == b == c == types.float32 else types.float64
        return kind(kind, kind, kind), lambda _context, builder, _, values: builder.fma(*values)

    rounded_once = intrinsic(instruction)

    def choose(a, b, c):  # type: ignore[no-untyped-def]  # Numba wants the lambda's signature.
        if any(isinstance(each, types.Complex) for each in (a, b, c)):
            return lambda a, b, c: a * b + c
        return lambda a, b, c: rounded_once(a, b, c)

    overload(fused)(choose)


def _around_compiling(enter: Callable[[object], None], leave: Callable[[object], None]) -> None:
    """Have these called as Numba starts and ends compiling or loading. The calls nest."""
    from numba.core import event

    methods = {"on_start": staticmethod(enter), "on_end": staticmethod(leave)}
    event.register("numba:compiler_lock", type("Listener", (event.Listener,), methods)())


@cache
def _collect_no_garbage_while_compiling() -> None:
    """Numba makes so many objects that Python's collector would take a tenth of its time."""
    were_enabled: list[bool] = []

    def enter(_event: object) -> None:
        if was_enabled := gc.isenabled():
            gc.disable()
        were_enabled.append(was_enabled)

    def leave(_event: object) -> None:
        if were_enabled and were_enabled.pop():
            gc.enable()

    _around_compiling(enter, leave)


class _CompileClock:
    """CPU seconds that this process has spent compiling or loading kernels, a plugin's too."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._listening = False

    def listen(self) -> None:
        if self._listening or "numba" not in sys.modules:
            return
        _around_compiling(self._enter, self._leave)
        self._listening = True

    def _enter(self, _event: object) -> None:
        if self._depth == 0:
            self.seconds -= time.process_time()
        self._depth += 1

    def _leave(self, _event: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.process_time()


compile_clock = _CompileClock()
