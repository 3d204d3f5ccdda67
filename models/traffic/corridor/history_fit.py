"""What a corridor's model and stations learn from its history."""

import numpy as np

from filterbench.numerics.arrays import Array

from ..io.ramps import Ramps
from ..road.clock import Clock
from .history.learning import Periods, Recurrent, fit_profile, recurrent_bottlenecks
from .history.pattern import Quantity
from .layout import CorridorFit
from .monitor import CorridorMonitor

_QUEUE_PERIOD_SECONDS = 300  # Means over this long show a queue's head, and not its waves.


class HistoryFit:
    """The historical `profile` for the model, and the recurrent bottlenecks for the stations."""

    def __init__(self, fit: CorridorFit, clock: Clock, ramps: Ramps | None) -> None:
        past, values = fit.past, fit.fitted_to
        assert past is not None
        self._rows = rows = slice(len(past.seconds))
        self._periods = Periods.of(past, clock, _QUEUE_PERIOD_SECONDS)
        self._km = fit.along_km[fit.known]
        #: History's densities (veh/km/lane) and speeds, (rows, known stations).
        self.density = density = fit.rule.per_lane(values)[rows]
        self.speed = values.get("speed", np.full(density.shape, np.nan))[rows]
        # A quantity from which the density was derived is not learnt a second time.
        read: dict[Quantity, Array] = {"density": density}
        if fit.model.get("speed_change_sd"):
            read["speed"] = self.speed
        if fit.observation.get("flow_sd"):
            read["flow"] = fit.rule.flow_per_lane(values)[rows]
        flows = ramps.flows_at(past.seconds, past.interval) if ramps else density[:, :0]
        self.profile = fit_profile(past, clock, self._km, read, flows)

    def recurrent(self, monitor: CorridorMonitor, readings: Array) -> Recurrent:
        """The bottlenecks in history's readings (rows, sensors), in the settings' order."""
        periods = self._periods
        measured = np.array([monitor.measured(row) for row in periods.means(readings[self._rows])])
        found = recurrent_bottlenecks(monitor.line, periods.minutes, measured, periods.length_min)
        order = np.argsort(np.argsort(self._km, kind="stable"))
        return Recurrent(*(each[order] for each in found))
