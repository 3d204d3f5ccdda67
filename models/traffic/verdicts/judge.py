"""Gives the verdicts of one run: on a corridor, or on a modelled road."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np

from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.core.protocols import Monitored, Switching
from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import well_behaved

from ..ctm import CellTransmission, RoadSensors
from ..ctm.base import RoadModel
from ..road.clock import Since
from . import bridges
from .bridges import CONVICTED_ABOVE, Bottleneck
from .chains import sensor_chains
from .road_filter import RoadFilter, RoadState
from .verdict import Verdict, unknown

_NOT_JUDGED = unknown("not_judged", "this baseline does not judge bridges")


def damage_so_far(model: RoadModel, t: int) -> Array:
    """The prior (bridges, 4) by the shocks up to the end of interval `t`.

    A model's shock acts from the next whole step, but readings show it in its own interval.
    """
    assert isinstance(model, Switching)
    minute = t * model.step_seconds / 60 - 1e-9
    is_within = any(each.step > t and each.minute < minute for each in model.shocks.past(t + 1))
    return model.mode_prior(t + is_within)


@runtime_checkable
class Detecting(Protocol):
    """A filter that looks for bottlenecks by a rule of its own."""

    def detected(self, belief: Belief) -> RoadState: ...


@runtime_checkable
class StationMonitor(Protocol):
    """What verdicts need of the monitor that follows a corridor's stations."""

    road: RoadFilter


class StationJudge:
    """Verdicts on a corridor, from what its stations' monitor or a baseline's own rule found."""

    def __init__(self, model: RoadModel, monitor: StationMonitor, method: Filter) -> None:
        self._road, self._model, self._method = monitor.road, model, method
        #: The names of the stations between which bottlenecks are looked for.
        self.stations = monitor.road.line.names

    def _state(self, belief: Belief) -> RoadState | None:
        if isinstance(self._method, Detecting):
            return self._method.detected(belief)
        return RoadState.unpacked(belief.findings) if belief.findings else None

    def verdicts(self, belief: Belief, t: int, since: Since) -> list[Verdict]:
        if not self._road.names or (state := self._state(belief)) is None:
            return [_NOT_JUDGED] * len(self._road.names)
        prior = damage_so_far(self._model, t) if belief.findings else None
        return bridges.verdicts(self._road, state, prior, t * self._road.line.minutes, since)

    def bottlenecks(self, belief: Belief) -> list[Bottleneck]:
        state = self._state(belief)
        return [] if state is None else bridges.bottlenecks(self._road, state, CONVICTED_ABOVE)

    def overpasses(self, found: Bottleneck) -> list[str]:
        """Those that cross the road between a bottleneck's two stations."""
        start, end = self._road.line.km[[found.upstream, found.downstream]]
        places: Mapping[str, float] = getattr(self._model, "overpasses", {})
        return [name for name, km in places.items() if start <= km <= end]


@well_behaved
class ModelledBridges:
    """Verdicts on a modelled road: the same filter, on each run of links that no junction breaks.

    It is a `Monitor` that changes nothing for the filter. A twin's filter models the damage itself.
    """

    def __init__(self, model: CellTransmission, sensors: RoadSensors, method: Filter) -> None:
        self._model, self._chains = model, sensor_chains(model, sensors)
        self._is_baseline, self.stations = method.baseline, list[str]()

    def first_findings(self) -> Mapping[str, Array]:
        return _packed([chain.road.first() for chain in self._chains])

    def next_findings(
        self, before: Mapping[str, Array], reading: Array, t: int
    ) -> Mapping[str, Array]:
        prior = damage_so_far(self._model, t)
        return _packed(
            [
                chain.road.next(_unpacked(before, k), chain.measured(reading), prior[chain.bridges])
                for k, chain in enumerate(self._chains)
            ]
        )

    def for_filter(self, reading: Array) -> Array:
        return reading

    def informed(self, belief: Belief, t: int) -> Array:
        return belief.ensemble

    def bottlenecks(self, belief: Belief) -> list[Bottleneck]:
        return []

    def verdicts(self, belief: Belief, t: int, since: Since) -> list[Verdict]:
        model = self._model
        if self._is_baseline:
            return [_NOT_JUDGED] * len(model.road.bridges)
        found = [unknown("no_station", "no working sensor is near enough")] * len(
            model.road.bridges
        )
        prior, minute = damage_so_far(model, t), float(model.time(np.array(t)))
        for k, chain in enumerate(self._chains):
            state = _unpacked(belief.findings, k)
            own = bridges.verdicts(chain.road, state, prior[chain.bridges], minute, since)
            for bridge, verdict in zip(chain.bridges, own, strict=True):
                found[bridge] = verdict
        return found


def _packed(states: list[RoadState]) -> dict[str, Array]:
    return {
        f"{k}.{name}": values
        for k, state in enumerate(states)
        for name, values in state.packed().items()
    }


def _unpacked(findings: Mapping[str, Array], k: int) -> RoadState:
    own = {name.partition(".")[2]: v for name, v in findings.items() if name.startswith(f"{k}.")}
    return RoadState.unpacked(own)


def judge_for(
    model: Model, observation: Observation, method: Filter
) -> StationJudge | ModelledBridges | None:
    """The judge of this run; None unless it is of a road with sensors that one can judge by."""
    if isinstance(model, CellTransmission) and isinstance(observation, RoadSensors):
        return ModelledBridges(model, observation, method) if model.road.bridges else None
    if isinstance(model, RoadModel) and isinstance(observation, Monitored):
        monitor = observation.monitor_for(model)
        return StationJudge(model, monitor, method) if isinstance(monitor, StationMonitor) else None
    return None
