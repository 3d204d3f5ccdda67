"""What a corridor's filter may work out for itself, in place of the model."""

from typing import Protocol, runtime_checkable

import numpy as np

from filterbench.core.interfaces import Belief, Filter
from filterbench.core.protocols import ReadingSmoother
from filterbench.numerics.arrays import Array, Indices

from ..ctm.sensors import SPEED
from .sensors import Stations


@runtime_checkable
class GivesSpeeds(Protocol):
    def own_speeds(self, belief: Belief) -> Array:
        """Each cell's speed in km/h, (cells,), for its own beliefs and those that it revises."""
        ...


@runtime_checkable
class GivesForecasts(Protocol):
    def own_forecast(self, belief: Belief, t: int, ahead: int) -> Array:
        """Each density sensor's reading at step `t + ahead`, from the belief at step `t`."""
        ...


def estimated_speeds(method: Filter, sensors: Stations, belief: Belief, cells: Indices) -> Array:
    """In km/h, (cells,): by the filter's own way if it has one, and else by the model's."""
    model, smoothed = sensors.model, np.full(len(sensors.kinds), np.nan)
    if isinstance(method, GivesSpeeds):
        return np.asarray(method.own_speeds(belief)[cells])
    if isinstance(method, ReadingSmoother) and belief.memory:
        smoothed = method.smoothed_readings(belief)
    # Whoever interpolates densities would interpolate speeds too.
    if len(own := np.flatnonzero((sensors.kinds == SPEED) & np.isfinite(smoothed))):
        own = own[np.argsort(sensors.positions[own])]
        return np.asarray(
            np.interp(model.grid.centres_km[cells], sensors.positions[own], smoothed[own])
        )
    return np.asarray(belief.weights @ model.speeds(belief.ensemble, cells))
