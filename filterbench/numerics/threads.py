"""Spare cores for one large run.

Work is cut into pieces that do not depend on the number of threads, and each piece writes only its
own part of the result, so the numbers are the same for any number of threads. Only kernels and
NumPy's larger operations run side by side, since they release the interpreter's lock.

Only a component that declares itself stateless may be called from two threads at once.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

_threads = ContextVar("threads", default=1)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let the work inside use `count` threads, this one included. Elsewhere it uses one."""
    before = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(before)


def in_blocks(function: Callable[[slice], Value], count: int, block: int) -> list[Value]:
    """`function` of each slice of `block` items among `count`, side by side where there are cores.

    A block should take 0.2 ms or more, which pays for waking a thread. A problem that fits in one
    block then costs a plain call. `block` must not follow the number of threads.
    """
    if count <= block:
        return [function(slice(0, count))]
    starts = range(0, count, block)
    return side_by_side(function, [slice(start, min(start + block, count)) for start in starts])


def side_by_side(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """`[function(item) for item in items]`, with each free thread taking the next item.

    The calls keep the caller's `np.errstate`, and use one thread each. If some fail, the error of
    the earliest is raised, as in a loop, once those that have begun are over.
    """
    threads = _threads.get()
    if threads < 2 or len(items) < 2:
        return [function(item) for item in items]
    values: dict[int, Value] = {}
    errors: dict[int, BaseException] = {}
    waiting = iter(range(len(items)))

    def work() -> None:
        _threads.set(1)
        while not errors and (index := next(waiting, None)) is not None:
            try:
                values[index] = function(items[index])
            except BaseException as error:  # Ctrl-C too has to stop the other threads.
                errors[index] = error

    pool = _pool(threads - 1)
    others = [pool.submit(copy_context().run, work) for _ in range(min(threads, len(items)) - 1)]
    copy_context().run(work)
    # On a busy machine, a thread may not have woken before all was done.
    wait([other for other in others if not other.cancel()])
    if errors:
        raise errors[min(errors)]
    return [values[index] for index in range(len(items))]


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "filterbench")


if hasattr(os, "register_at_fork"):  # A forked process has none of its parent's threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)
