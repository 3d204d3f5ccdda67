"""Who gives the verdicts of one filter's run."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.numerics.arrays import Array

from ..bridges.gaps import Gaps
from ..bridges.stations import Present
from ..bridges.verdicts import Since, Verdict
from ..corridor import CorridorModel, Stations
from ..ctm import CellTransmission, RoadSensors
from .modelled import ModelledBridges


class Bottleneck(NamedTuple):
    """One that has lost capacity, at a bridge or not. Its stations are counted in travel order."""

    upstream: int
    downstream: int
    probability: float
    flow_vph: float
    began: float  # The model's minute.


@runtime_checkable
class Detecting(Protocol):
    """A filter that looks for bottlenecks by a rule of its own."""

    def detected(self, belief: Belief) -> tuple[Gaps, Present]: ...


class Judge(Protocol):
    #: Those among which bottlenecks are looked for, by name.
    stations: list[str]

    def verdicts(self, belief: Belief, t: int, reading: Array, since: Since) -> list[Verdict]: ...

    def bottlenecks(self, belief: Belief) -> list[Bottleneck]: ...


def judge_for(model: Model, observation: Observation, method: Filter) -> Judge | None:
    """None where the model is not of a road, or its sensors are a plugin's."""
    if isinstance(model, CorridorModel) and isinstance(observation, Stations):
        return StationJudge(model, observation, method)
    if isinstance(model, CellTransmission) and isinstance(observation, RoadSensors):
        return ModelledBridges(model, observation, method) if model.road.bridges else None
    return None


class StationJudge:
    def __init__(self, model: CorridorModel, sensors: Stations, method: Filter) -> None:
        self.monitor, self._model = sensors.monitor_for(model), model
        self.stations = self.monitor.line.names
        self._detected: Callable[[Belief], tuple[Gaps, Present]] | None = None
        if isinstance(method, Detecting):
            self._detected = method.detected
        elif not method.baseline:
            self._detected = self.monitor.unpacked

    def verdicts(self, belief: Belief, t: int, reading: Array, since: Since) -> list[Verdict]:
        watch = self.monitor.watch
        if not watch.names or self._detected is None:
            return [Verdict("unknown", "this baseline does not judge bridges")] * len(watch.names)
        capacities = np.full((3, len(watch.names)), np.nan)
        if belief.findings:
            capacities = self.monitor.capacities(belief, t)
        is_shaken = bool(self._model.shocks.past(t))
        return watch.verdicts(*self._detected(belief), capacities, is_shaken, since)

    def bottlenecks(self, belief: Belief) -> list[Bottleneck]:
        if self._detected is None:
            return []
        gaps, _ = self._detected(belief)
        return [
            Bottleneck(k, int(gaps.down[k]), gaps.probability[k], gaps.leaving[k], gaps.began[k])
            for k in gaps.likelier_than(0.5)
        ]
