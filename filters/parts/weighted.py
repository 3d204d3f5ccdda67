"""A particle filter's weighted sample through one cycle, with the past that a smoother keeps."""

import numpy as np
from numpy.random import Generator

from filterbench.core.interfaces import Belief
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.boundary import mended

from .ensemble import failure_diagnostics
from .particles import ParticleFilter, with_past
from .regularisation import (
    bandwidth,
    coloured_noise,
    continuous_columns,
    covariance_root,
    spread_weights,
)
from .resampling import SCHEMES
from .weights import Weights, diagnostics, normalise


class Particles:
    """The weighted particles of a belief, on their way through one cycle of a `ParticleFilter`.

    It resamples, regularises and keeps the ancestors as the filter's settings say. A particle
    whose step fails loses its weight.

    Args:
        method: The filter, after its `start`.
        belief: Its belief at the step before.
    """

    def __init__(self, method: ParticleFilter, belief: Belief) -> None:
        #: The particles, (members, size). They may be replaced until they are resampled.
        self.ensemble = belief.ensemble
        self._method, self._belief, self._past = method, belief, method._past(belief)
        N, given = len(belief.ensemble), belief.log_weights
        self._logs = np.full(N, -np.log(N)) if given is None else given
        self._first_stage: Weights | None = None
        self._is_resampled = False

    def favour(self, log_weights: Array | None) -> None:
        """Pick parents by their weights times these (members,), if any; `weighed` undoes that."""
        if log_weights is not None:
            self._first_stage = normalise(self._logs + log_weights)

    @property
    def _parent_weights(self) -> Array:
        return self._first_stage.values if self._first_stage else self._belief.weights

    @property
    def effective_size(self) -> float:
        """1 / Σ w², of the weights by which parents would be picked."""
        return float(1 / (self._parent_weights @ self._parent_weights))

    @property
    def is_regularised(self) -> bool:
        """Whether resampling adds noise to the copies of a particle."""
        return bool(self._method._regularisation)

    def resample(self, rng: Generator) -> None:
        """Replace the particles by as many parents, drawn by their weights."""
        N, first = len(self.ensemble), self._first_stage
        offspring = SCHEMES[self._method.resampling](self._parent_weights, rng)
        parents = np.repeat(np.arange(N), offspring)
        drawn = self.ensemble.take(parents, axis=0)
        if self.is_regularised:
            self._regularise(drawn, offspring[parents] > 1, rng)
        if self._past:
            self._past = self._past._replace(ensembles=self._past.ensembles.take(parents, axis=1))
        # A parent was drawn by its first-stage weight, and stands for its own.
        self._logs = ((self._logs - first.logs)[parents] if first else np.zeros(N)) - np.log(N)
        self.ensemble, self._is_resampled = drawn, True

    def _regularise(self, drawn: Array, is_copy: Array, rng: Generator) -> None:
        """Add noise, in place, to each of the drawn particles that is one of several copies."""
        model, copies, weights = self._method.model, drawn[is_copy], self._belief.weights
        if not len(copies):
            return
        columns = continuous_columns(model.space)
        values = model.space.wrapping.gathered(self.ensemble, weights)[:, columns]
        width = self._method._regularisation * bandwidth(len(drawn), len(columns))
        root = width * covariance_root(values, spread_weights(weights)[:, None])
        copies[:, columns] += coloured_noise(root, len(copies), rng)
        drawn[is_copy] = model.constrain(copies)

    def unweighed(self, moved: Array, t: int) -> Belief:
        """The belief at a step `t` with no reading, where the particles have `moved` to."""
        moved, failed = mended(self._method.model, moved)
        is_unchanged = not self._is_resampled and not len(failed)
        logs = self._belief.log_weights if is_unchanged else self._without(failed)
        stepped = Belief(moved, logs, diagnostics=failure_diagnostics(failed))
        return with_past(stepped, self._past, t, is_read=False)

    def weighed(self, moved: Array, log_gains: Array, t: int, blind: bool = False) -> Belief:
        """The belief at step `t`: the `moved` particles, with `log_gains` added to their weights.

        If the move was `blind` to the reading, the belief holds its forecast too.
        """
        moved, failed = mended(self._method.model, moved)
        logs, stages = self._without(failed), [self._first_stage] if self._first_stage else []
        final = normalise(logs + log_gains)
        found = diagnostics(float(final.log_total), final, *stages) | failure_diagnostics(failed)
        # Particles whose parents were picked by the reading are no forecast of it.
        forecast = Belief(moved, logs) if blind and not stages else None
        analysis = Belief(moved, final.logs, diagnostics=found, forecast=forecast)
        return with_past(analysis, self._past, t, is_read=True)

    def _without(self, failed: Indices) -> Array:
        """The log weights, with none left for the particles whose step failed."""
        if not len(failed):
            return self._logs
        logs = self._logs.copy()
        logs[failed] = -np.inf
        return normalise(logs).logs
