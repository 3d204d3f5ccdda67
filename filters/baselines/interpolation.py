"""What an engineer would do with no model."""

from dataclasses import field

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    Belief,
    Filter,
    Line,
    Model,
    Observation,
    Refusal,
    Ring,
    register,
    well_behaved,
)
from filterbench.core.interfaces import sensors_move
from filterbench.numerics.arrays import Indices
from filterbench.plugins.settings import Positive
from filterbench.protocols import Pointwise

_PRIOR_SAMPLE = 200
_SCATTER_STEPS = 10
#: The time constants among which it chooses, in steps. The first is no smoothing at all.
_MEMORIES = np.array([1e-3, 0.7, 1, 1.5, 2, 3, 4.5, 7, 10, 15, 25, 40])


@register("interpolation")
@well_behaved
class Interpolation(Filter):
    """Straight lines between the sensors' readings, each smoothed exponentially over the past.

    The spread is that of the readings about their smoothed values.
    """

    #: The smoothing's time constant, in the model's time units. By default it is the one that has
    #: best foretold the readings so far.
    memory: Positive | None = None

    model: Model = field(init=False, repr=False)

    baseline = True

    def check(self, model: Model, observation: Observation) -> None:
        if (
            not isinstance(model.space.geometry, Line | Ring)
            or model.space.target.positions is None
        ):
            raise Refusal("straight lines between sensors need positions along one line or ring")
        if not isinstance(observation, Pointwise) or not observation.reads_target().any():
            raise Refusal(f"it needs sensors that read the {model.space.target.name} itself")
        if sensors_move(observation) or observation.reading_wrapping:
            raise Refusal("it smooths each sensor's readings, so none may move or read an angle")

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        assert isinstance(observation, Pointwise)
        self.model, self._positions = model, observation.positions
        self._direct = observation.reads_target()
        sample, unread = model.initial(_PRIOR_SAMPLE, rng), np.full(len(self._positions), np.nan)
        memory = {"smoothed_readings": unread, "scatter": np.zeros(len(unread))}
        if self.memory is None:
            memory["candidates"] = np.tile(unread, (len(_MEMORIES), 1))
            memory["losses"] = np.zeros(memory["candidates"].shape)
        return Belief(sample.mean(axis=0)[None], variance=sample.var(axis=0), memory=memory)

    def smoothed_readings(self, belief: Belief) -> Array:
        return belief.memory["smoothed_readings"]

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        memory, step = dict(belief.memory), np.diff(self.model.time(np.array([t - 1, t])))
        surprise = np.nan_to_num(reading - memory["smoothed_readings"])
        if self.memory is None:
            weights = -np.expm1(-1 / _MEMORIES[:, None])
            before, weight = memory["candidates"], -np.expm1([-1 / _SCATTER_STEPS])
            memory["candidates"] = after = _smoothed(before, reading, weights)
            memory["losses"] = memory["losses"] + np.nan_to_num(reading - before) ** 2
            memory["smoothed_readings"] = after[
                self._best(memory["losses"]), np.arange(len(reading))
            ]
        else:
            weight = -np.expm1(-step / self.memory)
            memory["smoothed_readings"] = _smoothed(memory["smoothed_readings"], reading, weight)
        change = weight * (surprise**2 - memory["scatter"]) * ~np.isnan(reading)
        memory["scatter"] = memory["scatter"] + change

        space, mean, variance = self.model.space, belief.ensemble.copy(), np.array(belief.variance)
        if len(known := self._known(memory["smoothed_readings"])):
            target = space[space.target.name]
            period = space.geometry.length if isinstance(space.geometry, Ring) else None
            mean[0, target], variance[target] = (
                np.interp(
                    space.positions[target], self._positions[known], each[known], period=period
                )
                for each in (memory["smoothed_readings"], memory["scatter"])
            )
        held = Belief(belief.ensemble, variance=belief.variance)
        return Belief(space.confined(mean), variance=variance, memory=memory, forecast=held)

    def _known(self, values: Array) -> Indices:
        """The sensors of the field itself that have a value, in order along the line."""
        known = np.flatnonzero(self._direct & np.isfinite(values))
        return np.asarray(known[np.argsort(self._positions[known], kind="stable")])

    def _best(self, losses: Array) -> Indices:
        """Each sensor's memory, from the losses (memories, sensors). The field's own share one."""
        shared = losses[:, self._direct].sum(axis=1).argmin()
        return np.asarray(np.where(self._direct, shared, losses.argmin(axis=0)))


def _smoothed(before: Array, reading: Array, weight: Array) -> Array:
    return np.where(np.isnan(before), reading, before + weight * np.nan_to_num(reading - before))
