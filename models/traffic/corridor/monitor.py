"""Runs the verdicts' filter on a corridor's readings, beside any other filter."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from filterbench._compat.corridor import replayed_findings
from filterbench.core.interfaces import Belief
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.declarations import well_behaved

from ..verdicts.judge import damage_so_far
from ..verdicts.road_filter import RoadFilter, RoadState
from ..verdicts.stations import StationLine
from .model import CorridorModel
from .placing import QueuePlacer, Tails, next_tails


class SensorColumns(NamedTuple):
    """Where each station's values stand in a reading, (stations,); -1 where it has none."""

    flow: Indices
    density: Indices
    speed: Indices
    #: Whether filters get the flows too.
    shares_flows: bool = False


@well_behaved
class CorridorMonitor:
    """The stations' `Monitor`. It finds bottlenecks from the readings alone."""

    def __init__(self, model: CorridorModel, line: StationLine, columns: SensorColumns) -> None:
        self._model, self.line, self._columns, grid = model, line, columns, model.grid
        self._cells = grid.cells_at(line.km).clip(0)
        spans = [
            grid.span_km(link)
            if bridge.position_km is None
            else _about(bridge.position_km, bridge.length_km)
            for bridge, link in zip(model.road.bridges.values(), grid.bridge_links, strict=True)
        ]
        names = list(model.road.bridges)
        self.road = RoadFilter(line, names, np.reshape(spans, (-1, 2)), model.share_laws)
        self._placer = QueuePlacer(model, self.road)

    def first_findings(self) -> Mapping[str, Array]:
        state = self.road.first()
        return self._packed(state, Tails.none(len(state.gaps.up)))

    def _packed(self, state: RoadState, tails: Tails) -> dict[str, Array]:
        evidence = np.column_stack(self.road.evidence(state))
        return state.packed() | {"tails": np.array(tails), "evidence": evidence}

    def for_filter(self, reading: Array) -> Array:
        given = reading.copy()
        if not self._columns.shares_flows:
            given[self._columns.flow[self._columns.flow >= 0]] = np.nan
        return given

    def measured(self, reading: Array) -> Array:
        """Each station's flow, density and speed, (3, stations). A flow not counted is implied."""
        line, lanes = self.line, self._model.lanes[self._cells]
        flow, density, speed = np.append(reading, np.nan)[np.array(self._columns[:3])]
        by_diagram = self._model.speeds(self._at_stations(density), self._cells)[0]
        implied = density * np.where(np.isnan(speed), by_diagram, speed)
        if line.speed_only:
            implied[~(line.queued(density / lanes, speed) > 0.5)] = np.nan
        flow = np.where(self._columns.flow < 0, implied, flow)
        return np.array([flow / lanes * line.lanes, density / lanes, speed])

    def _at_stations(self, density: Array) -> Array:
        state = np.zeros((1, self._model.grid.cells))
        state[0, self._cells] = density
        return state

    def next_findings(
        self, before: Mapping[str, Array], reading: Array, t: int
    ) -> Mapping[str, Array]:
        return self._next(before, self.measured(reading), t)

    def _next(self, before: Mapping[str, Array], measured: Array, t: int) -> Mapping[str, Array]:
        old, prior = RoadState.unpacked(before), damage_so_far(self._model, t)
        state = self.road.next(old, measured, prior)
        return self._packed(state, next_tails(Tails(*before["tails"]), self.road, state))

    def informed(self, belief: Belief, t: int) -> Array:
        state, tails = RoadState.unpacked(belief.findings), Tails(*belief.findings["tails"])
        return self._placer.informed(belief, state, tails, t)

    def replayed(self, measured: Array, t: int) -> Mapping[str, Array]:
        """The findings at step `t` from the readings (intervals, 3, stations) up to it, alone."""
        from .calibration import fit_scatter  # It needs pandas.

        found = {**self.first_findings(), "scatter": fit_scatter(self.line, measured)[:-1]}
        for step, row in enumerate(measured, t - len(measured) + 1):
            found = dict(self._next(found, row, step))
        return found

    from_earlier = replayed_findings


def _about(middle: float, length: float) -> tuple[float, float]:
    return middle - length / 2, middle + length / 2
