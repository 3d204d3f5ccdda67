"""The scenario of a detector file."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np

from filterbench.errors import SettingError, under
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.registry import create, register
from filterbench.plugins.settings import Range, coerce, merged, plain
from filterbench.scenarios.base import Scenario, Trial, stream
from filterbench.scenarios.twin import Twin

from ..ctm.sensors import RAMP
from ..road.clock import Clock
from .density import DensityRule
from .labels import RoadLabels
from .model import CorridorModel
from .sensors import BY_STATION, Archive, Stations, attach_archive
from .settings import DetectorSettings

if TYPE_CHECKING:
    from ..io.detectors import Detectors
    from ..io.ramps import Ramps
    from .field import TrueField
    from .history.past import Past


_DAY_SECONDS = 86_400


@register("corridor")
class Corridor(Scenario):
    """There is no truth, so filters are scored on the stations that they are not given."""

    model: CorridorModel
    observation: Stations
    companions = ("interpolation",)
    independent_scores = (
        "forecast_rmse",
        "forecast30_rmse",
        "log_evidence",
        *(f"field_{name}_rmse{end}" for name in ("density", "speed") for end in ("", "_smoothed")),
    )
    is_recorded = scores_sensors = True
    knows_start = False
    sections: ClassVar[Mapping[str, type]] = {"detectors": DetectorSettings}

    def __init__(
        self,
        config: Mapping[str, Any],
        data: "Detectors",
        held_out: Indices | None = None,
        past: "Past | None" = None,
    ) -> None:
        # pandas loads only for those who read files.
        from .history_fit import HistoryFit
        from .layout import CorridorFit

        for key in ("truth", "reference"):
            if config[key]:
                raise SettingError(key, "does not apply to recorded readings")
        settings = self.section(config, "detectors")
        if past is None and settings.history:
            from .history.reading import read_past, with_history

            data, past = with_history(data, read_past(settings.history, settings, data.notes))
        self._config, self._data = config, data
        #: The history of all the stations, in their order along `fit.data`.
        self.past = past
        values = {name: each[: config["steps"]] for name, each in data.values.items()}
        self.fit = fit = CorridorFit(
            replace(data, values=values), settings, config["model"], held_out, past
        )
        self.steps = fit.data.intervals
        self.name = config["scenario"]["name"]
        self.clock = Clock(data.start, data.absolute, data.settled.timezone, data.offsets)
        self._take_ramps(settings)
        self.history_fit = HistoryFit(fit, past.extended(self.clock), self._ramps) if past else None
        if self.history_fit:
            fit.model["habits"] = self.history_fit.profile
        self.model = create("model", fit.model)
        self._place_stations(config["observation"])
        self._take_readings()
        self._fit_monitor()
        self._choose_scored()
        if past is not None:
            archive = Archive(past, fit.rule, self._cells, fit.known, past.extended(self.clock))
            attach_archive(self.observation, archive)
        self.cycle_steps = round(_DAY_SECONDS / data.interval)
        with under("scenario.burn_in"):
            burn_in = coerce(config["scenario"].get("burn_in", 0), Annotated[int, Range(0)])
        self.burn_in = min(burn_in, self.steps // 2)
        self._take_field(settings)

    def _place_stations(self, section: Mapping[str, Any]) -> None:
        fit = self.fit
        given = {key: v for key, v in section.items() if v is not None and v != []}
        for key in {"density_at", "speed_at", "flow_at", "probes"} & {k for k in given if given[k]}:
            raise SettingError(f"observation.{key}", "is set by the detector file")
        self.observation = create("observation", merged(fit.observation, given), self.model)
        if self.observation.faults:
            raise SettingError("observation.faults", "applies to twin experiments only")
        with under("detectors.road_start"):
            self._cells = np.array([self.model.grid.cell_at(km) for km in fit.along_km.clip(0)])

    def _take_readings(self) -> None:
        fit, data, values = self.fit, self.fit.data, self.fit.data.values
        self._speed = values["speed"] if fit.has_speed else np.empty((self.steps, 0))
        self._readings = station_readings(fit.rule, self.observation, fit.values)
        if self._ramps:
            starts = data.start + data.interval * np.arange(self.steps)
            self._readings[:, self.observation.kinds == RAMP] = self._ramps.flows_at(
                starts, data.interval
            )

    def _choose_scored(self) -> None:
        """The stations that score the filters: those held out, or else all."""
        fit, density = self.fit, self.station_values()[1]
        self.scores_given_readings = not len(fit.held_out)
        self._scored_stations = fit.held_out if len(fit.held_out) else fit.kept
        self._truth = np.vstack(
            [np.full(len(self._scored_stations), np.nan), density[:, self._scored_stations]]
        )
        if np.isnan(self._truth).all():
            raise SettingError("detectors.keep_every", "holds out only stations with no reading")

    def _take_ramps(self, settings: DetectorSettings) -> None:
        """Read the ramps between the first station and the last. No others affect a reading."""
        from ..io.ramps import read_ramps

        fit = self.fit
        self._ramps: Ramps | None = None
        if settings.ramps_file:
            path, data = Path(settings.ramps_file).expanduser(), fit.data
            ramps = read_ramps(path, data.settled, data.absolute, fit.notes)
            km, stations = fit.axis(ramps.positions_km), fit.along_km[fit.known]
            if not (inside := (km > stations.min()) & (km < stations.max())).any():
                raise SettingError("detectors.ramps_file", "has no ramp between the stations")
            self._ramps = ramps.of(inside)
            fit.model["ramps"] = np.column_stack([km, ramps.signs])[inside].tolist()

    def _fit_monitor(self) -> None:
        """Fit the stations' `count_scatter` and `discharges`, which only the monitor uses."""
        from .calibration import fit_scatter

        sensors, fit = self.observation, self.fit
        monitor = sensors.monitor_for(self.model)
        readings = station_readings(fit.rule, sensors, fit.fitted_to)
        if sensors.count_scatter is None:
            scatter = fit_scatter(monitor.line, np.array([monitor.measured(r) for r in readings]))
            order = np.argsort(np.argsort(sensors.density_at, kind="stable"))
            sensors.count_scatter = scatter[order].round(2).tolist()
        self.recurrent = self.history_fit.recurrent(monitor, readings) if self.history_fit else None
        if self.recurrent and sensors.discharges is None:
            sensors.discharges = self.recurrent.discharge.round(2).tolist()

    def _take_field(self, settings: DetectorSettings) -> None:
        #: An independent truth of the whole road, if there is one.
        self.field: TrueField | None = None
        if settings.truth_file:
            from .field import read_field

            self.field = read_field(settings, self.fit, self.model, self.steps)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        from ..io.detectors import read_detectors

        return cls(config, read_detectors(cls.section(config, "detectors")))

    @classmethod
    def of_history(cls, config: Mapping[str, Any], names: str | Sequence[str]) -> Self:
        """A corridor fitted to past days alone, with no readings to score."""
        from .history.reading import read_past

        whole = {"steps": None, "detectors": {"file": None, "keep_every": 1, "truth_file": None}}
        config = merged(config, whole)
        settings, notes = cls.section(config, "detectors"), list[str]()
        past = read_past(names, settings, notes)
        data = past.as_readings(settings)
        data.notes += [f"History: {past.span()}, of {len(past.stations)} stations.", *notes]
        return cls(config, data, past=past)

    @classmethod
    def sketch(cls, config: Mapping[str, Any]) -> Scenario:
        flat: Any = {"density": [0], "value": [1]}
        road: Any = {"links": {"corridor": {"length_km": 1, "lanes": 1}}}
        model = CorridorModel(
            road=road,
            stations_km=[0, 1],
            mean_density=1,
            local_sd=0,
            reading_sd=flat,
            change_sd=flat,
        )
        return Twin(model, Stations(model, density_at=[0, 1]), 1)

    @classmethod
    def identity(cls, config: Mapping[str, Any]) -> Any:
        return [config[key] for key in ("detectors", "model", "observation", "steps")]

    @property
    def scored(self) -> Indices:
        cells: Indices = self._cells[self._scored_stations]
        return cells

    def make_trial(self, seed: int, run: int, reference: Array | None = None) -> Trial:
        readings, rng = self._readings.copy(), stream(seed, run, "readings")
        self.observation.thin(readings, np.arange(1, self.steps + 1), rng)
        if reference is None:
            reference = self.open_loop(self.model.blind(), stream(seed, run, "reference"))
        return Trial(readings, self._truth, reference, np.empty((0, self.model.space.size)))

    def excerpt(self, steps: int, burn_in: int) -> Scenario:
        config = merged(self._config, {"steps": steps, "scenario": {"burn_in": burn_in}})
        return Corridor(config, self._data, past=self.past)

    def folds(self) -> Sequence[Scenario]:
        return self._folds

    @cached_property
    def _folds(self) -> list["Corridor"]:
        """Each is calibrated on its own stations alone. The two ends are always given."""
        settings, fit = self.section(self._config, "detectors"), self.fit
        inner = np.flatnonzero(np.isfinite(self._truth).any(axis=0))[1:-1]
        # Settings that have a value for each station cannot serve fewer stations.
        own = {k: None for k, v in self._config["observation"].items() if k in BY_STATION and v}
        given = {"direction": fit.direction, "truth_file": None}
        config = merged(self._config, {"detectors": given, "observation": own})
        count = min(settings.folds, len(inner)) * (not len(fit.held_out))
        folds = [inner[k :: max(count, 2)] for k in range(count)]
        return [Corridor(config, self._data, held_out, self.past) for held_out in folds]

    @cached_property
    def lane_shares(self) -> Array:
        """Each cell's lanes as its stations report them, over its lanes in the model."""
        line, grid = self.observation.monitor_for(self.model).line, self.model.grid
        if len({link.lanes for link in self.model.road.links.values()}) > 1:
            return np.ones(grid.cells)  # The road's own file gives them.
        return np.asarray(np.interp(grid.centres_km, line.km, line.lanes) / self.model.lanes)

    @property
    def scored_speeds(self) -> Array:
        """What the scored stations measured, (steps, stations) in km/h; no columns if nothing."""
        return self._speed[:, self._scored_stations] if self._speed.size else self._speed

    def axis_labels(self) -> RoadLabels:
        return RoadLabels.of(self.fit, self.clock)

    def station_values(self) -> tuple[Array, Array]:
        """All the stations' speeds (km/h) and densities (veh/km), each (steps, stations)."""
        values = self.fit.data.values
        density = self.fit.rule.per_lane(values) * self.model.lanes[self._cells]
        return values.get("speed", density * np.nan), density

    def notes(self) -> list[str]:
        return [*self.assumptions(), self._scoring()]

    def assumptions(self) -> list[str]:
        return [*self.fit.notes, *self.model.notes()]

    def _scoring(self) -> str:
        kept, held_out = len(self.fit.kept), len(self.fit.held_out)
        if held_out:
            return f"Filters get {kept} stations, and are scored on the other {held_out}."
        if not (folds := len(self.folds())):
            return "Filters are scored on the stations that they are given, so none can be best."
        return (
            f"The estimates are from all {kept} stations. The scores are from {folds} further "
            "passes, which hold out the inner stations in turn."
        )

    def wiring(self) -> dict[str, Any]:
        """Plain data by which `reading` turns live rows into readings."""
        fit, data = self.fit, self.fit.data
        return {
            "stations": list(data.stations.index[fit.known]),
            "interval": data.interval,
            "positions_km": data.positions_km[fit.known].tolist(),
            "options": plain(data.settled),
            "rule": asdict(fit.rule),
            "lanes": data.stations.get("lanes", 0 * data.stations.position + np.nan)
            .iloc[fit.known]
            .tolist(),
        }

    @staticmethod
    def reading(wiring: Mapping[str, Any], sensors: Stations, values: Mapping[str, Array]) -> Array:
        """One interval's reading, from each quantity's values (stations,)."""
        lanes = np.where(np.isfinite(values["lanes"]), values["lanes"], wiring["lanes"])
        return station_readings(DensityRule(**wiring["rule"]), sensors, {**values, "lanes": lanes})


def station_readings(rule: DensityRule, sensors: Stations, values: Mapping[str, Array]) -> Array:
    """Densities, speeds and flows side by side, (..., sensors), scaled to the road's lanes.

    The ramps' flows, which come last, are left blank.
    """
    lanes = sensors.model.lanes[sensors.cells[: len(sensors.density_at)]]
    parts = [rule.per_lane(values) * lanes]
    if sensors.speed_at:
        parts.append(values["speed"])
    if sensors.flow_at:
        parts.append(rule.flow_per_lane(values) * lanes)
    parts.append(np.full((*parts[0].shape[:-1], len(sensors.model.ramps)), np.nan))
    return np.concatenate(parts, axis=-1)
