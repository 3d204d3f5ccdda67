"""A covariance that may change with time."""

import numpy as np

from ...numerics.arrays import Array
from ...numerics.covariance import Covariance


class _Noise:
    def __init__(self, given: object, size: int, what: str) -> None:
        self._given, self._size, self._what, self.changes = given, size, what, callable(given)
        self._fixed = None if self.changes else Covariance(given, size, what)

    def at(self, t: int) -> Covariance:
        return self._fixed or Covariance(self._given(t), self._size, self._what)  # type: ignore[operator]

    def matrices(self, first: int, count: int) -> Array:
        steps = range(first, first + (count if self.changes else 1))
        return np.array([self.at(t).matrix for t in steps])
