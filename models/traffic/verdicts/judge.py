"""Gives the verdicts of one filter's run: on a corridor, or on a modelled road."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.core.protocols import Monitored
from filterbench.numerics.arrays import Array, Indices
from filterbench.scores.fields import ModeReader

from ..ctm import CellTransmission, RoadSensors
from ..ctm.base import RoadModel
from ..ctm.sensors import PROBE
from ..road.clock import Since
from .bridges import WITNESS_KM, BridgeWatch
from .stations import Gaps, Present, StationLine
from .verdict import CLOSED_BELOW, RESTRICTED_BELOW, Verdict, one_of_these, unknown, vph


class Bottleneck(NamedTuple):
    """A loss of capacity, at a bridge or not. Its stations are numbered in travel order."""

    upstream: int
    downstream: int
    probability: float
    flow_vph: float
    began: float  # The model's minute.


@runtime_checkable
class Detecting(Protocol):
    """A filter that looks for bottlenecks by a rule of its own."""

    def detected(self, belief: Belief) -> tuple[Gaps, Present]: ...


@runtime_checkable
class StationMonitor(Protocol):
    """What verdicts need of the monitor that follows a corridor's stations."""

    line: StationLine
    watch: BridgeWatch

    def unpacked(self, belief: Belief) -> tuple[Gaps, Present]: ...

    def capacities(self, belief: Belief, t: int) -> Array: ...


class Judge(Protocol):
    #: The names of the stations between which bottlenecks are looked for.
    stations: list[str]

    def verdicts(self, belief: Belief, t: int, reading: Array, since: Since) -> list[Verdict]: ...

    def bottlenecks(self, belief: Belief) -> list[Bottleneck]: ...


def judge_for(model: Model, observation: Observation, method: Filter) -> Judge | None:
    """The judge of this run; None unless it is of a road with sensors that one can judge by."""
    if isinstance(model, CellTransmission) and isinstance(observation, RoadSensors):
        return ModelledBridges(model, observation, method) if model.road.bridges else None
    if isinstance(model, RoadModel) and isinstance(observation, Monitored):
        monitor = observation.monitor_for(model)
        return StationJudge(model, monitor, method) if isinstance(monitor, StationMonitor) else None
    return None


class StationJudge:
    """Verdicts on a corridor, from what its stations' monitor or a baseline's own rule found."""

    def __init__(self, model: RoadModel, monitor: StationMonitor, method: Filter) -> None:
        self.monitor, self._model = monitor, model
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


# Verdicts on a road whose ramps and demand are modelled, from a filter's own belief.
#
# Only the readings can mark a bridge as damaged: they have raised the odds of its damage tenfold
# over what the shaking suggests, or the sensors on its two sides show a queue's head.

_BAYES_FACTOR = 10.0  # Jeffreys' "strong" evidence.
_QUEUED_ABOVE, _FREE_BELOW = 1.5, 1.1  # In critical densities.
_NO_TRAFFIC = 0.03  # Of the capacity: less is within the error of an estimate of an empty road.
_LEVELS = (0.5, 0.05, 0.95)


