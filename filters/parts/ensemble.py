"""What every filter that carries members shares."""

from dataclasses import field
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.belief import sample_belief
from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.boundary import for_stepping, mended, prefers_fortran_order, stand_ins
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.settings import Range

Members = Annotated[int, Range(2, 10_000_000)]


@well_behaved
class EnsembleFilter(Filter):
    """Starts from a sample of the model's prior. `estimate` names parameters to learn too."""

    #: The ensemble's size N, or the number of particles.
    members: Members = 100
    #: The model's parameters to learn beside the state, such as `[forcing]`.
    estimate: tuple[str, ...] = ()

    model: Model = field(init=False, repr=False)
    observation: Observation = field(init=False, repr=False)

    #: `"F"` if its cycle is quickest with the ensemble in Fortran order, where the model's is too.
    ensemble_order: ClassVar[Literal["C", "F"]] = "C"

    def check(self, model: Model, observation: Observation) -> None:
        model.estimating(self.estimate)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        self.model, self.observation = model.estimating(self.estimate), observation
        ensemble = self.model.initial(self.members, rng)
        if prefers_fortran_order(self):
            ensemble = for_stepping(self.model, ensemble)
        return Belief(ensemble)

    def _stepped(self, ensemble: Array, t: int, rng: Generator) -> tuple[Array, Indices]:
        """The model's step, and the rows at which it failed; those now hold copies of others."""
        return mended(self.model, self.model.step(ensemble, t, rng))


def failure_diagnostics(failed: Indices) -> dict[str, float]:
    return {"failed_members": len(failed)} if len(failed) else {}


# The recent past, which a fixed-lag smoother may still revise.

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
