"""The detector stations of a corridor.

After them come the protocols by which a baseline gives its own speeds and forecasts, and the
archive of past days that the stations carry for the `regression` baseline.
"""

from dataclasses import field
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast, runtime_checkable

import numpy as np

from filterbench._compat.corridor import upgraded_reading
from filterbench.core.interfaces import Belief, Filter, Model
from filterbench.errors import SettingError
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.registry import register
from filterbench.plugins.settings import Positive, Probability

from ..ctm.sensors import DENSITY, FLOW, KINDS, RAMP, SPEED, RoadSensors
from ..road.clock import Clock
from ..verdicts.stations import USUAL_SCATTER, StationLine
from .curve import Curve
from .density import DensityRule
from .history.pattern import Quantity
from .model import CorridorModel
from .monitor import CorridorMonitor, SensorColumns

if TYPE_CHECKING:
    from .history.past import Past


BY_STATION = (
    "names",
    "lanes",
    "capacities",
    "critical_densities",
    "count_scatter",
    "flow_shares",
    "discharges",
)
# With history: the setting that scales a reading's error, and that error's share of the learnt
# scatter. They were chosen on days held out from the histories of SR-57, I-210 and I-24.
_LEARNT_SHARES = {
    DENSITY: ("error_scale", 0.4),
    SPEED: ("speed_error_scale", 1.1),
    FLOW: ("flow_error_scale", 1.1),
}
_LEAST_RAMP_VEHICLES = 2  # In an interval, for the error of its count.
_UNUSED_VARIANCE = RoadSensors.flow_sigma**2  # Of flows that no filter is given.


