"""Compiled kernels. Numba loads on the first call, and keeps its machine code between runs."""

import sys
import time
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


class _Kernel:
    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function, self._options = function, options
        update_wrapper(self, function)

    @cached_property
    def _compiled(self) -> Any:
        import numba

        compile_clock.listen()
        # A kernel calls others by their global names, which numba must find compiled too.
        scope = self._function.__globals__
        for name in self._function.__code__.co_names:
            if isinstance(scope.get(name), _Kernel) and scope[name] is not self:
                scope[name] = scope[name]._compiled
        options = {"fastmath": _FAST_MATH, "error_model": "numpy", **self._options}
        try:
            return numba.njit(cache=True, **options)(self._function)
        except RuntimeError:  # Neither the installation nor the home folder is writable.
            return numba.njit(**options)(self._function)

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)


def kernel(function: F) -> F:
    """Compile `function` on first use. The cache follows its file, so keep its helpers there."""
    return cast(F, _Kernel(function))


def helper(function: F) -> F:
    """A kernel that makes no array, and so need not count references to those it is given."""
    return cast(F, _Kernel(function, _nrt=False))


class _CompileClock:
    """CPU seconds that this process has spent compiling or loading kernels, a plugin's too."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._listening = False

    def listen(self) -> None:
        if self._listening or "numba" not in sys.modules:
            return
        from numba.core import event

        methods = {"on_start": self._enter, "on_end": self._leave}
        event.register("numba:compiler_lock", type("Listener", (event.Listener,), methods)())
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
