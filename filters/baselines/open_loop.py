"""The model alone."""

from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.interfaces import Belief
from filterbench.core.registry import register

from ..parts.ensemble import EnsembleFilter


@register("open_loop")
class OpenLoop(EnsembleFilter):
    """The ensemble forecast, which ignores every reading."""

    baseline = True

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        return Belief(self.model.step(belief.ensemble, t, rng))