@register("stations")
@well_behaved
class Stations(RoadSensors):
    """Stations whose errors depend on the density that they read; scenario=corridor places them.

    The errors are the model's `reading_sd` and `speed_sd`, and `flow_sd`, each times a scale, since
    they also have to cover what is peculiar to one station. `sigma` (veh/km), `speed_sigma` (km/h)
    and `flow_sigma` (veh/h) replace them. With no `flow_sd`, flows go only to the monitor that
    looks for bottlenecks.
    """

    model: CorridorModel = field(kw_only=False, repr=False)

    #: A fixed sd for the density readings' errors, in veh/km, in place of the fitted one.
    sigma: Positive | None = None  # type: ignore[assignment]
    #: A fixed sd for the speed readings' errors, in km/h, in place of the fitted one.
    speed_sigma: Positive | None = None  # type: ignore[assignment]
    #: A fixed sd for the flow readings' errors, in veh/h, in place of the fitted one.
    flow_sigma: Positive | None = None  # type: ignore[assignment]
    #: The density readings' error, as a multiple of the model's `reading_sd`.
    error_scale: Positive = 1.4
    #: The speed readings' error, as a multiple of the model's `speed_sd`.
    speed_error_scale: Positive = 3.3
    #: The flow readings' error, as a multiple of `flow_sd`.
    flow_error_scale: Positive = 2.0
    #: The scatter of the flow readings, in veh/h/lane, by density. Without it filters get no flows.
    flow_sd: Curve | None = None
    #: By station: what it counts, over its density times the speed.
    flow_shares: list[Positive] | None = None
    #: Each density station's name, for the verdicts' reasons. By default, its place.
    names: list[str] | None = None
    #: Each density station's number of lanes. By default, the road's.
    lanes: list[Positive] | None = None
    #: Each density station's normal capacity, in veh/h/lane. By default, the road's.
    capacities: list[Positive] | None = None
    #: Each density station's critical density, in veh/km/lane. By default, the road's.
    critical_densities: list[Positive] | None = None
    #: By density station: how many times more than by chance alone its counts differ from the next
    #: station's. `scenario=corridor` fits it.
    count_scatter: list[Positive] | None = None
    #: By density station, from history: the share of its capacity that leaves a queue which recurs
    #: just after it; 1 if none does.
    discharges: list[Probability] | None = None
    #: Whether density was read from speed alone.
    speed_only: bool | None = None
    #: With the loop's own length, in m: what turns a density back into an occupancy.
    vehicle_length_m: Positive | None = None

    def prepare(self) -> None:
        if not isinstance(self.model, CorridorModel):
            raise SettingError("", "stations needs the model corridor")
        super().prepare()
        # A sensor for each of the model's ramps comes last.
        ramps = self.model.space.fields["ramp_flows"].positions
        assert ramps is not None
        self.cells = np.append(self.cells, self.model.grid.cells_at(ramps).clip(0))
        self.kinds = np.append(self.kinds, np.full(len(ramps), RAMP))
        self.positions = np.append(self.positions, ramps)
        self._variances = np.append(self._variances, np.ones(len(ramps)))
        for key in BY_STATION:
            if (given := getattr(self, key)) is not None and len(given) != len(self.density_at):
                raise SettingError(key, f"needs {len(self.density_at)} values, one a station")
        if self.flow_shares is not None and self.flow_at != self.density_at:
            raise SettingError("flow_shares", "needs a flow at every station")
        if self.speed_at and self.speed_sigma is None and self.model.speed_sd is None:
            raise SettingError("speed_sigma", "is required where the model has no speed_sd")
        self._shares = np.ones(len(self.cells))
        self._shares[self.kinds == FLOW] = self.flow_shares or 1
        # The density sensor at each sensor's place, or -1.
        given = [*self.density_at, *self.speed_at, *self.flow_at]
        self._places = np.array(
            [self.positions[k] if isinstance(at, str) else at for k, at in enumerate(given)]
        )
        self._knots = abs(self.model.knots_km - self._places[:, None]).argmin(axis=1)
        station = {at: k for k, at in enumerate(self.density_at)}
        self._station = np.full(len(self.cells), -1)
        self._station[: self.fixed] = [station.get(at, -1) for at in given]
        self._station[: len(self.density_at)] = np.arange(len(self.density_at))

    def predict(self, ensemble: Array, t: int) -> Array:
        predicted: Array = super().predict(ensemble, t) * self._shares
        if (flows := ensemble[:, self.model.space["knot_flows"]]).size:
            own = np.flatnonzero(self.kinds == FLOW)
            predicted[:, own] = flows[:, self._knots[own]] * self.model.lanes[self.cells[own]]
        predicted[:, self.kinds == RAMP] = ensemble[:, self.model.space["ramp_flows"]]
        return predicted

    def linear_operator(self) -> Array | None:
        return None if self.model.ramps else super().linear_operator()

    def monitor_for(self, model: Model) -> CorridorMonitor:
        assert isinstance(model, CorridorModel)
        km = self._places
        stations = np.argsort(km[: len(self.density_at)], kind="stable")
        cells, kinds = self.cells[stations], self.kinds[: self.fixed]
        free, capacity, _ = model.grid.diagram[:, model.grid.link_of[cells]]

        def own(values: list[float] | None, usual: Array | float) -> Array:
            return np.zeros(len(cells)) + usual if values is None else np.array(values)[stations]

        def partners(kind: int) -> Indices:
            others = np.flatnonzero(kinds == kind)
            if np.array_equal(km[others], km[: len(stations)]):
                return others[stations]
            return np.array(
                [np.append(others[km[others] == at], -1)[0] for at in km[stations]], int
            )

        lanes, per_lane = own(self.lanes, model.lanes[cells]), capacity / model.lanes[cells]
        line = StationLine(
            [self.names[s] if self.names else f"at km {km[s]:.3g}" for s in stations],
            km[stations],
            lanes,
            own(self.capacities, per_lane) * lanes,
            own(self.critical_densities, per_lane / free),
            model.road.free_speed_kmh,
            own(self.count_scatter, USUAL_SCATTER),
            model.step_seconds / 60,
            counts=bool(self.flow_at),
            discharge=own(self.discharges, 1.0),
            speed_only=bool(self.speed_only),
        )
        columns = SensorColumns(
            partners(FLOW),
            stations,
            partners(SPEED),
            self.flow_sd is not None,
        )
        return CorridorMonitor(model, line, columns)

    from_earlier = upgraded_reading

    def error_covariance(self, expected: Array, t: int) -> Array:
        model, variances = self.model, self._variances.copy()
        lanes = model.lanes[self.cells]
        level = np.append(expected, np.nan)[self._station] / lanes
        level[np.isnan(level)] = model.mean_density
        for kind, fixed, sd, scale in (
            (DENSITY, self.sigma, model.reading_sd, self.error_scale * lanes * model.averaging),
            (SPEED, self.speed_sigma, model.speed_sd, self.speed_error_scale * model.averaging),
            (FLOW, self.flow_sigma, self.flow_sd, self.flow_error_scale * lanes),
        ):
            if fixed is None:
                own = self.kinds == kind
                variances[own] = ((scale * sd(level)) ** 2)[own] if sd else _UNUSED_VARIANCE
                if model.habits and KINDS[kind] in model.habits.quantities:
                    variances[own] = self._learnt_sd(kind, level, expected) ** 2
        # A count is wrong by about half of what chance alone would make it.
        is_ramp, per_hour = self.kinds == RAMP, 3600 / model.step_seconds
        counts = np.fmax(expected[is_ramp] / per_hour, _LEAST_RAMP_VEHICLES)
        variances[is_ramp] = counts * per_hour**2 / 4
        return variances

    def _learnt_sd(self, kind: int, level: Array, expected: Array) -> Array:
        """Of the sensors of one kind: a share of each station's own scatter in its history."""
        profile, own = self.model.habits, np.flatnonzero(self.kinds == kind)
        assert profile
        lanes = np.where(kind == SPEED, 1, self.model.lanes[self.cells[own]])
        values, (key, share) = np.nan_to_num(expected[own]) / lanes, _LEARNT_SHARES[kind]
        scatter = profile.scatter(cast(Quantity, KINDS[kind]), self._knots[own], level[own], values)
        return np.asarray(share * getattr(self, key) / getattr(Stations, key) * lanes * scatter)


