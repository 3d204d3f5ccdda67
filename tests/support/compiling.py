"""Spares processes that start on a cold cache from all compiling the same kernel at once."""

import os

from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

_compile = Dispatcher.compile


def take_turns():
    """From now on, here and in forks: wait for whoever compiles a kernel, and load their work."""
    if os.name == "posix":
        Dispatcher.compile = _compile_in_turn


def _compile_in_turn(dispatcher, signature):
    import fcntl

    folder = dispatcher.stats.cache_path
    if folder is None:
        return _compile(dispatcher, signature)
    os.makedirs(folder, exist_ok=True)
    name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}.lock"
    # Kernels call each other in no circle, so these locks are always taken in one order.
    with global_compiler_lock, open(os.path.join(folder, name), "w") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX)
        return _compile(dispatcher, signature)
