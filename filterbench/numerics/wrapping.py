"""Values that repeat after a period, such as angles."""

import numpy as np

from .arrays import Array, Indices, equal_weights


def as_periods(given: object) -> Array:
    """A user's periods as an array, with 0 where None, 0 or infinity says that nothing wraps."""
    return np.asarray(np.nan_to_num(np.array(given, float), posinf=0))


class Wrapping:
    """Which of an array's columns wrap. `periods` (columns,) is 0 for those that do not.

    A wrapped value lies from its column's `starts` to one period above; by default, about 0.
    """

    def __init__(self, periods: Array, starts: Array | None = None) -> None:
        self.periods, self.starts = periods, -periods / 2 if starts is None else starts
        self._columns = np.flatnonzero(periods)
        self._period, self._start = periods[self._columns], self.starts[self._columns]

    def __bool__(self) -> bool:
        return len(self._columns) > 0

    def of(self, columns: slice | Indices) -> "Wrapping":
        return Wrapping(self.periods[columns], self.starts[columns])

    def wrap(self, values: Array) -> Array:
        """The same values (..., columns), each within its own range."""
        return self._within(values, self._start)

    def near(self, values: Array, centre: Array) -> Array:
        """The same values, each within half a period of `centre`. Where that is NaN they stay."""
        if not self:
            return values
        middle, own = centre[..., self._columns], values[..., self._columns]
        return self._within(values, np.where(np.isnan(middle), own, middle) - self._period / 2)

    def _within(self, values: Array, start: Array) -> Array:
        if not self:
            return values
        moved, own = values.astype(float), values[..., self._columns]
        moved[..., self._columns] = own - self._period * np.floor((own - start) / self._period)
        return moved

    def gathered(self, members: Array, weights: Array | None = None) -> Array:
        """The members (N, columns), unwrapped so that they lie together around their mean.

        Plain means, variances and regressions are right for the result.
        """
        if not self:
            return members
        weights = equal_weights(len(members)) if weights is None else weights
        turns = np.exp(2j * np.pi * members[:, self._columns] / self._period)
        direction = np.angle(weights @ turns) / (2 * np.pi) * self._period
        together = self._within(members, direction - self._period / 2)
        # A matrix product would round differently on each processor, and so change the reference.
        mean = (weights[:, None] * together).sum(axis=0)
        shifted: Array = together + (self.wrap(mean) - mean)
        return shifted