# What a corridor's filter may work out for itself, in place of the model.


@runtime_checkable
class GivesSpeeds(Protocol):
    def own_speeds(self, belief: Belief) -> Array:
        """Each cell's speed in km/h, (cells,), for its own beliefs and those that it revises."""
        ...


@runtime_checkable
class ReadingSmoother(Protocol):
    """A filter that keeps a running value of each sensor's reading."""

    def smoothed_readings(self, belief: Belief) -> Array:
        """(sensors,), with NaN for a sensor that has not reported yet."""
        ...


@runtime_checkable
class GivesForecasts(Protocol):
    def own_forecast(self, belief: Belief, t: int, ahead: int) -> Array:
        """Each density sensor's reading at step `t + ahead`, from the belief at step `t`."""
        ...


def estimated_speeds(method: Filter, sensors: Stations, belief: Belief, cells: Indices) -> Array:
    """In km/h, (cells,): by the filter's own way if it has one, and else by the model's."""
    model, smoothed = sensors.model, np.full(len(sensors.kinds), np.nan)
    if isinstance(method, GivesSpeeds):
        return np.asarray(method.own_speeds(belief)[cells])
    if isinstance(method, ReadingSmoother) and belief.memory:
        smoothed = method.smoothed_readings(belief)
    # A baseline that interpolates densities is scored on interpolated speeds too.
    if len(own := np.flatnonzero((sensors.kinds == SPEED) & np.isfinite(smoothed))):
        own = own[np.argsort(sensors.positions[own])]
        return np.asarray(
            np.interp(model.grid.centres_km[cells], sensors.positions[own], smoothed[own])
        )
    return np.asarray(belief.weights @ model.speeds(belief.ensemble, cells))


# A corridor's history, as a filter is handed it.


class Archive(NamedTuple):
    """Past readings for a filter to train on. Of the scored days it has only the clock."""

    past: "Past"
    rule: DensityRule
    #: The cell of each of the past's stations, and which of them the sensors are, in their order.
    cells: Indices
    given: Indices
    clock: Clock


def attach_archive(sensors: Stations, archive: Archive) -> None:
    """The archive is not a setting of the stations, so results and checkpoints do not store it."""
    vars(sensors)["_archive"] = archive


def archive_of(sensors: Stations) -> Archive | None:
    archive: Archive | None = vars(sensors).get("_archive")
    return archive
