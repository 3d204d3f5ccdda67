"""The model alone."""

from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.belief import sample_belief
from filterbench.core.interfaces import Belief
from filterbench.core.registry import register

from ..parts.ensemble import EnsembleFilter, failure_diagnostics


@register("open_loop")
class OpenLoop(EnsembleFilter):
    """The ensemble forecast, which ignores every reading."""

    baseline = True
    _members_last = True

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        moved, failed = self._stepped(belief.ensemble, t, rng)
        diagnostics = failure_diagnostics(failed)
        return sample_belief(moved, diagnostics=diagnostics, forecast=sample_belief(moved))
