"""What a corridor's history teaches its model and its stations."""

from typing import Any

import numpy as np
import pandas as pd

from filterbench.core.arrays import Array

from ..bridges.clock import Clock
from ..files.ramps import Ramps
from ..history.learning import Periods, learn_habits
from ..history.recurrent import Recurrent, recurrent_bottlenecks
from .curve import Curve
from .monitor import CorridorMonitor
from .survey import Survey

_NOISE_SHARES = (0.7, 2.0)  # A station's scatter over the usual one is kept between these.


class Lessons:
    def __init__(self, survey: Survey, clock: Clock, ramps: Ramps | None) -> None:
        past, values = survey.past, survey.fitted_to
        assert past is not None
        self._rows = rows = slice(len(past.seconds))
        self._periods = Periods.of(past.seconds, past.interval, clock)
        self._km = survey.along_km[survey.known]
        #: History's densities (veh/km/lane) and speeds, (rows, known stations).
        self.density = density = survey.rule.per_lane(values)[rows]
        self.speed = values.get("speed", np.full(density.shape, np.nan))[rows]
        speed = self.speed if survey.model.get("speed_change_sd") else self.speed * np.nan
        flows = ramps.flows_at(past.seconds, past.interval) if ramps else density[:, :0]
        self.habits = learn_habits(self._periods, clock, (self._km, density, speed), flows)
        self._reading_sd = Curve(**survey.model["reading_sd"])

    def observation(self) -> dict[str, Any]:
        """The settings of the stations that only history can give."""
        k = self.density
        scatter = (k[:-2] - 2 * k[1:-1] + k[2:]) / self._reading_sd((k[:-2] + k[1:-1] + k[2:]) / 3)
        own = pd.DataFrame(abs(scatter)).mean()
        shares = (own / own.median()).fillna(1).clip(*_NOISE_SHARES)
        return {"noise_shares": shares.round(2).tolist()}

    def recurrent(self, monitor: CorridorMonitor, readings: Array) -> Recurrent:
        """In the order of the stations' settings, from history's readings (rows, sensors)."""
        periods = self._periods
        measured = np.array([monitor.measured(row) for row in periods.means(readings[self._rows])])
        found = recurrent_bottlenecks(monitor.line, periods.minutes, measured, periods.length_min)
        order = np.argsort(np.argsort(self._km, kind="stable"))
        return Recurrent(*(each[order] for each in found))
