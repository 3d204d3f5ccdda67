"""The California incident detection algorithm, as a baseline."""

from dataclasses import field, replace

import numpy as np
from numpy.random import Generator

from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.registry import create, register
from filterbench.plugins.settings import Probability

from ..corridor import Stations
from ..corridor.density import USUAL_LENGTH_M
from ..corridor.sensors import ReadingSmoother
from ..verdicts.stations import DENSITY, Gaps, Present, known_mean

_FREE, _TENTATIVE, _INCIDENT = range(3)
_SURE_ODDS = 30.0  # An alarm is on or off.


@register("california")
@well_behaved
class California(Filter):
    """California algorithm 7 (Payne and Tignor 1978), on one-minute means of the occupancy.

    An incident is suspected where the occupancy falls from one station to the next by `difference`,
    and by `relative_difference` of the first, to below `downstream`. It is declared if the relative
    fall still holds a minute later, and lasts while it does. Densities are those of interpolation.
    """

    #: The least fall in occupancy (0 to 1) from one station to the next that is suspect.
    difference: Probability = 0.081
    #: The least such fall, as a share of the upstream station's occupancy.
    relative_difference: Probability = 0.313
    #: The occupancy (0 to 1) that the downstream station must be below.
    downstream: Probability = 0.168

    _lines: Filter = field(init=False, repr=False)

    baseline = True

    def check(self, model: Model, observation: Observation) -> None:
        if not isinstance(observation, Stations):
            raise Refusal("it compares the occupancies of a corridor's stations: scenario=corridor")

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        assert isinstance(observation, Stations)
        self._monitor = observation.monitor_for(model)
        self._length_km = (observation.vehicle_length_m or USUAL_LENGTH_M) / 1000
        self._lines, line = create("filter", {"name": "interpolation"}), self._monitor.line
        belief, gaps = self._lines.start(model, observation, rng), len(line.km) - 1
        own = {"history": line.blank_history(), "states": np.zeros(gaps), "began": np.zeros(gaps)}
        started: Belief = replace(belief, memory={**belief.memory, **own})
        return started

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        line, memory = self._monitor.line, belief.memory
        history = np.concatenate([memory["history"][1:], self._monitor.measured(reading)[None]])
        states, began = memory["states"], memory["began"]
        if t % line.intervals(1) == 0:
            occupancy = known_mean(history[-line.intervals(1) :, DENSITY]) * self._length_km
            states = self._next_states(states, occupancy)
            began = np.where(states == _TENTATIVE, (t - line.intervals(1)) * line.minutes, began)
        moved = self._lines.cycle(belief, reading, t, rng)
        own = {"history": history, "states": states, "began": began}
        return replace(moved, memory={**moved.memory, **own})

    def smoothed_readings(self, belief: Belief) -> Array:
        assert isinstance(self._lines, ReadingSmoother)
        return self._lines.smoothed_readings(belief)

    def _next_states(self, before: Array, occupancy: Array) -> Array:
        """Each gap's state is kept at the working station before it."""
        working, states = np.flatnonzero(np.isfinite(occupancy)), np.zeros(len(before))
        up, down = occupancy[working[:-1]], occupancy[working[1:]]
        holds = (up - down >= self.relative_difference * up) & (up > 0)
        begins = holds & (up - down >= self.difference) & (down < self.downstream)
        states[working[:-1]] = np.where(
            before[working[:-1]] == _FREE, begins * _TENTATIVE, holds * _INCIDENT
        )
        return states

    def detected(self, belief: Belief) -> tuple[Gaps, Present]:
        memory, line = belief.memory, self._monitor.line
        now = Present(line, memory["history"], np.zeros(len(line.km), bool))
        gaps, flows = Gaps.calm(len(line.km) - 1), now.mean_flow(2)
        gaps.odds[:] = -_SURE_ODDS
        for up, down in zip(now.working, now.working[1:], strict=False):
            gaps.up[up], gaps.down[up] = up, down
            if memory["states"][up] == _INCIDENT:
                gaps.odds[up], gaps.began[up] = _SURE_ODDS, memory["began"][up]
                gaps.arriving[up], gaps.leaving[up] = flows[up], flows[down]
        return gaps, now
