"""A small model that lives at its bounds, and that nearly every filter accepts."""

import numpy as np
from numpy.random import Generator

from ..core.arrays import Array
from ..core.declarations import well_behaved
from ..core.geometry import Ring
from ..core.interfaces import Model, Observation
from ..core.proposal import NormalProposal
from ..core.space import Field, StateSpace

_SIZE = 8
_LOWER, _UPPER = 1.0, 3.0  # Above 0, so that an error law for positive values can be tried too.
_MIXING = 0.2


@well_behaved
class Bounded(Model):
    """Levels on a ring, which mix with their neighbours and wander between two bounds.

    It has no `linear_form`, since the bounds make it nonlinear.
    """

    noise_sd: float = 0.5

    def prepare(self) -> None:
        level = Field("level", _SIZE, "1", _LOWER, _UPPER, np.arange(_SIZE, dtype=float))
        self.space = StateSpace(level, geometry=Ring(_SIZE))

    def initial(self, members: int, rng: Generator) -> Array:
        return rng.uniform(_LOWER, _UPPER, (members, _SIZE))

    def drift(self, ensemble: Array, t: int) -> Array:
        return (1 - _MIXING) * ensemble + _MIXING * np.roll(ensemble, 1, axis=1)

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        noise = rng.normal(0, self.noise_sd, ensemble.shape)
        return self.space.confined(self.drift(ensemble, t) + noise)

    def additive_noise_covariance(self) -> Array:
        return np.full(_SIZE, self.noise_sd**2)

    def proposal(self, observation: Observation) -> NormalProposal:
        return _ClippedProposal(self, observation)


class _ClippedProposal(NormalProposal):
    """Not exact at the bounds, but valid, which is all that is asked of a filter here."""

    def propose(self, ensemble: Array, reading: Array, t: int, rng: Generator) -> Array:
        return super().propose(ensemble, reading, t, rng).clip(_LOWER, _UPPER)
