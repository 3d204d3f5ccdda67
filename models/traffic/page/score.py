"""What the page needs of a corridor's run, as results."""

import numpy as np

from filterbench.core.interfaces import Belief
from filterbench.extensions import register_score
from filterbench.plugins.declarations import well_behaved
from filterbench.scores.base import Run, Score, Variable
from filterbench.scores.fields import first_read

from ..corridor import Corridor
from ..corridor.abilities import estimated_speeds
from ..ctm.base import RoadModel
from .outlook import Traffic, forecast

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
