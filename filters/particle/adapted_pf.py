"""The fully adapted auxiliary particle filter."""

from dataclasses import field, replace

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, Model, Observation, Refusal, register, well_behaved
from filterbench.filters.particle.bootstrap_pf import BootstrapPF
from filterbench.filters.parts import Particles
from filterbench.filters.parts.drift import require_true_statements
from filterbench.filters.parts.particles import is_silent
from filterbench.plugins.settings import Probability
from filterbench.protocols import Adaptable, Proposal


def exact_proposal(model: Model, observation: Observation) -> Proposal:
    """The model's proposal for these sensors, or a `Refusal` that says why there is none."""
    if not isinstance(model, Adaptable):
        raise Refusal(
            "it needs p(reading | last state) in closed form, and this model has no "
            "proposal(observation)"
        )
    proposal = model.proposal(observation)
    require_true_statements(model, observation, matrices=True)
    return proposal


@register("adapted_pf")
@well_behaved
class AdaptedPF(BootstrapPF):
    """Fully adapted filter (Pitt and Shephard 1999; Bengtsson 2005).

    It picks parents by p(y | x(t - 1)) and moves them by p(x(t) | x(t - 1), y), which leaves the
    weights equal.
    """

    #: Resample when the effective sample size is below this share of the particles. With 1, any
    #: uneven weights are resampled.
    threshold: Probability = 1.0

    proposal: Proposal = field(init=False, repr=False)

    def check(self, model: Model, observation: Observation) -> None:
        """Also refuses a model that has no exact `proposal` for these sensors."""
        super().check(model, observation)
        exact_proposal(model, observation)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """Equally weighted particles from the model's prior."""
        belief = super().start(model, observation, rng)
        self.proposal = exact_proposal(self.model, observation)
        return belief

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        """Jitter the particles, pick parents by the coming reading, and move them toward it."""
        if is_silent(reading):
            return super().cycle(belief, reading, t, rng)
        particles = Particles(self, belief)
        # The look ahead is exact only if the jitter comes first.
        particles.ensemble = self.jittered(belief.ensemble, rng)
        particles.favour(
            self.look_ahead(replace(belief, ensemble=particles.ensemble), reading, t, rng)
        )
        if particles.effective_size < self.threshold * len(belief.ensemble):
            particles.resample(rng)
        return particles.weighed(*self.move(particles.ensemble, reading, t, rng), t)

    def look_ahead(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Array:
        """log p(reading | particle) for each particle at time t - 1, (members,)."""
        return self._log_predictive(belief.ensemble, reading, t)

    def move(self, ensemble: Array, reading: Array, t: int, rng: Generator) -> tuple[Array, Array]:
        """Draws from p(state | parent, reading), and the log p(reading | parent) of each."""
        moved = self.proposal.propose(ensemble, reading, t, rng)
        return moved, self._log_predictive(ensemble, reading, t)

    def _log_predictive(self, ensemble: Array, reading: Array, t: int) -> Array:
        one_block = np.zeros(ensemble.shape[1], np.int64)
        return self.proposal.log_predictive(ensemble, reading, t, one_block)[:, 0]
