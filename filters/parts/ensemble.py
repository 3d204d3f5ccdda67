"""What every filter that carries members shares."""

from dataclasses import field
from typing import Annotated, ClassVar, Literal

from numpy.random import Generator

from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.boundary import for_stepping, mended, prefers_fortran_order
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
