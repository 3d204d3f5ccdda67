"""The plain particle filter, and the cycle that those which look ahead share with it."""

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.interfaces import Belief
from filterbench.core.registry import register
from filterbench.core.settings import Probability

from ..parts.ensemble import failure_diagnostics
from ..parts.particles import ParticleFilter, is_silent
from ..parts.resampling import SCHEMES
from ..parts.weights import diagnostics, normalise


@register("bootstrap_pf")
class BootstrapPF(ParticleFilter):
    """Bootstrap filter (Gordon, Salmond and Smith 1993): move by the model, weigh by the reading.

    It resamples when the effective sample size is below `threshold` times the particles.
    """

    threshold: Probability = 0.5

    def look_ahead(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Array | None:
        """First-stage log weights (members,), which favour parents that suit the coming reading."""
        return None

    def move(self, ensemble: Array, reading: Array, t: int, rng: Generator) -> tuple[Array, Array]:
        """The particles at time t, and what each adds to its log weight."""
        moved = self.model.step(self.jittered(ensemble, rng), t, rng)
        return moved, self.observation.log_likelihood(moved, reading, t)

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        ensemble, N = belief.ensemble, len(belief.ensemble)
        logs = np.full(N, -np.log(N)) if belief.log_weights is None else belief.log_weights
        if is_silent(reading):
            moved, failed = self._stepped(ensemble, t, rng)
            kept = _without(failed, logs) if len(failed) else belief.log_weights
            return Belief(moved, kept, diagnostics=failure_diagnostics(failed))
        ahead = self.look_ahead(belief, reading, t, rng)
        stages = [] if ahead is None else [normalise(logs + ahead)]
        first = stages[0].values if stages else belief.weights
        if 1 / (first @ first) < self.threshold * N:
            parents = np.repeat(np.arange(N), SCHEMES[self.resampling](first, rng))
            ensemble = ensemble.take(parents, axis=0)
            # A parent was drawn by its first-stage weight, and stands for its own.
            logs = ((logs - stages[0].logs)[parents] if stages else np.zeros(N)) - np.log(N)
        moved, gained = self.move(ensemble, reading, t, rng)
        moved, failed = self._mended(moved)
        logs = _without(failed, logs) if len(failed) else logs
        final = normalise(logs + gained)
        found = diagnostics(float(final.log_total), final, *stages) | failure_diagnostics(failed)
        # Particles that have looked at the reading are no forecast of it.
        is_blind = not stages and type(self).move is BootstrapPF.move
        forecast = Belief(moved, logs) if is_blind else None
        return Belief(moved, final.logs, diagnostics=found, forecast=forecast)


def _without(failed: Indices, logs: Array) -> Array:
    """The log weights, with none left for the particles whose step failed."""
    logs = logs.copy()
    logs[failed] = -np.inf
    return normalise(logs).logs
