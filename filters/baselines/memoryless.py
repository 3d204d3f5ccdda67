"""The estimate that knows only the present reading."""

from dataclasses import field

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    Belief,
    GaussianObservation,
    Model,
    Observation,
    Refusal,
    register,
    well_behaved,
)
from filterbench.core.interfaces import sensor_positions, sensors_move
from filterbench.filters.parts.ensemble import EnsembleFilter, failure_diagnostics
from filterbench.filters.parts.likelihood import require_separable, sensor_terms
from filterbench.filters.parts.localization import Sparse, taper
from filterbench.filters.parts.resampling import normalise

_SAME_PLACE = 1e-6


@register("memoryless")
@well_behaved
class Memoryless(EnsembleFilter):
    """Bayes' rule for each variable alone: the open loop as prior, and the sensors at its place."""

    _at: Sparse = field(init=False, repr=False)

    baseline = True

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        require_separable(observation)
        if model.space.target.positions is None:
            raise Refusal("it matches sensors to variables by position, and this state has none")

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        ensemble = super().start(model, observation, rng).ensemble
        self._at = self._matches(1)
        return Belief(ensemble, memory={"open_loop": ensemble})

    def _matches(self, t: int) -> Sparse:
        """Which sensors are at each variable's place, (variables, sensors)."""
        space = self.model.space
        sensors = sensor_positions(self.observation, space, t)
        return taper(space.geometry, space.positions[: space.target.size], sensors, _SAME_PLACE)

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        ensemble, failed = self._stepped(belief.memory["open_loop"], t, rng)
        at = self._matches(t) if sensors_move(self.observation) else self._at
        logs = at[:, np.flatnonzero(~np.isnan(reading))] @ self._terms(ensemble, reading, t).T
        weights = normalise(logs).values  # (variables, members)
        gathered = self.model.space.wrapping.gathered(ensemble)
        mean, variance = gathered.mean(axis=0), gathered.var(axis=0)
        target = slice(0, len(weights))
        values, wrapping = ensemble[:, target], self.model.space.wrapping.of(target)
        likeliest = values[weights.argmax(axis=1), np.arange(len(weights))]
        values = wrapping.near(values, likeliest).T
        centre = np.vecdot(weights, values)
        mean[target] = wrapping.wrap(centre)
        variance[target] = np.vecdot(weights, (values - centre[:, None]) ** 2)
        memory, found = {"open_loop": ensemble}, failure_diagnostics(failed)
        return Belief(mean[None], None, variance, memory, found, forecast=Belief(ensemble))

    def _terms(self, ensemble: Array, reading: Array, t: int) -> Array:
        """Each present sensor's log density on its own, (members, present)."""
        sensors = self.observation
        if np.isnan(reading).all():
            return np.empty((len(ensemble), 0))
        if (
            isinstance(sensors, GaussianObservation)
            and not sensors.noise(reading, t)[1].independent
        ):
            predicted, y, noise, _ = sensors.align(sensors.predict(ensemble, t), reading, t)
            marginal: Array = -((y - predicted) ** 2) / noise.variances / 2
            return marginal
        return sensor_terms(sensors, ensemble, reading, t)
