"""A function of density that is fitted from data."""

import numpy as np

from filterbench.errors import SettingError
from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import strict_kernel
from filterbench.plugins.settings import Configurable, NonNegative

_LEAST_IN_A_BIN = 10
_COMPILED_FROM = 500  # Values. NumPy searches for each one's piece, which is slow for an ensemble.
_BINS = 2048


class Curve(Configurable):
    """Straight lines through points, and flat beyond them. `density` is in veh/km/lane."""

    #: The points' densities, in veh/km/lane, in rising order.
    density: list[NonNegative]
    #: The curve's value at each of those densities.
    value: list[NonNegative]

    def prepare(self) -> None:
        if not 0 < len(self.density) == len(self.value) or self.density != sorted(self.density):
            raise SettingError("density", "must rise, and be as long as value")

    def __call__(self, density: Array) -> Array:
        if np.size(density) < _COMPILED_FROM or self.density[0] == self.density[-1]:
            values: Array = np.interp(density, self.density, self.value)
            return values
        points = np.array([self.density, self.value], float)
        return _interpolated(np.asarray(density, float).ravel(), *points).reshape(np.shape(density))


@strict_kernel
def _interpolated(x: Array, corners: Array, heights: Array) -> Array:
    """`np.interp`, to the last bit. A table of even bins tells where to look for each piece."""
    first, last, slopes = corners[0], corners[-1], np.zeros(len(corners))
    per_unit, pieces = (_BINS - 1) / (last - first), np.zeros(_BINS, np.uint8)
    for k in range(len(corners) - 1):
        slopes[k] = (heights[k + 1] - heights[k]) / (corners[k + 1] - corners[k])
        pieces[int((corners[k] - first) * per_unit) + 1 :] = min(k, 255)
    y = np.empty(len(x))
    for i in range(len(x)):
        if first <= x[i] < last:
            piece = np.uint64(pieces[np.uint64((x[i] - first) * per_unit)])
            while x[i] >= corners[piece + np.uint64(1)]:
                piece += np.uint64(1)
            y[i] = slopes[piece] * (x[i] - corners[piece]) + heights[piece]
        else:
            y[i] = heights[0] if x[i] < first else heights[-1] if x[i] >= last else np.nan
    return y


def binned_means(density: Array, values: Array, bins: int) -> tuple[Array, Array]:
    """The means of both in equally full bins of density; empty where no pair is known."""
    known = np.isfinite(density) & np.isfinite(values)
    pairs = np.array([density[known], values[known]])[:, np.argsort(density[known], kind="stable")]
    parts = np.array_split(pairs, max(min(bins, pairs.shape[1] // _LEAST_IN_A_BIN), 1), axis=1)
    centres, means = np.reshape([part.mean(axis=1) for part in parts if part.size], (-1, 2)).T
    return np.maximum.accumulate(centres), means


def sd_curve(density: Array, errors: Array, least: float) -> Curve:
    """The RMS of `errors` against density, and never under `least`."""
    centres, squares = binned_means(density, errors**2, 8)
    if not len(centres):
        return Curve(density=[0], value=[least])
    return Curve(density=centres.tolist(), value=np.sqrt(squares).clip(least).tolist())
