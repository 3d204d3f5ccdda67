"""The kinds of array that the interfaces pass."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Float64 unless a docstring says otherwise. NumPy's own annotations lose the dtype too often for
# a narrower alias to be usable.
Array = NDArray[Any]
# Integers that select rows or columns.
Indices = NDArray[Any]


@lru_cache(maxsize=16)
def equal_weights(members: int) -> Array:
    """1 / members for each member, read-only. `weights @ x` is much quicker than `x.mean(0)`."""
    weights = np.full(members, 1 / members)
    weights.flags.writeable = False
    return weights