class ModelledBridges:
    def __init__(self, model: CellTransmission, sensors: RoadSensors, method: Filter) -> None:
        self._model, self._sensors, self._modes = model, sensors, ModeReader(model, method)
        self._is_baseline, self.stations, grid = method.baseline, list[str](), model.grid
        self._names, self._cells = list(model.road.bridges), grid.first_cell[grid.bridge_links]
        self._free, self._capacity, _ = grid.diagram[:, grid.link_of]
        (chain, along), (own_chain, own) = (
            grid.chains[:, sensors.cells],
            grid.chains[:, self._cells],
        )
        #: How far each sensor lies beyond each bridge (km), where no junction is between them.
        self._beyond = np.where(chain == own_chain[:, None], along - own[:, None], np.inf)
        here = grid.centres_km[self._cells]
        bridges, near, _ = model.space.geometry.pairs(here, sensors.positions, WITNESS_KM)
        self._is_near = np.zeros(self._beyond.shape, bool)
        self._is_near[bridges, near] = True

    def bottlenecks(self, belief: Belief) -> list[Any]:
        return []

    def verdicts(self, belief: Belief, t: int, reading: Array, since: Since) -> list[Verdict]:
        if self._is_baseline:
            return [Verdict("unknown", "this baseline does not judge bridges")] * len(self._names)
        model, is_read = self._model, np.isfinite(reading)
        density = belief.ensemble[:, : model.grid.cells]
        flows = belief.weights @ (density * model.speeds(belief.ensemble, slice(None)))
        load = belief.weights @ density * self._free / self._capacity
        prior = model.mode_prior(t)
        posterior = np.where(np.isnan(own := self._modes(belief, t)), prior, own)
        # A probe counts even when silent, since the belief holds its earlier readings.
        is_watched = (self._is_near & (is_read | (self._sensors.kinds == PROBE))).any(axis=1)
        heads = [self._head(bridge, is_read, load) for bridge in range(len(self._names))]
        found, least = [], 1 / len(belief.ensemble) / 2
        for bridge, cell in enumerate(self._cells):
            normal, factors = self._capacity[cell], model.factors[bridge]
            order = np.argsort(factors)
            below = posterior[bridge, order].cumsum()
            capacity = normal * factors[order][below.searchsorted(_LEVELS).clip(0, len(order) - 1)]
            is_lost = factors < RESTRICTED_BELOW
            before, now = (
                np.clip(each[bridge, is_lost].sum(), least, 1 - least)
                for each in (prior, posterior)
            )
            head, flow = heads[bridge], flows[cell]
            if now > 0.5 and now / (1 - now) > _BAYES_FACTOR * before / (1 - before):
                closed = posterior[bridge, factors < CLOSED_BELOW].sum()
                verdict, sure = (
                    ("closed", closed) if closed > now / 2 else ("restricted", now - closed)
                )
                reason = f"the readings show lost capacity; {vph(flow)} leave"
                found.append(
                    Verdict(verdict, reason, sure, flow, *capacity)._replace(cause="queue")
                )
            elif head is not None and (flow := flows[head[1]]) < RESTRICTED_BELOW * normal:
                names = [n for n, other in zip(self._names, heads, strict=True) if other == head]
                verdict = "closed" if flow < CLOSED_BELOW * normal else "restricted"
                reason = f"{one_of_these(names)}queue upstream; {vph(flow)} leave"
                held = Verdict(verdict, reason, 1 / len(names), flow, flow, cause="queue")
                found.append(held._replace(group=names[0] * (len(names) > 1)))
            elif not is_watched[bridge]:
                found.append(unknown("no_station", "no working sensor is near enough"))
            elif flow < _NO_TRAFFIC * normal:
                found.append(unknown("no_traffic"))
            else:
                holds = posterior[bridge, is_lost & (factors * normal < flow)].sum()
                reason = f"{vph(flow)} cross it"
                crossed = Verdict("open", reason, 1 - holds, flow, *capacity.clip(flow))
                found.append(crossed._replace(cause="crossing"))
        return found

    def _head(self, bridge: int, is_read: Array, load: Array) -> tuple[int, int] | None:
        """The cells of the sensors on its two sides, if a queue ends between them."""
        beyond = np.where(is_read, self._beyond[bridge], np.inf)
        sides: list[Indices] = [
            np.flatnonzero(side & (abs(beyond) <= WITNESS_KM)) for side in (beyond < 0, beyond >= 0)
        ]
        if not all(map(len, sides)):
            return None
        up, down = (int(self._sensors.cells[s[abs(beyond[s]).argmin()]]) for s in sides)
        return (up, down) if load[up] > _QUEUED_ABOVE and load[down] < _FREE_BELOW else None
