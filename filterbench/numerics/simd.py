"""Vectors of 64 bytes that a kernel keeps in registers: 8 float64, or 16 float32.

Numba vectorises a long loop by itself, but not the many short ones of a small matrix. The compiler
splits these vectors to suit any processor. Each function says in NumPy what it does in a kernel,
where nothing checks that a vector lies inside its array.
"""

from functools import cache
from typing import Any

import numpy as np

from .arrays import Array

BYTES = 64


def load(values: Array, row: Any, start: Any) -> Any:
    """The vector that begins at `values[row, start]`. The rows must be contiguous."""
    return values[row, start : start + BYTES // values.itemsize].copy()


def store(values: Array, row: Any, start: Any, vector: Any) -> None:
    values[row, start : start + len(vector)] = vector


def filled(value: Any) -> Any:
    """The vector whose elements all equal this number."""
    return np.full(BYTES // np.asarray(value).itemsize, value)


def plus_scaled(total: Any, factor: Any, vector: Any) -> Any:
    """total + factor vector, for a number `factor`."""
    return total + factor * vector


def ordered(first: Any, second: Any) -> tuple[Any, Any]:
    """The elementwise minimum and maximum."""
    return np.minimum(first, second), np.maximum(first, second)


def interleaved(first: Any, second: Any) -> tuple[Any, Any]:
    """first[0], second[0], first[1], ..., as two vectors."""
    low, high = np.column_stack([first, second]).reshape(2, -1)
    return low, high


@cache
def teach_numba() -> None:
    """Give each of the functions above its machine code."""
    from . import simd_llvm

    simd_llvm.register(load, store, filled, plus_scaled, ordered, interleaved)
