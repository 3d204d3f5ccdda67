"""What an engineer would do with no model."""

from dataclasses import field

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.errors import Refusal
from filterbench.core.geometry import Line, Ring
from filterbench.core.interfaces import Belief, Filter, Model, Observation, sensors_move
from filterbench.core.protocols import Pointwise
from filterbench.core.registry import register
from filterbench.core.settings import Positive

_PRIOR_SAMPLE = 200


@register("interpolation")
class Interpolation(Filter):
    """Straight lines between the sensors' readings, each smoothed exponentially over the past.

    `memory` is the time constant, in the model's units. The spread is that
    of the readings about their smoothed values.
    """

    memory: Positive = 3.0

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
        return Belief(sample.mean(axis=0)[None], variance=sample.var(axis=0), memory=memory)

    def smoothed_readings(self, belief: Belief) -> Array:
        return belief.memory["smoothed_readings"]

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        weight = -np.expm1(-np.diff(self.model.time(np.array([t - 1, t]))) / self.memory)
        smoothed, scatter = belief.memory["smoothed_readings"], belief.memory["scatter"]
        surprise = np.nan_to_num(reading - smoothed)
        scatter = scatter + weight * (surprise**2 - scatter) * ~np.isnan(reading)
        smoothed = np.where(np.isnan(smoothed), reading, smoothed + weight * surprise)

        space, mean, variance = self.model.space, belief.ensemble.copy(), np.array(belief.variance)
        if len(known := np.flatnonzero(self._direct & np.isfinite(smoothed))):
            known, target = known[np.argsort(self._positions[known])], space[space.target.name]
            period = space.geometry.length if isinstance(space.geometry, Ring) else None
            mean[0, target], variance[target] = (
                np.interp(
                    space.positions[target], self._positions[known], each[known], period=period
                )
                for each in (smoothed, scatter)
            )
        memory = {"smoothed_readings": smoothed, "scatter": scatter}
        held = Belief(belief.ensemble, variance=belief.variance)
        return Belief(space.confined(mean), variance=variance, memory=memory, forecast=held)
