"""A corridor's own scores: speed, and the ten-minute forecast."""

from typing import ClassVar

import numpy as np

from filterbench.core.arrays import Array, Indices
from filterbench.core.interfaces import Belief
from filterbench.core.protocols import ReadingSmoother
from filterbench.extensions import register_score
from filterbench.scores.base import Run, Score, Variable
from filterbench.scores.marginals import equally_weighted

from ..ctm.sensors import DENSITY, SPEED
from .scenario import Corridor

FORECAST_MINUTES = 10
_FORECAST_MEMBERS = 30


def _rms_by_time(errors: Array) -> Array:
    """Over the stations that reported; NaN where none did."""
    counts = np.isfinite(errors).sum(axis=1)
    return np.asarray(np.sqrt(np.nansum(errors**2, axis=1) / np.where(counts, counts, np.nan)))


def _time_mean(
    name: str, series: Array, burn_in: int, units: str, about: str
) -> dict[str, Variable]:
    """A score, and the series (steps + 1,) of which it is the mean."""
    known = series[burn_in:][np.isfinite(series[burn_in:])]
    return {
        name: Variable((), known.mean() if len(known) else np.nan, units, about),
        f"{name}_series": Variable(("step",), series, units, about),
    }


class _CorridorScore(Score):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        assert isinstance(run.scenario, Corridor)
        self._corridor, self._sensors = run.scenario, run.scenario.observation

    @classmethod
    def applies(cls, run: Run) -> bool:
        return isinstance(run.scenario, Corridor)

    def _speeds(self, belief: Belief, cells: Indices) -> Array:
        sensors, model = self._sensors, self._sensors.model
        method, smoothed = self.run.method, np.full(len(sensors.kinds), np.nan)
        if isinstance(method, ReadingSmoother) and belief.memory:
            smoothed = method.smoothed_readings(belief)
        # Whoever interpolates densities would interpolate speeds too.
        if len(own := np.flatnonzero((sensors.kinds == SPEED) & np.isfinite(smoothed))):
            own = own[np.argsort(sensors.positions[own])]
            return np.asarray(
                np.interp(model.grid.centres_km[cells], sensors.positions[own], smoothed[own])
            )
        return np.asarray(belief.weights @ model.speeds(belief.ensemble, cells))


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
            self._errors[t - 1] = self._speeds(belief, self._cells) - self._measured[t - 1]

    def results(self) -> dict[str, Variable]:
        series, about = np.append(np.nan, _rms_by_time(self._errors)), "at the scored stations"
        return _time_mean("speed_rmse", series, self._corridor.burn_in, "km/h", about)


@register_score("corridor_forecast")
class ForecastError(_CorridorScore):
    """Forecasts of the filter's own stations, beside persistence: that their readings will hold."""

    headings: ClassVar = {"forecast_rmse": "10-min forecast", "persistence_rmse": "persistence"}
    held_out = False

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        sensors = self._sensors
        self._model, self._rng, own = sensors.model, run.rng(), sensors.kinds == DENSITY
        self._cells, self._readings = sensors.cells[own], run.trial.readings[:, own]
        self._ahead = max(1, round(FORECAST_MINUTES * 60 / self._model.step_seconds))
        self._errors = np.full((2, self._corridor.steps + 1), np.nan)

    def __call__(self, t: int, belief: Belief) -> None:
        if not t or t % max(1, self._ahead // 2) or t + self._ahead > len(self._readings):
            return
        members = equally_weighted(belief, _FORECAST_MEMBERS, self._rng)
        # A belief of moments alone is not a state to step; its estimate is held.
        for step in range(t + 1, t + 1 + self._ahead) if belief.variance is None else ():
            members = self._model.drift(members, step)
        now, then = self._readings[[t - 1, t + self._ahead - 1]]
        forecasts = np.array([members[:, self._cells].mean(axis=0) + 0 * now, now])
        self._errors[:, t] = _rms_by_time(forecasts - then)

    def results(self) -> dict[str, Variable]:
        about = f"{FORECAST_MINUTES} minutes ahead, at the filter's stations"
        forecast, persistence = (
            _time_mean(name, series, self._corridor.burn_in, "veh/km", about)
            for name, series in zip(self.headings, self._errors, strict=True)
        )
        return forecast | persistence


@register_score("corridor_field")
class FieldError(_CorridorScore):
    """The RMS error over all the points of `detectors.truth_file`, and of a smoother's too."""

    held_out = False

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        assert self._corridor.field is not None
        self._field, self._cells = self._corridor.field, np.arange(self._sensors.model.grid.cells)
        # By stage and quantity, each point's error. A point that a run never reached has none.
        self._errors = np.full((2, len(self._field.values), len(self._field.km)), np.inf)
        self._is_smoother = False

    @classmethod
    def applies(cls, run: Run) -> bool:
        return isinstance(run.scenario, Corridor) and run.scenario.field is not None

    def __call__(self, t: int, belief: Belief) -> None:
        self._take(slice(0, 2), t, belief)
        for earlier, revised in belief.revised.items():
            self._is_smoother = True
            self._take(slice(1, 2), earlier, revised)

    def _take(self, stages: slice, t: int, belief: Belief) -> None:
        field, centres = self._field, self._sensors.model.grid.centres_km
        points = slice(field.starts[t], field.starts[t + 1])
        for row, (name, truth) in enumerate(field.values.items() if len(field.km[points]) else ()):
            cells = (
                self._speeds(belief, self._cells)
                if name == "speed"
                else belief.mean[self._cells] * self._corridor.lane_shares
            )
            self._errors[stages, row, points] = (
                np.interp(field.km[points], centres, cells) - truth[points]
            )

    def results(self) -> dict[str, Variable]:
        found = {}
        for stage, errors in zip(
            ("", "_smoothed")[: 1 + self._is_smoother], self._errors, strict=False
        ):
            for (name, truth), own in zip(self._field.values.items(), errors, strict=True):
                if (known := np.isfinite(truth)).any():
                    rms, units = (
                        np.sqrt(np.mean(own[known] ** 2)),
                        "km/h" if name == "speed" else "veh/km",
                    )
                    heading = f"field {name} RMSE{stage.replace('_', ', ')}"
                    key, about = f"field_{name}_rmse{stage}", "against the truth file"
                    found[key] = Variable((), rms, units, about, heading=heading)
                    series = self._by_step(np.where(known, own**2, np.nan), rms)
                    found[f"{key}_series"] = Variable(("step",), series, units, "its share of that")
        return found

    def _by_step(self, squares: Array, rms: float) -> Array:
        """Each step's mean square, scaled so that its changes are those of the RMS."""
        starts, known = self._field.starts, ~np.isnan(squares)
        steps = np.repeat(np.arange(len(starts) - 1), np.diff(starts))[known]
        sums, counts = (
            np.bincount(steps, each, len(starts) - 1) for each in (squares[known], None)
        )
        return np.asarray((sums / np.where(counts, counts, np.nan) / rms + rms) / 2)
