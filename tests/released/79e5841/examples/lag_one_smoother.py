"""A plugin smoother: an EnKF whose reading also revises the step before.

filterbench --plugin examples/lag_one_smoother.py -m scenario=lorenz96 filter=lag_one,enkf
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, register
from filterbench.filters import EnKF


@register("lag_one")
class LagOne(EnKF):
    """Each member's increment, regressed back onto where that member was one step earlier."""

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        analysis = super().cycle(belief, reading, t, rng)
        assert analysis.forecast is not None
        before, forecast = belief.ensemble, analysis.forecast.ensemble
        slopes = np.linalg.lstsq(forecast - forecast.mean(0), before - before.mean(0))[0]
        earlier = Belief(before + (analysis.ensemble - forecast) @ slopes)
        return replace(analysis, revised={t - 1: earlier})
