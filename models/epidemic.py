"""An epidemic in a closed population, and counts of its sick."""

from dataclasses import field
from typing import Any

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    ErrorLaw,
    Field,
    GaussianObservation,
    Model,
    SettingError,
    StateSpace,
    register,
    well_behaved,
)
from filterbench.plugins.settings import Count, NonNegative, Positive


@register("epidemic")
@well_behaved
class Epidemic(Model):
    """The SIR model of Kermack and McKendrick (1927), with binomial infections and recoveries.

    A step is a day. The defaults suit the influenza in a boarding school that the British Medical
    Journal reported on 4 March 1978.
    """

    #: β: how many people one case infects in a day, while all are susceptible.
    beta: Positive = 2.0
    #: γ: the rate of recovery, for a day.
    gamma: Positive = 0.5
    #: How many people there are.
    population: Count = 763
    #: How many of them are infected at time 0. The others are susceptible.
    first_cases: Count = 1
    #: The parts of a day, in each of which both rates are held.
    substeps: Count = 4

    time_units = "days"

    def prepare(self) -> None:
        if self.first_cases > self.population:
            raise SettingError("first_cases", f"must be at most the {self.population} people")
        people = Field("people", 2, "1", 0, self.population, labels=("susceptible", "infected"))
        self.space = StateSpace(people)

    def initial(self, members: int, rng: Generator) -> Array:
        return np.tile([self.population - self.first_cases, float(self.first_cases)], (members, 1))

    def _chances(self, infected: Array) -> tuple[Array, float]:
        """Of being infected, and of recovering, in one substep."""
        exposure = self.beta * infected / self.population
        return -np.expm1(-exposure / self.substeps), -float(np.expm1(-self.gamma / self.substeps))

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        # A Kalman filter's analysis leaves fractions of people.
        susceptible, infected = np.rint(self.space.confined(ensemble)).astype(int).T
        for _ in range(self.substeps):
            infection, recovery = self._chances(infected)
            new, recovered = rng.binomial(susceptible, infection), rng.binomial(infected, recovery)
            susceptible, infected = susceptible - new, infected + new - recovered
        return self.space.confined(np.column_stack([susceptible, infected]).astype(float))

    def drift(self, ensemble: Array, t: int) -> Array:
        """The step with each draw replaced by its mean."""
        susceptible, infected = ensemble.T
        for _ in range(self.substeps):
            infection, recovery = self._chances(infected)
            new = susceptible * infection
            susceptible, infected = susceptible - new, infected + new - infected * recovery
        return np.column_stack([susceptible, infected])


@register("cases")
@well_behaved
class Cases(GaussianObservation):
    """Counts the infected, which are the second variable. It is that of `epidemic`."""

    #: The mean count of those who are ill for other reasons.
    background: NonNegative = 0.1
    #: The law of the count about its mean.
    error: dict[str, Any] | ErrorLaw | str = field(
        default_factory=lambda: {"name": "negative_binomial", "size": 20.0}
    )

    def prepare(self) -> None:
        if self.model.space.size < 2:
            raise SettingError("name", "cases needs a model with at least two variables")
        self.positions = self.model.space.positions[1:2]

    def predict(self, ensemble: Array, t: int) -> Array:
        return ensemble[:, 1:2] + self.background

    def error_covariance(self, expected: Array, t: int) -> Array:
        return np.ones(1)  # A law of counts takes no sd.
