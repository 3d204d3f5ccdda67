"""The particle filter that resamples piece by piece."""

from dataclasses import field
from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    Belief,
    Model,
    Observation,
    Range,
    Refusal,
    Tuning,
    register,
    well_behaved,
)
from filterbench.core.geometry import is_placed
from filterbench.core.interfaces import sensor_positions
from filterbench.filters.particle.adapted_pf import exact_proposal
from filterbench.filters.parts import ParticleFilter
from filterbench.filters.parts.ensemble import Window, failure_diagnostics
from filterbench.filters.parts.likelihood import require_separable, sensor_terms
from filterbench.filters.parts.localization import HalfWidth, taper
from filterbench.filters.parts.particles import is_silent, with_past
from filterbench.filters.parts.resampling import (
    SCHEMES,
    Weights,
    bandwidth,
    continuous_columns,
    covariance_root,
    diagnostics,
    normalise,
    replace_blocks,
)
from filterbench.numerics.arrays import Indices
from filterbench.plugins.boundary import mended
from filterbench.protocols import Proposal

_ONE_BLOCK = 1e9  # A side that holds any state.


@register("local_pf")
@well_behaved
class LocalPF(ParticleFilter):
    """Block-local filter (Rebeschini and van Handel 2015; Farchi and Bocquet 2018).

    Each block of `block_size` (in the model's units; edges shift at random) is resampled in every
    cycle by its own weights, so the collapse does not grow with the state. With an exact proposal
    those are the predictive likelihood of what is in the block, and the move comes after.
    Otherwise the move comes first, and sensors count by a taper of `half_width` from the block's
    centre. Columns with no position follow the product of all the blocks' weights.
    `regularisation` gives each copied value its own noise, by the spread under its block's weights.
    """

    #: The side of the blocks that are resampled apart, in the model's units.
    block_size: Annotated[float, Range(0, exclude_low=True, neutral=_ONE_BLOCK), Tuning()] = 20.0
    #: Of the taper by which a sensor counts for a block, in the model's units. It is not used where
    #: the model has an exact proposal.
    half_width: HalfWidth = 6.0

    proposal: Proposal | None = field(init=False, repr=False)

    _usual_regularisation = 1.0  # It resamples in every cycle, so each time needs less.

    advice = "Try smaller blocks, more jitter, or more particles."

    def check(self, model: Model, observation: Observation) -> None:
        """Also refuses a state with no positions, and sensors with a joint likelihood only."""
        super().check(model, observation)
        if model.space.target.positions is None:
            raise Refusal("blocks need a state with positions: give them to its Field")
        require_separable(observation)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """Equally weighted particles. It also asks the model for an exact proposal."""
        belief = super().start(model, observation, rng)
        try:
            self.proposal = exact_proposal(self.model, observation)
        except Refusal:
            self.proposal = None
        return belief

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        """Draw new blocks, and resample each by its own weights. The particles end up equal."""
        past = self._past(belief)
        if is_silent(reading):
            moved, failed = self._stepped(belief.ensemble, t, rng)
            stepped = Belief(moved, diagnostics=failure_diagnostics(failed))
            return with_past(stepped, past and past.without(failed), t, is_read=False)
        ensemble = self.jittered(belief.ensemble, rng)
        block_of, centres = self._blocks(rng)
        if self.proposal:
            logs = self.proposal.log_predictive(ensemble, reading, t, block_of).T[: len(centres)]
            ensemble, local = self._resampled(ensemble, past, logs, block_of, rng)
            moved, failed = mended(self.model, self.proposal.propose(ensemble, reading, t, rng))
            evidence = float((local.log_total - np.log(len(ensemble))).sum())
            found = diagnostics(evidence, local) | failure_diagnostics(failed)
            analysis = Belief(moved, diagnostics=found)
            return with_past(analysis, past and past.without(failed), t, is_read=True)

        forecast, failed = self._stepped(ensemble, t, rng)
        logs = self._tapered_log_likelihood(forecast, reading, t, centres)
        logs[:, failed] = -np.inf
        ensemble, local = self._resampled(forecast, past, logs, block_of, rng)
        # Tapered blocks share their sensors, so they do not multiply into an evidence.
        found = diagnostics(np.nan, local) | failure_diagnostics(failed)
        ensemble = self.model.constrain(ensemble)
        analysis = Belief(ensemble, diagnostics=found, forecast=Belief(forecast))
        return with_past(analysis, past, t, is_read=True)

    def _resampled(
        self, ensemble: Array, past: Window | None, logs: Array, block_of: Indices, rng: Generator
    ) -> tuple[Array, Weights]:
        """Each block by its own log weights (blocks, members), which are given back normalised.

        The same blocks of the `past` follow, in place.
        """
        local, drawn = normalise(np.ascontiguousarray(logs)), np.array(ensemble, order="C")
        weights = np.vstack([local.values, normalise(local.logs.sum(axis=0)).values])
        offspring = SCHEMES[self.resampling](weights, rng)
        replace_blocks(drawn, offspring, block_of)
        for ancestors in past.ensembles if past else ():
            replace_blocks(ancestors, offspring, block_of)
            ancestors[:] = self.model.constrain(ancestors)
        if self._regularisation:
            space = self.model.space
            columns = continuous_columns(space)
            blocks, values = block_of[columns], space.wrapping.gathered(ensemble)[:, columns]
            sd = np.linalg.norm(covariance_root(values, weights[blocks].T), axis=0)
            width = self._regularisation * bandwidth(len(drawn), np.bincount(blocks)[blocks])
            is_copy = offspring[blocks].T == 0  # These rows now hold another's values.
            drawn[:, columns] += is_copy * width * sd * rng.standard_normal(values.shape)
            drawn = self.model.constrain(drawn)
        return drawn, local

    def _blocks(self, rng: Generator) -> tuple[Indices, Array]:
        """Each column's block, and the blocks' centres. Columns with no position come after."""
        space = self.model.space
        placed = is_placed(space.positions)
        points = space.positions[placed].reshape(placed.sum(), -1)
        slots = np.floor(points / self.block_size + rng.random(points.shape[1]))
        slots = (slots - slots.min(axis=0)).astype(int)
        numbers = np.ravel_multi_index(tuple(slots.T), slots.max(axis=0) + 1)
        _, blocks, sizes = np.unique(numbers, return_inverse=True, return_counts=True)
        block_of = np.full(space.size, len(sizes))
        block_of[placed] = blocks
        centres = np.transpose([np.bincount(blocks, axis) / sizes for axis in points.T])
        return block_of, centres.reshape(len(sizes), *space.position_shape)

    def _tapered_log_likelihood(
        self, ensemble: Array, reading: Array, t: int, centres: Array
    ) -> Array:
        space = self.model.space
        sensors = sensor_positions(self.observation, space, t)[~np.isnan(reading)]
        near = taper(space.geometry, centres, sensors, self.half_width)
        logs: Array = near @ sensor_terms(self.observation, ensemble, reading, t).T
        return logs
