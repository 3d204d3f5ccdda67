"""A function of density that is fitted from data."""

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.errors import SettingError
from filterbench.core.settings import Configurable, NonNegative

_LEAST_IN_A_BIN = 10


class Curve(Configurable):
    """Straight lines through points, and flat beyond them. `density` is in veh/km/lane."""

    density: list[NonNegative]
    value: list[NonNegative]

    def prepare(self) -> None:
        if not 0 < len(self.density) == len(self.value) or self.density != sorted(self.density):
            raise SettingError("density", "must rise, and be as long as value")

    def __call__(self, density: Array) -> Array:
        values: Array = np.interp(density, self.density, self.value)
        return values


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
