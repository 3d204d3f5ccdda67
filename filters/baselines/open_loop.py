"""The model alone."""

from numpy.random import Generator

from filterbench import Array, Belief, register, well_behaved
from filterbench.core.belief import sample_belief
from filterbench.filters.parts.ensemble import EnsembleFilter, failure_diagnostics


@register("open_loop")
@well_behaved
class OpenLoop(EnsembleFilter):
    """The ensemble forecast, which ignores every reading."""

    baseline = True
    ensemble_order = "F"

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        moved, failed = self._stepped(belief.ensemble, t, rng)
        diagnostics = failure_diagnostics(failed)
        return sample_belief(moved, diagnostics=diagnostics, forecast=sample_belief(moved))
