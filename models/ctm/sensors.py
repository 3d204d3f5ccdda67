"""Sensors along a road."""

import numpy as np

from filterbench.arrays import Array
from filterbench.errors import SettingError, under
from filterbench.gaussian import GaussianObservation
from filterbench.registry import register
from filterbench.settings import Finite, Positive

from .model import CellTransmission


@register("road_sensors")
class RoadSensors(GaussianObservation):
    """Density sensors at `density_at` (km), each with a normal error of sd `sigma` (veh/km)."""

    density_at: list[Finite]
    sigma: Positive = 10.0

    def prepare(self) -> None:
        if not isinstance(self.model, CellTransmission):
            raise SettingError("", "road_sensors needs the model ctm")
        cells = []
        for index, position in enumerate(self.density_at):
            with under(f"density_at.{index}"):
                cells.append(self.model.grid.cell_at(position))
        self._cells = np.array(cells, int)
        self.positions = self.model.grid.centres_km[self._cells]
        self._variances = np.full(len(cells), self.sigma**2)

    def predict(self, ensemble: Array, t: int) -> Array:
        return ensemble.take(self._cells, axis=1)

    def linear_operator(self) -> Array:
        return self.model.space.selection(self._cells)

    def error_covariance(self, expected: Array, t: int) -> Array:
        return self._variances
