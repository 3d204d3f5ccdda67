"""The kinds of array that the interfaces pass."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import BrokenContract

#: A NumPy array, for annotations. It is float64 unless a docstring says otherwise; NumPy's own
#: annotations lose the dtype too often for a narrower alias to be usable.
Array = NDArray[Any]
# Integers that select rows or columns.
Indices = NDArray[Any]


@lru_cache(maxsize=16)
def equal_weights(members: int) -> Array:
    """1 / members for each member, read-only. `weights @ x` is much quicker than `x.mean(0)`."""
    weights = np.full(members, 1 / members)
    weights.flags.writeable = False
    return weights


def as_floats(values: object, what: str) -> Array:
    """A float64 copy of anything like an array, with NaN where it is masked."""
    if type(values) is np.ndarray and values.dtype.kind in "biuf":
        return np.array(values, float, order="C")
    if values is None:
        raise BrokenContract(f"{what} is None, and must be an array: is a `return` missing?")
    try:
        masked: Any = np.ma.asarray(values)
        if masked.dtype.kind == "c":
            # An inverse Fourier transform leaves imaginary parts of the size of rounding.
            if abs(masked.imag).max() > 1e-9 * abs(masked.real).max():
                raise TypeError("it holds complex numbers")
            masked = masked.real
        if masked.dtype.kind not in "biufO":
            raise TypeError(f"it holds values of the type {masked.dtype}")
        return np.array(masked.astype(float).filled(np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise BrokenContract(f"{what} must be an array of real numbers: {error}") from None


def shaped(values: object, shape: tuple[int, ...], what: str, axes: str) -> Array:
    """`as_floats`, of this shape. A last axis of length 1 may be absent, or be there in excess."""
    array = as_floats(values, what)
    if array.shape == shape:
        return array
    if shape in ((*array.shape, 1), array.shape[:-1]) and array.size == math.prod(shape):
        return array.reshape(shape)
    raise BrokenContract(f"{what} must have the shape ({axes}) = {shape}, not {array.shape}")
