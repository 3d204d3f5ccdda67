"""The particle filter that resamples piece by piece."""

from dataclasses import field

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.errors import Refusal
from filterbench.core.gaussian import GaussianObservation
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.core.protocols import Proposal
from filterbench.core.registry import register
from filterbench.core.settings import Positive

from ..parts.localization import HalfWidth, taper
from ..parts.particles import ParticleFilter, is_silent
from ..parts.resampling import SCHEMES, replace_blocks
from ..parts.weights import diagnostics, normalise
from .adapted_pf import exact_proposal


@register("local_pf")
class LocalPF(ParticleFilter):
    """Block-local filter (Rebeschini and van Handel 2015; Farchi and Bocquet 2018).

    Each block of `block_size` (in the model's units; edges shift at random) is resampled in every
    cycle by its own weights, so the collapse does not grow with the state. With an exact proposal
    those are the predictive likelihood of what is in the block, and the move comes after.
    Otherwise the move comes first, and sensors count by a taper of `half_width` from the block's
    centre. Columns with no position follow the product of all the blocks' weights.
    """

    block_size: Positive = 20.0
    half_width: HalfWidth = 6.0

    observation: GaussianObservation = field(init=False, repr=False)
    proposal: Proposal | None = field(init=False, repr=False)

    advice = "Try smaller blocks, more jitter, or more particles."

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        if model.space.target.positions is None:
            raise Refusal("blocks need a state with positions")
        if not isinstance(observation, GaussianObservation):
            raise Refusal("blocks need a likelihood that splits over the sensors")

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        belief = super().start(model, observation, rng)
        try:
            self.proposal = exact_proposal(self.model, observation)
        except Refusal:
            self.proposal = None
        return belief

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        if is_silent(reading):
            return Belief(self.model.step(belief.ensemble, t, rng))
        ensemble = self.jittered(belief.ensemble, rng) if self.jitter else belief.ensemble.copy()
        block_of, centres = self._blocks(rng)
        if self.proposal:
            logs = self.proposal.log_predictive(ensemble, reading, t, block_of).T[: len(centres)]
        else:
            ensemble = np.ascontiguousarray(self.model.step(ensemble, t, rng))
            logs = self._tapered_log_likelihood(ensemble, reading, t, centres)

        local = normalise(np.ascontiguousarray(logs))
        weights = np.vstack([local.values, normalise(local.logs.sum(axis=0)).values])
        replace_blocks(ensemble, SCHEMES[self.resampling](weights, rng), block_of)

        # Tapered blocks share their sensors, so only exact ones multiply into an evidence.
        if not self.proposal:
            return Belief(self.model.constrain(ensemble), diagnostics=diagnostics(np.nan, local))
        evidence = float((local.log_total - np.log(len(ensemble))).sum())
        moved = self.proposal.propose(ensemble, reading, t, rng)
        return Belief(moved, diagnostics=diagnostics(evidence, local))

    def _blocks(self, rng: Generator) -> tuple[Indices, Array]:
        """Each column's block, and the blocks' centres. Columns with no position come after."""
        positions = self.model.space.positions
        placed = np.isfinite(positions)
        slots = np.floor(positions[placed] / self.block_size + rng.random())
        _, blocks, sizes = np.unique(slots, return_inverse=True, return_counts=True)
        block_of = np.full(len(positions), len(sizes))
        block_of[placed] = blocks
        return block_of, np.bincount(blocks, positions[placed]) / sizes

    def _tapered_log_likelihood(
        self, ensemble: Array, reading: Array, t: int, centres: Array
    ) -> Array:
        sensors = self.observation.positions[~np.isnan(reading)]
        near = taper(self.model.space.geometry, centres, sensors, self.half_width)
        logs: Array = near @ self.observation.log_likelihood_terms(ensemble, reading, t).T
        return logs
