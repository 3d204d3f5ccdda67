"""The plain particle filter, and the cycle that those which look ahead share with it."""

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.interfaces import Belief
from filterbench.core.registry import register
from filterbench.core.settings import Probability

from ..parts.ensemble import failure_diagnostics
from ..parts.particles import ParticleFilter, is_silent, with_past
from ..parts.regularisation import (
    bandwidth,
    coloured_noise,
    continuous_columns,
    covariance_root,
    spread_weights,
)
from ..parts.resampling import SCHEMES
from ..parts.weights import diagnostics, normalise
from ..parts.window import Window


@register("bootstrap_pf")
class BootstrapPF(ParticleFilter):
    """Bootstrap filter (Gordon, Salmond and Smith 1993): move by the model, weigh by the reading.

    It resamples when the effective sample size is below `threshold` times the particles.
    """

    #: Resample when the effective sample size is below this share of the particles.
    threshold: Probability = 0.5

    def look_ahead(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Array | None:
        """First-stage log weights (members,), which favour parents that suit the coming reading."""
        return None

    def move(self, ensemble: Array, reading: Array, t: int, rng: Generator) -> tuple[Array, Array]:
        """The particles at time t, and what each adds to its log weight."""
        moved = self.model.step(self.jittered(ensemble, rng), t, rng)
        return moved, self.observation.log_likelihood(moved, reading, t)

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        """Resample if the weights have become too uneven, then move and weigh the particles."""
        return self._cycle(belief, self._past(belief), reading, t, rng)

    def _cycle(
        self, belief: Belief, past: Window | None, reading: Array, t: int, rng: Generator
    ) -> Belief:
        ensemble, N, is_read = belief.ensemble, len(belief.ensemble), not is_silent(reading)
        logs = np.full(N, -np.log(N)) if belief.log_weights is None else belief.log_weights
        ahead = self.look_ahead(belief, reading, t, rng) if is_read else None
        stages = [] if ahead is None else [normalise(logs + ahead)]
        first = stages[0].values if stages else belief.weights
        # Regularised copies do not wait for the next reading: they need the time to drift apart.
        is_resampled = (is_read or self._regularisation) and 1 / (
            first @ first
        ) < self.threshold * N
        if is_resampled:
            offspring = SCHEMES[self.resampling](first, rng)
            parents = np.repeat(np.arange(N), offspring)
            ensemble = ensemble.take(parents, axis=0)
            if self._regularisation:
                ensemble = self._regularised(ensemble, offspring[parents] > 1, belief, rng)
            if past:
                past = past._replace(ensembles=past.ensembles.take(parents, axis=1))
            # A parent was drawn by its first-stage weight, and stands for its own.
            logs = ((logs - stages[0].logs)[parents] if stages else np.zeros(N)) - np.log(N)
        if not is_read:
            moved, failed = self._stepped(ensemble, t, rng)
            kept = logs if is_resampled else belief.log_weights
            kept = _without(failed, logs) if len(failed) else kept
            stepped = Belief(moved, kept, diagnostics=failure_diagnostics(failed))
            return with_past(stepped, past, t, is_read)
        moved, gained = self.move(ensemble, reading, t, rng)
        moved, failed = self._mended(moved)
        logs = _without(failed, logs) if len(failed) else logs
        final = normalise(logs + gained)
        found = diagnostics(float(final.log_total), final, *stages) | failure_diagnostics(failed)
        # Particles that have looked at the reading are no forecast of it.
        is_blind = not stages and type(self).move is BootstrapPF.move
        forecast = Belief(moved, logs) if is_blind else None
        analysis = Belief(moved, final.logs, diagnostics=found, forecast=forecast)
        return with_past(analysis, past, t, is_read)

    def _regularised(self, drawn: Array, is_copy: Array, belief: Belief, rng: Generator) -> Array:
        """The particles drawn from `belief`, with noise on each that is one of several copies."""
        space, copies = self.model.space, drawn[is_copy]
        if not len(copies):
            return drawn
        columns = continuous_columns(space)
        values = space.wrapping.gathered(belief.ensemble, belief.weights)[:, columns]
        width = self._regularisation * bandwidth(len(drawn), len(columns))
        root = width * covariance_root(values, spread_weights(belief.weights)[:, None])
        copies[:, columns] += coloured_noise(root, len(copies), rng)
        drawn[is_copy] = self.model.constrain(copies)
        return drawn


def _without(failed: Indices, logs: Array) -> Array:
    """The log weights, with none left for the particles whose step failed."""
    logs = logs.copy()
    logs[failed] = -np.inf
    return normalise(logs).logs
