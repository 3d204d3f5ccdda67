"""The detector stations of a corridor."""

from dataclasses import field

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.errors import SettingError
from filterbench.core.registry import register
from filterbench.core.settings import Positive

from ..ctm.sensors import DENSITY, RoadSensors
from .model import CorridorModel


@register("stations")
class Stations(RoadSensors):
    """Stations whose density error grows with density; scenario=corridor places them.

    That error is `error_scale` times the model's `reading_sd` at the reading's level, since it
    also has to cover what is peculiar to one station. `sigma` (veh/km) replaces it.
    """

    model: CorridorModel = field(kw_only=False, repr=False)

    sigma: Positive | None = None  # type: ignore[assignment]
    speed_sigma: Positive | None = None  # type: ignore[assignment]
    error_scale: Positive = 1.4

    def prepare(self) -> None:
        if not isinstance(self.model, CorridorModel):
            raise SettingError("", "stations needs the model corridor")
        super().prepare()

    def error_covariance(self, expected: Array, t: int) -> Array:
        if self.sigma is not None:
            return self._variances
        lanes = self.model.lanes[self.cells]
        sd = self.error_scale * lanes * self.model.reading_sd(np.nan_to_num(expected) / lanes)
        return np.where(self.kinds == DENSITY, sd**2, self._variances)
