"""A corridor's own scores: speed, the forecasts, and the error against a true field."""

from itertools import pairwise
from typing import ClassVar

import numpy as np

from filterbench.core.interfaces import Belief
from filterbench.extensions import register_score
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.declarations import well_behaved
from filterbench.scores.base import Run, Score, Variable
from filterbench.scores.marginals import equally_weighted

from ..ctm.sensors import DENSITY
from .scenario import Corridor
from .sensors import GivesForecasts, estimated_speeds

FORECAST_MINUTES = 10
#: In minutes, by the mark that each has in its scores' names.
_HORIZONS = {"": FORECAST_MINUTES, "30": 30}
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


@well_behaved
class _CorridorScore(Score):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        assert isinstance(run.scenario, Corridor)
        self._corridor, self._sensors = run.scenario, run.scenario.observation

    @classmethod
    def applies(cls, run: Run) -> bool:
        return isinstance(run.scenario, Corridor)

    def _speeds(self, belief: Belief, cells: Indices) -> Array:
        return estimated_speeds(self.run.method, self._sensors, belief, cells)


@register_score("corridor_speed")
@well_behaved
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
@well_behaved
class ForecastError(_CorridorScore):
    """The error of forecasts at the filter's own stations, beside that of persistence."""

    headings: ClassVar = {
        "forecast_rmse": "10-min forecast",
        "persistence_rmse": "persistence",
        "forecast30_rmse": "30-min forecast",
        "persistence30_rmse": "30-min persistence",
    }
    held_out = False

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        sensors = self._sensors
        self._model, self._rng, own = sensors.model, run.rng(), sensors.kinds == DENSITY
        self._cells, self._readings = sensors.cells[own], run.trial.readings[:, own]
        self._aheads = [
            max(1, round(m * 60 / self._model.step_seconds)) for m in _HORIZONS.values()
        ]
        # By horizon: the forecast's errors, and those of persistence.
        self._errors = np.full((len(_HORIZONS), 2, self._corridor.steps + 1), np.nan)

    def __call__(self, t: int, belief: Belief) -> None:
        """A forecast is made twice in the span of its horizon."""
        due = {
            row: ahead
            for row, ahead in enumerate(self._aheads)
            if t and not t % max(1, ahead // 2) and t + ahead <= len(self._readings)
        }
        forecasts = self._forecasts(t, belief, list(due.values())) if due else []
        for (row, ahead), forecast in zip(due.items(), forecasts, strict=True):
            now, then = self._readings[[t - 1, t + ahead - 1]]
            self._errors[row, :, t] = _rms_by_time(np.array([forecast + 0 * now, now]) - then)

    def _forecasts(self, t: int, belief: Belief, aheads: list[int]) -> list[Array]:
        if isinstance(method := self.run.method, GivesForecasts):
            return [method.own_forecast(belief, t, ahead) for ahead in aheads]
        members, found = equally_weighted(belief, _FORECAST_MEMBERS, self._rng), []
        for done, ahead in pairwise([0, *aheads]):
            # A belief with only a mean and variance cannot be stepped, so it is held.
            for step in range(t + done, t + ahead) if belief.variance is None else ():
                members = self._model.drift(members, step + 1)
            found.append(members[:, self._cells].mean(axis=0))
        return found

    def results(self) -> dict[str, Variable]:
        found: dict[str, Variable] = {}
        for (mark, minutes), errors in zip(_HORIZONS.items(), self._errors, strict=True):
            about, burn_in = (
                f"{minutes} minutes ahead, at the filter's stations",
                self._corridor.burn_in,
            )
            for name, series in zip(("forecast", "persistence"), errors, strict=True):
                found |= _time_mean(f"{name}{mark}_rmse", series, burn_in, "veh/km", about)
        return found


@register_score("corridor_field")
@well_behaved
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
        #: Revisions are scored once the filter has stopped making new ones of their time.
        self._pending: dict[int, Belief] = {}

    @classmethod
    def applies(cls, run: Run) -> bool:
        return isinstance(run.scenario, Corridor) and run.scenario.field is not None

    def __call__(self, t: int, belief: Belief) -> None:
        self._take(slice(0, 2), t, belief)
        if belief.revised:
            self._is_smoother = True
            self._settle(self._pending.keys() - belief.revised.keys())
            self._pending |= belief.revised

    def _settle(self, times: set[int]) -> None:
        for t in times:
            self._take(slice(1, 2), t, self._pending.pop(t))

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
        self._settle(set(self._pending))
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
