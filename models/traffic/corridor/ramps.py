"""Measured ramps, as columns of a corridor's state. Flows are in veh/h."""

import numpy as np
from numpy.random import Generator

from filterbench.numerics import portable
from filterbench.numerics.arrays import Array

from .background import Blend

# With no history, a ramp's flow wanders by this much in five minutes, as on I-210's ramps.
_USUAL_VPH, _CHANGE_VPH, _CHANGE_SHARE, _CHANGE_MINUTES = 400.0, 40.0, 0.15, 5.0
_FREE_BELOW, _QUEUED_ABOVE = 1.0, 1.5  # Critical densities.


class RampFlows:
    """The background is a straight line between knots, but in free flow a ramp makes a step.

    `signs` (ramps,) are 1 where vehicles join, and -1 where they leave. `lane_flow` (cells,) is the
    flow of one more veh/km/lane, and `critical` (cells,) the density at which queues begin.
    """

    def __init__(
        self,
        km: Array,
        signs: Array,
        places: tuple[Array, Array],
        lane_flow: Array,
        critical: Array,
    ) -> None:
        (knots, cells), self._critical = places, critical
        steps = 1.0 * (cells > km[:, None]) - Blend(knots, cells)(1.0 * (knots > km[:, None]))
        self._shapes = signs[:, None] * steps / lane_flow

    def first(self, members: int, rng: Generator) -> Array:
        return rng.exponential(_USUAL_VPH, (members, len(self._shapes)))

    def wander(self, flows: Array, minutes: float, rng: Generator) -> None:
        sd = (_CHANGE_VPH + _CHANGE_SHARE * flows) * np.sqrt(minutes / _CHANGE_MINUTES)
        flows[:] = abs(flows + sd * rng.standard_normal(flows.shape))

    def added(self, flows: Array, background: Array) -> Array:
        """The density (members, cells) that they add. In a queue, the flow no longer sets it."""
        is_free = np.interp(background / self._critical, (_FREE_BELOW, _QUEUED_ABOVE), (1, 0))
        return np.asarray(is_free * portable.product(flows, self._shapes))
