"""Spares the time that Python's collector takes over objects that are all still in use."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python 3.11's default is 700.


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """For imports and figures, which make many small objects.

    Not for a run: what a plugin leaves behind in each cycle may hold large arrays.
    """
    usual = gc.get_threshold()
    if usual[0]:  # 0 turns the collector off.
        gc.set_threshold(max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)
