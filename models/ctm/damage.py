"""What one earthquake may do to all the bridges together."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from filterbench.arrays import Array

from .fragility import Fragility, state_probabilities
from .hazard import Quake
from .road import Bridge


class DamagePrior:
    """Bridges are independent once the real magnitude and distance, which they share, are given."""

    def __init__(
        self, quake: Quake, bridges: Mapping[str, Bridge], classes: Mapping[str, Fragility]
    ) -> None:
        weights, errors = quake.possibilities()
        curves = [classes[b.class_].exceedance(quake.pga(b, errors)) for b in bridges.values()]
        exceedance = np.stack(curves, axis=1)  # (cases, bridges, 3)
        marginal = np.tensordot(weights, exceedance, 1)
        #: (bridges, 4)
        self.probabilities = state_probabilities(marginal)
        # One bridge shares nothing, so its cases fold into one.
        self._exceedance = marginal[None] if len(bridges) == 1 else exceedance
        self._case_limits = np.cumsum(weights)[:-1]

    def draw(self, members: int, rng: Generator) -> Array:
        """Each member's damage states, 0 to 3: (members, bridges)."""
        exceedance = self._exceedance
        if len(exceedance) > 1:
            exceedance = exceedance[self._case_limits.searchsorted(rng.random(members))]
        states: Array = (rng.random((members, exceedance.shape[1], 1)) < exceedance) @ np.ones(3)
        return states
