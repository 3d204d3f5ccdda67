"""The square-root filter that takes one reading at a time."""

from numpy.random import Generator

from filterbench import Array, Model, Observation, register, well_behaved
from filterbench.filters.parts import LocalizedFilter, Prior
from filterbench.filters.parts.localization import serial_analysis


@register("serial_enkf")
@well_behaved
class SerialEnKF(LocalizedFilter):
    """Serial square-root filter, tapered (Whitaker and Hamill 2002).

    For a reading with the predicted anomalies y, the innovation d and its variance s = var y + 1,
    all whitened, a variable x has the gain K = ρ cov(x, y) / s, and moves by
    K (d - y / (1 + 1 / √s)).

    The predicted readings are updated beside the state (Anderson and Collins 2007), so that the
    observation is evaluated only once.
    """

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        self.require_independent_errors(observation)

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        return serial_analysis(prior, self.localization)[0]
