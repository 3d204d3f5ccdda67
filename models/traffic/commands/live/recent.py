"""The last hours of a live run, in a ring buffer, for its page."""

import base64
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from filterbench.errors import SettingError
from filterbench.live.describe import Moment
from filterbench.models.traffic.corridor import Stations
from filterbench.models.traffic.corridor.labels import RoadLabels
from filterbench.models.traffic.ctm.base import RoadModel
from filterbench.models.traffic.ctm.sensors import DENSITY, RoadSensors
from filterbench.models.traffic.road.clock import Clock
from filterbench.models.traffic.verdicts.judge import judge_for
from filterbench.models.traffic.verdicts.outputs import bottlenecks
from filterbench.models.traffic.verdicts.verdict import VERDICTS, Verdict
from filterbench.models.traffic.views.outlook import (
    Judged,
    Traffic,
    View,
    cells_at,
    conditions,
    forecast,
)
from filterbench.numerics.arrays import Array
from filterbench.scenarios.base import stream
from filterbench.scores.fields import LEVELS

from .setup import Setup

_HOURS, _FEWEST_ROWS, _MOST_ROWS = 6, 24, 720
_STORED = np.dtype("<f2")  # Three digits are enough to draw, and keep checkpoints quick to write.


class Recent:
    def __init__(self, setup: Setup, now: Moment) -> None:
        model, sensors = now.model, now.observation
        if not isinstance(model, RoadModel) or not isinstance(sensors, RoadSensors):
            raise SettingError("--page", "needs a road with stations, as scenario=corridor has")
        self._setup, names = setup, setup.wiring["stations"][: sensors.fixed]
        if setup.signposts:
            road_labels = RoadLabels.from_plain(setup.signposts)
            places = dict(zip(road_labels.names, road_labels.along_km, strict=True))
            along = [places[name] for name in names]
        else:
            road_labels, along = RoadLabels(Clock(0, False), [], [], []), sensors.positions.tolist()
        count = len(names)
        self._labels = replace(
            road_labels, names=names, along_km=along[:count], held_out=[False] * count
        )
        self._edges = np.append(0, model.grid.lengths.cumsum())
        self._cells = cells_at(self._edges, self._labels.along_km)
        widths = [model.grid.cells, *[len(LEVELS)] * 2, *[count] * 3, len(model.road.bridges)]
        self._splits = np.cumsum(widths[:-1])
        rows = min(max(round(_HOURS * 3600 / model.step_seconds), _FEWEST_ROWS), _MOST_ROWS)
        #: A ring: step t is in row t modulo its length.
        self._rows = np.full((rows, sum(widths)), np.nan, _STORED)
        #: The last step with any reading, and the computer's time when that came.
        self.read_step, self.read_at = 0, time.time()
        self.reporting, self.stations = 0, count

    def plain(self) -> dict[str, Any]:
        rows = base64.b64encode(self._rows.tobytes()).decode()
        return {"rows": rows, "read": [self.read_step, self.read_at, self.reporting]}

    def restore(self, plain: Mapping[str, Any]) -> None:
        self.read_step, self.read_at, self.reporting = plain["read"]
        rows = np.frombuffer(base64.b64decode(plain["rows"]), _STORED)
        if rows.size == self._rows.size:  # Another release may keep other hours.
            self._rows[:] = rows.reshape(self._rows.shape)

    def add(self, now: Moment, values: Mapping[str, Array], is_guessing: bool) -> None:
        """Keep a step. `values` are the stations' own, by quantity."""
        model, sensors = now.model, now.observation
        assert isinstance(model, RoadModel)
        speed, density = values["speed"], values["density"]
        if isinstance(sensors, Stations):
            density = now.reading[sensors.kinds == DENSITY]
        reports = np.isfinite([speed, density, values["flow"]])[:, : self.stations]
        self.reporting = int(reports.any(axis=0).sum())
        if self.reporting:
            self.read_step, self.read_at = now.t, time.time()
        words = [VERDICTS.index(each.verdict) for each in _verdicts(now, self._labels.clock)]
        row = [*conditions(model, now.belief), speed[: self.stations], density[: self.stations]]
        row += [now.belief.mean[self._cells], np.array(words)]
        self._rows[now.t % len(self._rows)] = np.nan if is_guessing else np.concatenate(row)

    def forget(self, step: int, count: int) -> None:
        """Blank the `count` steps up to `step`, which had no readings."""
        self._rows[(step - np.arange(min(count, len(self._rows)))) % len(self._rows)] = np.nan

    def view(self, now: Moment, clock: Clock, minutes_ahead: float) -> View | None:
        """None until there is a reading."""
        model = now.model
        assert isinstance(model, RoadModel)
        steps = np.arange(max(now.t - len(self._rows), 0), now.t) + 1
        rows = self._rows[steps % len(self._rows)].astype(float)
        if not len(known := np.flatnonzero(np.isfinite(rows[:, 0]))):
            return None
        step_minutes = model.step_seconds / 60
        minutes, rows = steps[known[0] :] * step_minutes, rows[known[0] :]
        speed, queue, travel, read_speed, read_density, density, codes = np.hsplit(
            rows, self._splits
        )
        words = np.array(VERDICTS)[np.nan_to_num(codes, nan=VERDICTS.index("unknown")).astype(int)]
        rng = stream(self._setup.seed, now.t, "scores")
        return View(
            replace(self._labels, clock=clock),
            self._setup.sections["filter"]["name"],
            model.landmarks(),
            self._edges,
            step_minutes,
            Traffic(minutes, speed, queue, travel),
            forecast(model, now.belief, now.t, minutes_ahead, rng),
            read_speed,
            read_density,
            density,
            Judged(np.append(minutes, minutes[-1]), words, _verdicts(now, clock)),
            [name for each in bottlenecks(now) or () for name in each.get("beneath", [])],
        )


def _verdicts(now: Moment, clock: Clock) -> list[Verdict]:
    judge = judge_for(now.model, now.observation, now.method)
    return judge.verdicts(now.belief, now.t, clock.since) if judge else []
