"""The model alone."""

from numpy.random import Generator

from filterbench.arrays import Array
from filterbench.interfaces import Belief
from filterbench.registry import register

from .ensemble import EnsembleFilter


@register("open_loop")
class OpenLoop(EnsembleFilter):
    """The ensemble forecast, which ignores every reading."""

    baseline = True

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        return Belief(self.model.step(belief.ensemble, t, rng))
