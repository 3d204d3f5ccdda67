"""Names for the kinds of array that the interfaces pass."""

from typing import Any

from numpy.typing import NDArray

# Float64 unless a docstring says otherwise. NumPy's own annotations lose the dtype too often for
# a narrower alias to be usable.
Array = NDArray[Any]
# Integers that select rows or columns.
Indices = NDArray[Any]
