"""The plain particle filter, and the cycle that those which look ahead share with it."""

from functools import cached_property
from typing import Annotated

from numpy.random import Generator

from filterbench import Array, Belief, Range, Tuning, declared, declares, register, well_behaved
from filterbench.filters.parts import ParticleFilter, Particles
from filterbench.filters.parts.particles import is_silent


@register("bootstrap_pf")
@well_behaved
class BootstrapPF(ParticleFilter):
    """Bootstrap filter (Gordon, Salmond and Smith 1993): move by the model, weigh by the reading.

    It resamples when the effective sample size is below `threshold` times the particles. On a
    continuous model with no noise, copies would stay identical, so by default it regularises them.
    """

    #: Resample when the effective sample size is below this share of the particles.
    threshold: Annotated[float, Range(0, 1), Tuning()] = 0.5

    def look_ahead(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Array | None:
        """First-stage log weights (members,), which favour parents that suit the coming reading."""
        return None

    @declares("blind")
    def move(self, ensemble: Array, reading: Array, t: int, rng: Generator) -> tuple[Array, Array]:
        """The particles at time t, and what each adds to its log weight."""
        moved = self.model.step(self.jittered(ensemble, rng), t, rng)
        return moved, self.observation.log_likelihood(moved, reading, t)

    @cached_property
    def _is_blind(self) -> bool:
        return "blind" in declared(self.move)

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        """Resample if the weights have become too uneven, then move and weigh the particles."""
        particles, least_size = Particles(self, belief), self.threshold * len(belief.ensemble)
        if is_silent(reading):
            # With regularisation it resamples now, so that copies part before the next reading.
            if particles.is_regularised and particles.effective_size < least_size:
                particles.resample(rng)
            return particles.unweighed(self.model.step(particles.ensemble, t, rng), t)

        # The look-ahead does nothing here; `apf` and `adapted_pf` replace it.
        particles.favour(self.look_ahead(belief, reading, t, rng))
        if particles.effective_size < least_size:
            particles.resample(rng)
        moved, log_likelihood = self.move(particles.ensemble, reading, t, rng)
        # w ← w p(y | x), normalised. A blind move ignores the reading, so it is the forecast too.
        return particles.weighed(moved, log_likelihood, t, blind=self._is_blind)
