"""A loop over the members in compiled code, for a function that Numba has compiled."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from ...numerics.arrays import Array


def is_compiled(function: object) -> bool:
    return type(function).__module__.startswith("numba.") and hasattr(function, "py_func")


@lru_cache(maxsize=64)
def compiled_loop(function: Any) -> Callable[[Array, Array, tuple[Any, ...]], None]:
    """`loop(states, results, others)` writes `function(state, *others)` to each row of results."""
    import numba

    def loop(states: Array, results: Array, others: tuple[Any, ...]) -> None:
        for member in range(len(states)):
            results[member] = function(states[member], *others)

    return numba.njit(loop)  # type: ignore[no-any-return]
