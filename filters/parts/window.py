"""The recent past, which a fixed-lag smoother may still revise."""

from typing import Annotated, NamedTuple

import numpy as np

from filterbench.core.belief import sample_belief
from filterbench.core.interfaces import Belief
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.boundary import stand_ins
from filterbench.plugins.settings import Range

Lag = Annotated[int, Range(0)]


class Window(NamedTuple):
    """The `ensembles` (steps, members, size) of the steps just before the present, oldest first.

    `was_read` (steps,) says which of them had a reading.
    """

    ensembles: Array
    was_read: Array

    @classmethod
    def behind(cls, belief: Belief, lag: int, *later: Array) -> "Window":
        """For the step after `belief`: all steps back to the `lag`-th reading before it.

        `later` ensembles are put after them, which spares a smoother a second copy of them all.
        """
        newest = [each[None] for each in (belief.ensemble, *later)]
        if "window" not in belief.memory:
            return cls(np.concatenate(newest), np.zeros(1, bool))
        was_read = belief.memory["window_was_read"]
        read = was_read.nonzero()[0]
        first = int(read[-lag]) if len(read) >= lag else 0
        return cls(np.concatenate([belief.memory["window"][first:], *newest]), was_read[first:])

    def without(self, failed: Indices) -> "Window":
        """With the past of the members that now stand in for those whose step failed."""
        if not len(failed):
            return self
        ensembles = self.ensembles.copy()
        ensembles[:, failed] = ensembles[:, stand_ins(failed, ensembles.shape[1])]
        return self._replace(ensembles=ensembles)

    def memory(self, is_read: bool) -> dict[str, Array]:
        """What the present belief keeps, from which `behind` makes the next window."""
        was_read = np.array([*self.was_read.tolist(), is_read])
        return {"window": self.ensembles, "window_was_read": was_read}

    def revised(self, t: int, log_weights: Array | None = None) -> dict[int, Belief]:
        """These ensembles as beliefs, where the present is step `t`."""
        steps = enumerate(self.ensembles, t - len(self.ensembles))
        return {step: sample_belief(each, log_weights=log_weights) for step, each in steps}
