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
from ..verdicts.gaps import FREE, LOSSES, QUEUED
from ..verdicts.road_filter import RoadState
from ..verdicts.stations import DENSITY, known_mean, known_or

_FREE, _TENTATIVE, _INCIDENT = range(3)
_FLOW_MINUTES, _SHARE_SD = 2, 0.03  # Of the flow that leaves an incident, and its error.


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
        own = {"history": line.blank_history(), "states": np.zeros(gaps), "age": np.zeros(gaps)}
        started: Belief = replace(belief, memory={**belief.memory, **own})
        return started

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        line, memory = self._monitor.line, belief.memory
        history = np.concatenate([memory["history"][1:], self._monitor.measured(reading)[None]])
        states = memory["states"]
        if t % line.intervals(1) == 0:
            occupancy = known_mean(history[-line.intervals(1) :, DENSITY]) * self._length_km
            states = self._next_states(states, occupancy)
        age = (memory.get("age", 0) + line.minutes) * (states != _FREE)
        moved = self._lines.cycle(belief, reading, t, rng)
        own = {"history": history, "states": states, "age": age}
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

    def detected(self, belief: Belief) -> RoadState:
        """Its alarms as a posterior that is certain, with the flow that leaves as the capacity."""
        memory, road = belief.memory, self._monitor.road
        line, history, first = road.line, memory["history"], road.first()
        flow, density, speed = known_mean(history[-line.intervals(_FLOW_MINUTES) :])
        stations = first.stations._replace(
            history=history,
            slow=line.queued(density, speed),
            idle_minutes=np.where(flow <= 0, np.inf, 0),
        )
        gaps = road.regrouped(first.gaps, np.flatnonzero(np.isfinite(density)), stations.usual)
        is_alarm = (gaps.up >= 0) & (memory["states"][gaps.up] == _INCIDENT)
        leaving = known_or(np.fmin(flow[gaps.up], flow[gaps.down])) / road.capacities(gaps)
        off = (LOSSES - leaving.clip(0, LOSSES[-1])[:, None]) / _SHARE_SD
        law = np.exp(-(off**2) / 2)
        certain = np.zeros_like(gaps.belief)
        certain[QUEUED, :, :-1] = is_alarm[:, None] * law / law.sum(axis=1, keepdims=True)
        certain[FREE, :, -1] = ~is_alarm
        return RoadState(stations, gaps._replace(belief=certain, age=memory["age"][gaps.up]))
