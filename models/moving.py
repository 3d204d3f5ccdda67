"""Sensors that read other variables each time, as a satellite's tracks do."""

from typing import Annotated

import numpy as np

from filterbench import Array, GaussianObservation, Range, SettingError, register, well_behaved
from filterbench.numerics.arrays import Indices
from filterbench.plugins.settings import Count, Positive


@register("moving")
@well_behaved
class MovingSensors(GaussianObservation):
    """Reads `count` evenly spaced variables, all shifted at random for each reading.

    Of the first field's n variables, sensor j reads number ⌊n j / `count`⌋ + s, with an error of sd
    `sigma` (Sakov and Oke 2008). The shift s is below ⌊n / `count`⌋, and follows from `shift_seed`
    and the time alone, so it is the same for the truth, for every filter and in every run.
    """

    #: The number of sensors.
    count: Count = 10
    #: The sd of each reading's error, in the variables' units.
    sigma: Positive = 1.0
    #: The seed of the shifts.
    shift_seed: Annotated[int, Range(0)] = 0

    def prepare(self) -> None:
        size = self.model.space.target.size
        if self.count > size:
            raise SettingError("count", f"must be at most the {size} variables, not {self.count}")
        self._unshifted, self._shifts = (
            size * np.arange(self.count) // self.count,
            size // self.count,
        )
        self.positions = self.positions_at(1)
        periods = self.model.space.wrapping.periods[:size]
        if np.ptp(periods):
            raise SettingError("name", "moving sensors need variables that all wrap alike, or none")
        self.wrap_periods = float(periods[0])

    def columns_at(self, t: int) -> Indices:
        """The variable that each sensor reads at time `t`, (sensors,)."""
        return self._unshifted + np.random.default_rng([self.shift_seed, t]).integers(self._shifts)

    def positions_at(self, t: int) -> Array:
        return self.model.space.positions[self.columns_at(t)]

    def predict(self, ensemble: Array, t: int) -> Array:
        return ensemble.take(self.columns_at(t), axis=1)

    def reads_target(self) -> Array:
        return np.full(self.count, True)

    def error_covariance(self, expected: Array, t: int) -> Array:
        return np.full(self.count, self.sigma**2)
