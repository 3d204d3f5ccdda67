"""A corridor's own scores: speed, and the ten-minute forecast."""

from typing import ClassVar

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.interfaces import Belief
from filterbench.core.protocols import ModeWeighing, ReadingSmoother
from filterbench.extensions import register_score
from filterbench.scores.base import Run, Score, Variable
from filterbench.scores.marginals import equally_weighted

from ..ctm.sensors import DENSITY, SPEED
from .scenario import Corridor

FORECAST_MINUTES = 10
_FORECAST_MEMBERS = 30


def _rmse(errors: Array) -> float:
    """As for density: the time mean of each time's RMS over the stations that reported."""
    counts = np.isfinite(errors).sum(axis=1)
    by_time = np.sqrt(np.nansum(errors**2, axis=1)[counts > 0] / counts[counts > 0])
    return float(by_time.mean()) if len(by_time) else np.nan


class _CorridorScore(Score):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        assert isinstance(run.scenario, Corridor)
        self._corridor, self._sensors = run.scenario, run.scenario.observation

    @classmethod
    def applies(cls, run: Run) -> bool:
        return isinstance(run.scenario, Corridor)


@register_score("corridor_speed")
class SpeedError(_CorridorScore):
    """The error of the speed at the scored stations, where they measure it."""

    headings: ClassVar = {"speed_rmse": "speed RMSE"}

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._cells, self._measured = self._corridor.scored, self._corridor.scored_speeds
        self._errors = np.full(self._measured.shape, np.nan)

    @classmethod
    def applies(cls, run: Run) -> bool:
        return isinstance(run.scenario, Corridor) and bool(run.scenario.scored_speeds.size)

    def __call__(self, t: int, belief: Belief) -> None:
        if t:
            self._errors[t - 1] = self._speeds(belief) - self._measured[t - 1]

    def _speeds(self, belief: Belief) -> Array:
        sensors, model = self._sensors, self._sensors.model
        method, smoothed = self.run.method, np.full(len(sensors.kinds), np.nan)
        if isinstance(method, ReadingSmoother):
            smoothed = method.smoothed_readings(belief)
        # Whoever interpolates densities would interpolate speeds too.
        if len(own := np.flatnonzero((sensors.kinds == SPEED) & np.isfinite(smoothed))):
            own = own[np.argsort(sensors.positions[own])]
            speeds: Array = np.interp(
                model.grid.centres_km[self._cells], sensors.positions[own], smoothed[own]
            )
        else:
            speeds = belief.weights @ model.speeds(belief.ensemble, self._cells)
        return speeds

    def results(self) -> dict[str, Variable]:
        return {"speed_rmse": Variable((), _rmse(self._errors), "km/h", "at the scored stations")}


@register_score("corridor_forecast")
class ForecastError(_CorridorScore):
    """Forecasts of the filter's own stations, beside persistence: that their readings will hold."""

    headings: ClassVar = {"forecast_rmse": "10-min forecast", "persistence_rmse": "persistence"}

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        sensors = self._sensors
        self._model, self._rng, own = sensors.model, run.rng(), sensors.kinds == DENSITY
        self._cells, self._readings = sensors.cells[own], run.trial.readings[:, own]
        self._ahead = max(1, round(FORECAST_MINUTES * 60 / self._model.step_seconds))
        self._lasting = self._model.estimating(["damage"])
        self._errors: list[Array] = []

    def __call__(self, t: int, belief: Belief) -> None:
        if not t or t % max(1, self._ahead // 2) or t + self._ahead > len(self._readings):
            return
        members = equally_weighted(belief, _FORECAST_MEMBERS, self._rng)
        method = self.run.method
        lasts = isinstance(method, ModeWeighing) and method.mode_probabilities(belief) is not None
        model = self._lasting if lasts else self._model
        # A belief of moments alone is not a state to step; its estimate is held.
        for step in range(t + 1, t + 1 + self._ahead) if belief.variance is None else ():
            members = model.drift(members, step)
        now, then = self._readings[[t - 1, t + self._ahead - 1]]
        self._errors.append(np.array([members[:, self._cells].mean(axis=0) + 0 * now, now]) - then)

    def results(self) -> dict[str, Variable]:
        errors = np.reshape(self._errors, (-1, 2, len(self._cells)))
        about = f"{FORECAST_MINUTES} minutes ahead, at the filter's stations"
        return {
            "forecast_rmse": Variable((), _rmse(errors[:, 0]), "veh/km", about),
            "persistence_rmse": Variable((), _rmse(errors[:, 1]), "veh/km", about),
        }
