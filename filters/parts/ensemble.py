"""What every filter that carries members shares."""

from dataclasses import field
from typing import Annotated, ClassVar

from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.failures import NONE_FAILED, replace_failed
from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.core.isolation import is_foreign
from filterbench.core.layout import for_stepping
from filterbench.core.settings import Range

Members = Annotated[int, Range(2, 10_000_000)]


class EnsembleFilter(Filter):
    """Starts from a sample of the model's prior. `estimate` names parameters to learn too."""

    #: The ensemble's size N, or the number of particles.
    members: Members = 100
    #: The model's parameters to learn beside the state, such as `[forcing]`.
    estimate: tuple[str, ...] = ()

    model: Model = field(init=False, repr=False)
    observation: Observation = field(init=False, repr=False)

    _may_fail: bool = field(default=False, init=False, repr=False)

    #: Whether its cycle is quicker with the members on the last axis, where the model's is too.
    _members_last: ClassVar[bool] = False

    def check(self, model: Model, observation: Observation) -> None:
        model.estimating(self.estimate)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        self.model, self.observation = model.estimating(self.estimate), observation
        self._may_fail = is_foreign(model)
        ensemble = self.model.initial(self.members, rng)
        if self._members_last and not is_foreign(self):
            ensemble = for_stepping(self.model, ensemble)
        return Belief(ensemble)

    def _stepped(self, ensemble: Array, t: int, rng: Generator) -> tuple[Array, Indices]:
        """The model's step, and the rows at which it failed; those now hold copies of others."""
        return self._mended(self.model.step(ensemble, t, rng))

    def _mended(self, ensemble: Array) -> tuple[Array, Indices]:
        return replace_failed(ensemble) if self._may_fail else (ensemble, NONE_FAILED)


def failure_diagnostics(failed: Indices) -> dict[str, float]:
    return {"failed_members": len(failed)} if len(failed) else {}
