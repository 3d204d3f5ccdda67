"""Follows a corridor's bottlenecks and bridges from its stations' readings."""

import sys
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from filterbench.core.interfaces import Belief
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.declarations import well_behaved

from ..bridges import capacity
from ..bridges.bottlenecks import followed
from ..bridges.capacity import Evidence
from ..bridges.gaps import JAM_DENSITY, Gaps
from ..bridges.stations import DENSITY, FLOW, Present, StationLine
from ..bridges.watch import BridgeWatch
from .model import CorridorModel
from .placing import QueuePlacer

_BUSY_VEHICLES = 10  # In an interval: after so many, none at all is no chance.
_NEAR_TAIL_KM = 0.3


class Wiring(NamedTuple):
    """Where each station's values stand in a reading, (stations,); -1 where it has none."""

    flow: Indices
    density: Indices
    speed: Indices
    #: Whether density was read from speed, so that it says nothing of a free flow.
    speed_only: bool
    #: Whether filters get the flows too.
    shares_flows: bool = False


class _Findings(NamedTuple):
    history: Array
    standing: Array
    failed: Array
    gaps: Array
    evidence: Array


@well_behaved
class CorridorMonitor:
    def __init__(self, model: CorridorModel, line: StationLine, wiring: Wiring) -> None:
        self._model, self.line, self._wiring, grid = model, line, wiring, model.grid
        self._cells = grid.cells_at(line.km).clip(0)
        spans = [
            grid.span_km(link)
            if bridge.position_km is None
            else _about(bridge.position_km, bridge.length_km)
            for bridge, link in zip(model.road.bridges.values(), grid.bridge_links, strict=True)
        ]
        self.watch = BridgeWatch(line, list(model.road.bridges), np.reshape(spans, (-1, 2)))
        self._placer = QueuePlacer(model, line, self.watch)

    def first_findings(self) -> Mapping[str, Array]:
        stations, evidence = len(self.line.km), Evidence.none(len(self.watch.names))
        gaps = np.array(Gaps.calm(max(stations - 1, 0)))
        standing = np.zeros(stations, bool)
        history = self.line.blank_history()
        return _Findings(history, standing, standing, gaps, np.array(evidence))._asdict()

    def for_filter(self, reading: Array) -> Array:
        given = reading.copy()
        if not self._wiring.shares_flows:
            given[self._wiring.flow[self._wiring.flow >= 0]] = np.nan
        return given

    def measured(self, reading: Array) -> Array:
        """Each station's flow, density and speed, (3, stations). A flow not counted is implied."""
        line, lanes = self.line, self._model.lanes[self._cells]
        flow, density, speed = np.append(reading, np.nan)[np.array(self._wiring[:3])]
        by_diagram = self._model.speeds(self._at_stations(density), self._cells)[0]
        implied = density * np.where(np.isnan(speed), by_diagram, speed)
        if self._wiring.speed_only:
            implied[~(line.queued(density / lanes, speed) > 0.5)] = np.nan
        flow = np.where(self._wiring.flow < 0, implied, flow)
        return np.array([flow / lanes * line.lanes, density / lanes, speed])

    def _at_stations(self, density: Array) -> Array:
        state = np.zeros((1, self._model.grid.cells))
        state[0, self._cells] = density
        return state

    def next_findings(
        self, before: Mapping[str, Array], reading: Array, t: int
    ) -> Mapping[str, Array]:
        old, minute = _Findings(**before), t * self.line.minutes
        measured = self.measured(reading)
        failed = self._failed(old, measured, minute)
        history = np.concatenate([old.history[1:], np.where(failed, np.nan, measured)[None]])
        now, shock = Present(self.line, history, old.standing), self._last_shock(t)
        gaps = followed(Gaps(*old.gaps), now, minute, shock)
        evidence = self.watch.evidence(Evidence(*old.evidence), gaps, now, minute - shock)
        standing = self._may_stand(gaps, now)
        return _Findings(history, standing, failed, np.array(gaps), np.array(evidence))._asdict()

    def _failed(self, old: _Findings, measured: Array, minute: float) -> Array:
        """The stations that have read zeros from the very moment of a shock.

        Beyond a bridge that falls, the vehicles that had crossed it would still be counted.
        """
        is_blank = (measured[FLOW] == 0) & (measured[DENSITY] == 0)
        shocks = self._model.shocks.past(sys.maxsize)
        is_shaken = any(0 < minute - each.minute <= self.line.minutes + 1e-9 for each in shocks)
        was_busy = old.history[-1, FLOW] * self.line.minutes / 60 >= _BUSY_VEHICLES
        lasts = old.failed & (is_blank | np.isnan(measured[DENSITY]))
        return np.asarray(lasts | (is_blank & was_busy & is_shaken & self.line.counts))

    def _may_stand(self, gaps: Gaps, now: Present) -> Array:
        """The stations that are in a queue, or that one has all but reached."""
        line = self.line
        standing: Array = (now.queued > 0.5) | (now.history[-1, DENSITY] > 2 * line.critical)
        for gap in gaps.likelier_than(0.5):
            tail, down = gaps.tail_km[gap], int(gaps.down[gap])
            if np.isnan(tail):
                middle = (line.km[gap] + line.km[down]) / 2
                tail = middle - gaps.backlog[gap] / line.lanes[gap] / JAM_DENSITY
            standing[: gap + 1] |= line.km[: gap + 1] > tail - _NEAR_TAIL_KM
        return standing

    def _last_shock(self, t: int) -> float:
        """Its minute; minus infinity if there has been none."""
        steps = [shock.step - 1 for shock in self._model.shocks.past(t)]
        return max(steps, default=-np.inf) * self.line.minutes

    def unpacked(self, belief: Belief) -> tuple[Gaps, Present]:
        found = _Findings(**belief.findings)
        return Gaps(*found.gaps), Present(self.line, found.history, found.standing)

    def capacities(self, belief: Belief, t: int) -> Array:
        """The median and 90% interval of what each bridge can carry, (3, bridges) in veh/h."""
        return np.asarray(
            capacity.quantiles(self._model.capacity_posterior(belief, t)) * self.watch.normal
        )

    def informed(self, belief: Belief, t: int) -> Array:
        return self._placer.informed(belief, *self.unpacked(belief), t)


def _about(middle: float, length: float) -> tuple[float, float]:
    return middle - length / 2, middle + length / 2
