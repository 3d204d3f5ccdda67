"""What every filter that carries members shares."""

from dataclasses import field
from typing import Annotated

from numpy.random import Generator

from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.core.settings import Range

Members = Annotated[int, Range(2, 10_000_000)]


class EnsembleFilter(Filter):
    """Starts from a sample of the model's prior. `estimate` names parameters to learn too."""

    members: Members = 100
    estimate: tuple[str, ...] = ()

    model: Model = field(init=False, repr=False)
    observation: Observation = field(init=False, repr=False)

    def check(self, model: Model, observation: Observation) -> None:
        model.estimating(self.estimate)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        self.model, self.observation = model.estimating(self.estimate), observation
        return Belief(self.model.initial(self.members, rng))
