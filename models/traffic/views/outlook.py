"""What the engineer's page shows, from a belief: as stored results, or in a live run."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.interfaces import Belief
from filterbench.extensions import register_score
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.boundary import replace_failed
from filterbench.plugins.declarations import well_behaved
from filterbench.scores.base import Run, Score, Variable
from filterbench.scores.fields import LEVELS, first_read, quantiles
from filterbench.scores.marginals import equally_weighted

from ..corridor import Corridor
from ..corridor.labels import RoadLabels
from ..corridor.sensors import estimated_speeds
from ..ctm.base import RoadModel
from ..verdicts.verdict import Verdict

# The traffic that a belief shows now, and that it leads one to expect.

_MEMBERS = 60
_EVERY_MINUTES = 2


class Traffic(NamedTuple):
    """At some times, each the end of an interval, in the model's minutes."""

    minutes: Array  # (times,)
    speed: Array  # (times, cells), km/h
    queue: Array  # (times, levels), km
    travel: Array  # (times, levels), minutes; infinite through a closed bridge


def conditions(model: RoadModel, belief: Belief) -> tuple[Array, Array, Array]:
    """One time of `Traffic`. The travel time is that of the first route."""
    found = model.summaries(belief.ensemble)
    queue, travel = (
        quantiles(found[name].values, belief)[:, 0]
        if name in found
        else np.full(len(LEVELS), np.nan)
        for name in ("queue_length", "travel_time")
    )
    return belief.weights @ model.speeds(belief.ensemble, slice(None)), queue, travel


def forecast(
    model: RoadModel, belief: Belief, t: int, minutes: float, rng: Generator
) -> Traffic | None:
    """The next `minutes` after step `t`. A belief with only a mean and variance gives none."""
    if belief.variance is not None or not minutes:
        return None
    every = max(int(_EVERY_MINUTES * 60 / model.step_seconds), 1)
    last = t + math.ceil(minutes * 60 / model.step_seconds - 1e-9)
    members, rows = equally_weighted(belief, _MEMBERS, rng), []
    for step in range(t + 1, last + 1):
        members = replace_failed(model.step(members, step, rng))[0]
        if (last - step) % every == 0:
            rows.append((step * model.step_seconds / 60, *conditions(model, Belief(members))))
    return Traffic(*map(np.array, zip(*rows, strict=True)))


# What the page needs of a corridor's run, as results.

_MINUTES_AHEAD = 30


@register_score("road_view")
@well_behaved
class RoadView(Score):
    """The speeds, the stations' readings, and the forecast from the last step."""

    held_out = False

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        assert isinstance(run.scenario, Corridor)
        assert isinstance(run.model, RoadModel)
        self._corridor, self._model = run.scenario, run.model
        self._speed = np.full((run.scenario.steps + 1, run.model.grid.cells), np.nan, np.float32)
        self._first = first_read(run.trial.readings)
        self._forecast: Traffic | None = None

    @classmethod
    def applies(cls, run: Run) -> bool:
        return run.kept and isinstance(run.scenario, Corridor)

    def __call__(self, t: int, belief: Belief) -> None:
        if t >= self._first:
            self._speed[t] = estimated_speeds(
                self.run.method, self._corridor.observation, belief, np.arange(self._speed.shape[1])
            )
        if t == self._corridor.steps:
            self._forecast = forecast(self._model, belief, t, _MINUTES_AHEAD, self.run.rng())

    def results(self) -> dict[str, Variable]:
        speed, density = (
            np.pad(each, ((1, 0), (0, 0)), constant_values=np.nan)
            for each in self._corridor.station_values()
        )
        by_station, by_level = ("step", "station"), ("ahead", "level")
        found = {
            "estimated_speed": Variable(("step", "cell"), self._speed, "km/h", "the mean speed"),
            "station_speed": Variable(by_station, speed, "km/h", "as read"),
            "station_density": Variable(
                by_station, density, "veh/km", "as read, for the road's lanes"
            ),
        }
        if ahead := self._forecast:
            about = "forecast from the last step"
            found |= {
                "outlook_time": Variable(("ahead",), ahead.minutes, "min", "the model's time"),
                "outlook_speed": Variable(("ahead", "cell"), ahead.speed, "km/h", about),
                "outlook_queue_length": Variable(by_level, ahead.queue, "km", about),
                "outlook_travel_time": Variable(by_level, ahead.travel, "min", about),
            }
        return {name: variable._replace(kept=True) for name, variable in found.items()}


# All that the page shows, whether it comes from stored results or from a live run.


@dataclass
class Judged:
    """The bridges' verdicts."""

    #: The model's minutes (spells + 1,) between which each row of `words` (spells, bridges) holds.
    edges: Array
    words: Array
    latest: list[Verdict]


@dataclass
class View:
    road_labels: RoadLabels
    #: The filter's name.
    by: str
    #: As `RoadModel.landmarks` gives them.
    landmarks: dict[str, Any]
    edges_km: Array  # (cells + 1,)
    step_minutes: float
    past: Traffic
    ahead: Traffic | None
    #: Each (times, stations): the speeds (km/h) and densities (veh/km) that were read, and the
    #: densities that were estimated.
    read_speed: Array
    read_density: Array
    density: Array
    judged: Judged | None
    #: The overpasses beneath which the road is now blocked.
    blocked_beneath: list[str]


def cells_at(edges_km: Array, km: Array | list[float]) -> Indices:
    cells: Indices = np.searchsorted(edges_km, km, "right") - 1
    return cells.clip(0, len(edges_km) - 2)
